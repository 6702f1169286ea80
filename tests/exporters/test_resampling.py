"""Resampling puts each value in its place, and is as sharp as scikit-image's bicubic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.transform import warp

from projcal.exporters.projections import two_passes
from projcal.exporters.projections.pieces import joined
from projcal.exporters.projections.resampling import resampled

STORED, NEW = (130, 150), (60, 70)


def resample(image, to_stored, new, shifts=None):
    return joined(resampled(lambda _: image, to_stored, image.shape, new, shifts)([0]), new)


def homography(turn_deg, mirrored):
    """From the new pixels to the stored ones, middle to middle, with some perspective."""
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [2e-4, -1e-4, 1]]) * [-1 if mirrored else 1, 0.95, 1]
    return np.array([[1, 0, 74.3], [0, 1, 64.6], [0, 0, 1]]) @ turn @ [[1, 0, -35], [0, 1, -30], [0, 0, 1]]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn_deg", [0, 1.2, -4.5, -9, 30, 45, 82, 86, -89, 90, 178])
def test_waves_keep_their_place_and_their_contrast(turn_deg, mirrored):
    to_stored = homography(turn_deg, mirrored)
    x, y, depth = np.tensordot(to_stored, [*np.indices(NEW)[::-1], np.ones(NEW)], 1)
    ours, theirs = [], []
    for cycles in [(0.03, 0.02), (0.3, 0), (0, 0.3), (0.2, 0.2), (0.2, -0.2)]:
        image = np.float32(np.cos(2 * np.pi * np.tensordot(cycles, np.indices(STORED)[::-1], 1)))
        true = np.cos(2 * np.pi * (cycles[0] * x + cycles[1] * y) / depth)
        bicubic = warp(image, to_stored / to_stored[2, 2], output_shape=NEW, order=3, clip=False)
        ours.append(np.std(resample(image, to_stored, NEW) - true))
        theirs.append(np.std(bicubic - true))
    assert ours[0] < 1e-3 and np.mean(ours) < 1.03 * np.mean(theirs)


def test_beyond_the_picture_its_edge_is_repeated():
    image = np.float32(np.arange(20).reshape(4, 5))
    shifted = resample(image, np.array([[1.0, 0, -3], [0, 1, -3], [0, 0, 1]]), (10, 11))
    assert np.array_equal(shifted, np.pad(image, 3, mode="edge"))


SCALES = st.sampled_from([1, -1]).flatmap(lambda sign: st.floats(0.4, 2.5).map(lambda size: sign * size))
SHAPES = st.tuples(st.integers(1, 25), st.integers(1, 25))


@given(SCALES, SCALES, st.floats(-3, 20), st.floats(-3, 20), SHAPES, SHAPES, st.integers(1, 200))
def test_any_scale_and_any_strips_give_the_plain_bicubic(across, down, left, top, stored, new, strip_pixels):
    image = np.random.default_rng(0).random(stored, np.float32)
    to_stored = np.array([[across, 0, left], [0, down, top], [0, 0, 1]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(two_passes, "STRIP_PIXELS", strip_pixels)
        pieces = resampled(lambda view: (1 + view) * image, to_stored, stored, new)
    bicubic = warp(image.astype(float), to_stored, output_shape=new, order=3, mode="edge", clip=False)
    first, second = both = np.full((2, *new), np.nan)
    for piece in pieces([0, 1]):
        both[piece.view, piece.rows, piece.columns] = piece.pixels
    assert np.allclose(first, bicubic, atol=1e-5) and np.allclose(second, 2 * bicubic, atol=2e-5)
