"""Resampling puts each value in its place, and is as sharp as scikit-image's bicubic."""

import numpy as np
import pytest
from skimage.transform import warp

from projcal.exporters.projections.resampling import resampler

STORED, NEW = (130, 150), (60, 70)


def homography(turn_deg, mirrored):
    """From the new pixels to the stored ones, middle to middle, with some perspective."""
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [2e-4, -1e-4, 1]]) * [-1 if mirrored else 1, 0.95, 1]
    return np.array([[1, 0, 74.3], [0, 1, 64.6], [0, 0, 1]]) @ turn @ [[1, 0, -35], [0, 1, -30], [0, 0, 1]]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn_deg", [0, 1.2, -4.5, -9, 30, 45, 82, 86, -89, 90, 178])
def test_waves_keep_their_place_and_their_contrast(turn_deg, mirrored):
    to_stored = homography(turn_deg, mirrored)
    resample = resampler(to_stored, STORED, NEW)
    x, y, depth = np.tensordot(to_stored, [*np.indices(NEW)[::-1], np.ones(NEW)], 1)
    ours, theirs = [], []
    for cycles in [(0.03, 0.02), (0.3, 0), (0, 0.3), (0.2, 0.2), (0.2, -0.2)]:
        image = np.float32(np.cos(2 * np.pi * np.tensordot(cycles, np.indices(STORED)[::-1], 1)))
        true = np.cos(2 * np.pi * (cycles[0] * x + cycles[1] * y) / depth)
        bicubic = warp(image, to_stored / to_stored[2, 2], output_shape=NEW, order=3, clip=False)
        ours.append(np.std(resample(0, image) - true))
        theirs.append(np.std(bicubic - true))
    assert ours[0] < 1e-3 and np.mean(ours) < 1.03 * np.mean(theirs)


def test_beyond_the_picture_its_edge_is_repeated():
    image = np.float32(np.arange(20).reshape(4, 5))
    shifted = resampler(np.array([[1.0, 0, -3], [0, 1, -3], [0, 0, 1]]), image.shape, (10, 11))(0, image)
    assert np.array_equal(shifted, np.pad(image, 3, mode="edge"))
