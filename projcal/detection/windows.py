"""Markers are measured where they are expected, and nothing else of a frame is needed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from projcal.detection.centres import Centres, fit_centres
from projcal.detection.grid import Grid
from projcal.detection.rims import sharpened_by_rims
from projcal.scan.pixels import bin_frame

# Circles whose centres are closer than this share of their radii's sum are better not measured.
OVERLAP = 0.78
DEEP_OVERLAP = 0.5  # and here they cannot be
SPECK_RATIO = 3  # a marker this many times smaller is masked in front of another, and costs it nothing
GRID_RADII, GRID_PX = 3, 20  # no sample lies further from a marker than so many radii and pixels
SPOT_SIGMAS = (0.6, 1.5)  # in radii: the difference of these two Gaussians peaks on a marker
BINS_PER_RADIUS = 6  # enough for a start


class Windows(NamedTuple):
    """Where one marker is looked for in n views."""

    corners: np.ndarray  # (n, 2): x and y of each window's first pixel
    size: np.ndarray  # (2,): their width and height

    @classmethod
    def about(cls, xy: np.ndarray, radius: float, slack: float, shape: tuple[int, int]) -> Windows:
        """Windows for a marker that may be `slack` pixels from `xy` (n, 2), moved to lie in the frame."""
        frame = np.array(shape[::-1])
        size = np.minimum(int(2 * Grid(radius).reach + slack + 1), frame)
        return cls(np.rint(xy - (size - 1) / 2).astype(int).clip(0, frame - size), size)

    def select(self, views: np.ndarray) -> Windows:
        return Windows(self.corners[views], self.size)

    @property
    def boxes(self) -> np.ndarray:
        """(n, 4): top, bottom, left, right."""
        (left, top), (width, height) = self.corners.T, self.size
        return np.c_[top, top + height, left, left + width]


def neighbours_of(marker: int, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """(views, m, 3) offsets and radii of the other markers that ever come near, from (views, markers)."""
    offsets = xy - xy[:, [marker]]
    near = np.linalg.norm(offsets, axis=2) - radius < GRID_RADII * radius[:, [marker]] + GRID_PX
    near[:, marker] = False
    return np.dstack([offsets, radius])[:, near.any(axis=0)]


def overlaps(xy: np.ndarray, radius: np.ndarray, within: float = OVERLAP) -> np.ndarray:
    """(views, markers): whether another marker's circle covers much of this one's."""
    covered = np.zeros(radius.shape, bool)
    for marker in range(radius.shape[1]):
        distance = np.linalg.norm(xy - xy[:, [marker]], axis=2)
        distance[:, marker] = np.inf
        matters = radius > radius[:, [marker]] / SPECK_RATIO
        covered[:, marker] = (matters & (distance < within * (radius + radius[:, [marker]]))).any(axis=1)
    return covered


def measure_windows(
    passed: np.ndarray, windows: Windows, xy: np.ndarray, radius: np.ndarray, slack: float, others: np.ndarray
) -> Centres:
    """Centres, in the frame's pixels, from the transmissions `passed` (n, height, width) of `windows`."""
    start = xy - windows.corners
    if slack > radius.min():
        start = _darkest_near(passed, start, float(radius.min()), slack)
    centres = fit_centres(passed, start, radius, neighbours=others)
    centres = sharpened_by_rims(centres, passed, start, radius, others)
    return centres._replace(xy=centres.xy + windows.corners)


def _darkest_near(passed: np.ndarray, start: np.ndarray, radius: float, slack: float) -> np.ndarray:
    """A start for markers that may be further from their place than they are wide."""
    binning = max(1, int(radius / BINS_PER_RADIUS))
    passed = np.nan_to_num(passed, nan=1).clip(0, 2)
    passed = passed if binning == 1 else np.array([bin_frame(window, binning) for window in passed])
    blurs = np.multiply(SPOT_SIGMAS, radius / binning)
    narrow, wide = (gaussian_filter(passed, blur, mode="nearest", axes=(1, 2)) for blur in blurs)
    y, x = np.indices(passed.shape[1:]) * binning + (binning - 1) / 2
    far = np.hypot(x - start[:, 0, None, None], y - start[:, 1, None, None]) > slack
    darkest = np.where(far, np.inf, narrow - wide).reshape(len(passed), -1).argmin(axis=1)
    return np.c_[x.ravel()[darkest], y.ravel()[darkest]]
