"""What a trial learns of a marker beside its centre: its outline, and the noise around it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from skimage.measure import find_contours, label

from projcal.detection.grid import Grid
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN

# A thin ball's shadow falls to this share of its depth at 0.95 of its radius.
OUTLINE_LEVEL = 0.3
ROUNDING = 0.003  # weight of the pull towards a circle, which decides where little of the outline shows
LEAST_SHOWN = 0.3  # of an outline, for its oval. A bead that touches another shows about half.
LONGEST = 7  # times the mean radius; for outlines that do not close


class Outlines(NamedTuple):
    radii: np.ndarray  # (n, 2): the long and the short semi-axis, a and b, in pixels
    oval: np.ndarray  # complex: (a² - b²) / (a² + b²), at twice the angle from x to a


def fit_outlines(grid: Grid, shadows: np.ndarray) -> Outlines:
    """Of `Centres.shadows`. NaN where the middle is empty, and no oval where much is hidden."""
    size = len(grid.offsets)
    radii, ovals = np.full((len(shadows), 2), np.nan), np.full(len(shadows), np.nan, complex)
    for index, shadow in enumerate(shadows.reshape(-1, size, size)):
        level = OUTLINE_LEVEL * np.nanmax(shadow, initial=0)
        pieces = label((shadow > level).view(np.uint8), connectivity=1)  # as booleans it is slower
        if middle := pieces[size // 2, size // 2]:
            # Contours end at masked samples, so a shadow that is partly hidden keeps its shape.
            contours = find_contours(np.where((pieces == 0) | (pieces == middle), shadow, np.nan), level)
            if contours:
                points = (np.concatenate(contours) - (size - 1) / 2) * grid.spacing
                radii[index], oval = _ellipse(points)
                if _shown_share(points) > LEAST_SHOWN:
                    ovals[index] = oval
    return Outlines(radii, ovals)


def _shown_share(points: np.ndarray) -> float:
    """Of all directions, for a symmetric outline with one gap on each side."""
    angles = np.sort(np.arctan2(*points.T) % np.pi)
    return float(1 - np.diff(angles, append=angles[0] + np.pi).max() / np.pi)


def _ellipse(points: np.ndarray) -> tuple[np.ndarray, complex]:
    """The semi-axes and the oval of the ellipse about 0 through `points`; a circle where they leave it open.

    scikit-image's EllipseModel can hold neither the centre nor the roundness, which short arcs need.
    """
    y, x = points.T
    terms = np.c_[x * x + y * y, x * x - y * y, 2 * x * y]
    normal = terms.T @ terms
    normal[[1, 2], [1, 2]] += ROUNDING * normal[0, 0]
    mean, *stretch = np.linalg.lstsq(normal, terms.sum(axis=0))[0]
    if mean <= 0:
        return np.full(2, np.nan), np.nan
    spread = np.hypot(*stretch)
    return np.maximum([mean - spread, mean + spread], mean / LONGEST**2) ** -0.5, -complex(*stretch) / mean


def sample_noise(grid: Grid, windows: np.ndarray) -> np.ndarray:
    """The relative deviation of the grid's samples in each of (n, rows, columns) `windows`."""
    known = np.nan_to_num(windows, nan=1)
    # Differences taken both ways see neither slopes nor edges along the pixel grid; they double the noise.
    rough = np.abs(np.diff(np.diff(known, axis=1), axis=2))
    per_pixel = DEVIATIONS_PER_MEDIAN * np.median(rough, axis=(1, 2)) / 2
    level = np.median(known, axis=(1, 2)).clip(1e-3)
    pixels_per_sample = 4 * np.pi * grid.sigma**2
    return per_pixel / level / np.sqrt(pixels_per_sample)
