import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal.detection import locate_markers
from projcal.detection.blobs import MAX_CANDIDATES
from projcal.exposure.background import mean_background
from projcal.scan.pixels import bin_frame, mark_bad_pixels, mend
from projcal.scan.reader import Reader
from tests.detection.shadows import ball

SHAPE = (120, 160)
BEADS = np.array([[30.3, 25.6, 3], [110.7, 40.2, 7], [70.1, 85.4, 14]])
PASSED = np.prod([ball(SHAPE, *bead) for bead in BEADS], axis=0)
NOISY = PASSED + np.random.default_rng(0).normal(0, 0.004, SHAPE)
STORED = {
    "counts": (40000 * NOISY).astype(np.uint16),
    "8-bit negative": (255 - 200 * NOISY).astype(np.uint8),
    "attenuation": -np.log(NOISY).astype(np.float32),
    "scaled attenuation": (200 - 9000 * np.log(NOISY)).astype(np.uint16),
    "log transmission": np.log(NOISY).astype(np.float32),
}


def places(found):
    return found.sort_values("y")[["x", "y"]].to_numpy()


@pytest.mark.parametrize("kind", STORED)
def test_size_and_polarity_come_from_the_frame(kind):
    np.testing.assert_allclose(places(locate_markers(STORED[kind])), BEADS[:, :2], atol=0.03)


@pytest.mark.parametrize(("option", "kept"), [({"marker_size": 28}, 2), ({"region": (90, 0, 160, 60)}, 1)])
def test_a_size_or_a_region_selects_markers(option, kept):
    np.testing.assert_allclose(places(locate_markers(NOISY, **option)), BEADS[[kept], :2], atol=0.03)


def test_dirt_in_the_background_is_no_marker():
    dirt = ball(SHAPE, 130, 100, 6, opacity=0.6)
    assert len(locate_markers(NOISY * dirt)) == 4
    assert len(locate_markers(NOISY * dirt, background=dirt)) == 3


@pytest.mark.parametrize(
    "option", [{"marker_size": -1}, {"threshold": np.nan}, {"polarity": "grey"}, {"region": (5, 5, 1, 9)}]
)
def test_a_senseless_option_is_named(option):
    with pytest.raises(projcal.InputError, match=next(iter(option)).replace("_", " ")):
        locate_markers(NOISY, **option)


def test_too_many_spots_are_refused():
    frame = np.ones((880, 880))
    frame[4::8, 4::8] = frame[5::8, 4::8] = 0.3
    with pytest.raises(projcal.MarkerError, match=f"limit is {MAX_CANDIDATES}"):
        locate_markers(frame, polarity="dark")


@given(st.integers(1, 7), st.integers(8, 30), st.integers(8, 30))
def test_binning_takes_block_means(binning, rows, columns):
    frame = np.random.default_rng(0).integers(0, 65536, (rows, columns), np.uint16)
    binned = bin_frame(frame, binning)
    assert binned.shape == (rows // binning, columns // binning)
    top, left = (np.array(binned.shape) - 1) * binning
    assert binned[-1, -1] == pytest.approx(frame[top : top + binning, left : left + binning].mean(), rel=1e-5)


def test_dead_and_hot_pixels_are_found_and_mended():
    true = (1000 + 3 * np.indices((150, 40)).sum(axis=0)).astype(np.float32)
    image = true.copy()
    image[:, 7], image[64, 20], image[65, 30], image[100, 12] = 0, 65535, np.inf, 400
    broken = image != true
    mark_bad_pixels(image)
    np.testing.assert_array_equal(np.isnan(image), broken)
    np.testing.assert_allclose(mend(image), true, rtol=1e-5)


def test_the_background_leaves_out_markers_even_one_that_never_moves():
    beam = 1000 + np.indices((60, 90))[1].astype(np.float32)
    circles = np.array([[[10 + 10 * view, 15, 8], [45, 42, 8]] for view in range(8)], float)
    frames = [
        np.float32(beam * ball((60, 90), x, 15, 4) * ball((60, 90), 45, 42, 4)) for x in circles[:, 0, 0]
    ]
    scan = projcal.open_scan(np.array(frames))
    background = mean_background(Reader(scan), projcal.expose(scan), scan.views, circles)
    np.testing.assert_allclose(background, beam, rtol=0.005)


def line_integrals(scan, view):
    return projcal.expose(scan).line_integrals(scan.read(view))


@pytest.mark.parametrize("with_flats", [True, False])
def test_line_integrals_undo_flat_and_dark(with_flats):
    gain = 30000 * (1 + with_flats * np.random.default_rng(2).normal(0, 0.02, SHAPE))
    frames = np.tile(gain * PASSED + 500, (8, 1, 1)).round().astype(np.uint16)
    scan = projcal.open_scan(frames, flats=gain + 500 if with_flats else None, darks=np.full(SHAPE, 500))
    np.testing.assert_allclose(line_integrals(scan, 3), -np.log(PASSED), atol=0.002)


def test_stored_attenuation_of_a_sample_that_shows_no_air_stays_as_it_is():
    stored = np.tile(1.5 - np.log(PASSED), (8, 1, 1)).astype(np.float32)
    np.testing.assert_allclose(line_integrals(projcal.open_scan(stored), 0), stored[0], atol=1e-4)
