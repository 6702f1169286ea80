from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projcal
from projcal.geometry import project
from projcal.simulation import make_scene, place_markers, simulate_frames, true_calibration

SMALL = {"detector": (320, 256), "views": 40, "markers": 4, "pixel_size": 0.4}


def scene_with(panel=None, phantom=None, **options):
    scene = make_scene(**SMALL | options)
    markers = place_markers(scene.geometry, **phantom) if phantom else scene.markers
    return replace(scene, panel=replace(scene.panel, **panel or {}), markers=markers)


def misses(scene, tracks):
    """Distance of each used sighting from the true marker of the same number."""
    truth, used = true_calibration(scene), tracks[tracks["used"]]
    true = project(truth.projection_matrices, list(truth.markers.values()))
    assert used["marker"].nunique() == len(scene.markers)
    return np.linalg.norm(true[used["frame"], used["marker"]] - used[["x", "y"]], axis=1)


@pytest.mark.parametrize(
    ("options", "limit_px"),
    [
        ({}, 0.02),
        ({"holder": True, "blemishes": True}, 0.05),
        ({"holder": True, "blemishes": True, "values": "attenuation"}, 0.05),
        ({"values": "negative"}, 0.02),
        ({"sample": True, "marker_diameter": 1.6}, 0.1),  # the screw's head is no marker
        ({"photons": 100, "opacity": 1.0}, 0.2),
        ({"marker_diameter": 0.55, "opacity": 1.0}, 0.04),
        ({"marker_diameter": 0.55, "wobble": 1.0, "markers": 6}, 0.04),
        ({"marker_diameter": 6.0, "opacity": 6, "markers": 3}, 0.15),
        ({"views": 12}, 0.02),
        ({"panel": {"hot_pixels": 3000}}, 0.04),
        ({"panel": {"border": 0.08}, "values": "attenuation"}, 0.02),  # the border is pure noise
        ({"phantom": {"count": 4, "on_axis": True}}, 0.03),
        ({"phantom": {"count": 4, "size_ratio": 3, "elongation": 1.6}}, 0.08),
    ],
)
def test_every_marker_is_measured_in_nearly_every_view(options, limit_px):
    scene = scene_with(**options)
    off = misses(scene, projcal.track(simulate_frames(scene)))
    assert len(off) > 0.88 * len(scene.markers) * len(scene.angles_deg)
    assert np.sqrt(np.mean(off**2)) < limit_px


def test_blank_views_are_named_and_give_no_sightings():
    tracks = projcal.track(simulate_frames(scene_with(blank_views=(0, 17))))
    assert set(range(40)) - set(tracks["frame"]) == {0, 17}
    assert [own["views"] for own in tracks.attrs["findings"] if own["code"] == "blank-views"] == [[0, 17]]


def test_sightings_outside_the_region_are_set_aside_with_that_reason():
    tracks = projcal.track(simulate_frames(scene_with()), region=(0, 0, 230, 256))
    assert tracks["x"].max() > 230 > tracks.query("used")["x"].max()
    assert set(tracks.query("x > 230")["reason"]) == {"outside the region"}


def test_compressed_frames_are_decoded_once_and_workers_change_nothing(tmp_path):
    projcal.simulate(tmp_path / "scan", **SMALL | {"views": 60, "compression": "deflate"})
    scans = [projcal.open_scan(tmp_path / "scan") for _ in range(2)]
    one, many = projcal.track(scans[0], workers=1), projcal.track(scans[1], workers=5)
    pd.testing.assert_frame_equal(one, many, check_exact=True)
    assert [scan.frames_decoded for scan in scans] == [60, 60]


def test_a_long_scan_is_read_mostly_in_windows(tmp_path):
    projcal.simulate(tmp_path / "scan", detector=(200, 512), views=600, markers=2, marker_diameter=0.8)
    scan = projcal.open_scan(tmp_path / "scan")
    assert projcal.track(scan)["used"].sum() == 1200
    assert scan.bytes_read < 0.3 * 600 * 200 * 512 * 2


def test_a_frame_that_cannot_be_decoded_is_skipped_and_named(tmp_path):
    projcal.simulate(tmp_path / "scan", **SMALL, compression="deflate")
    path = tmp_path / "scan" / "proj_00005.tif"
    content = bytearray(path.read_bytes())
    content[1000:-1000] = bytes(len(content) - 2000)
    path.write_bytes(content)
    tracks = projcal.track(tmp_path / "scan")
    assert set(range(40)) - set(tracks["frame"]) == {5}
    assert "proj_00005.tif" in tracks.attrs["findings"][0]["message"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markers": 0, "holder": True, "blemishes": True}, "No markers found"),
        ({"angle_step": 0}, "stage did not turn"),
        ({"views": 5}, "Too few views"),
    ],
)
def test_a_scan_without_orbits_is_refused_with_its_evidence(options, message):
    with pytest.raises(projcal.ProjcalError, match=message) as refusal:
        projcal.track(simulate_frames(scene_with(**options)))
    assert refusal.value.evidence.scan.shape == (256, 320)


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan, np.inf])
def test_featureless_frames_are_refused(value):
    with pytest.raises(projcal.MarkerError, match="No markers found"):
        projcal.track(np.full((12, 64, 64), value, np.float32))


def _with(frames, where, value):
    frames[(..., *where)] = value
    return frames


@pytest.mark.parametrize(
    "store",
    [
        lambda counts: _with(np.float32(-np.log(counts / 50000)), (90, 70), 88),
        lambda counts: _with(np.float32(counts / 50000), (90, 70), -9999),
        lambda counts: _with(np.float32(counts), (90, 70), -3.4e38),
        lambda counts: _with(
            _with(counts >> 6, [np.s_[:], np.arange(320) % 100 < 7], 65535), np.s_[:9, :], 65535
        ),
        lambda counts: np.uint16(0.03 * counts + 30000),
        lambda counts: np.float32(-0.01 * np.log(counts / 50000)),
        lambda counts: np.where(np.arange(40)[:, None, None] % 3, 400, counts).astype(np.uint16),
    ],
    ids=["dead pixel", "sentinel", "lowest float", "module gaps", "offset", "scaled down", "mostly blank"],
)
@pytest.mark.filterwarnings("error")
def test_odd_stored_values_do_not_hide_the_markers(store):
    scene = scene_with()
    assert np.median(misses(scene, projcal.track(store(simulate_frames(scene))))) < 0.03
