"""What a trial learns of a marker beside its centre: its outline, and the noise around it."""

from __future__ import annotations

import numpy as np
from skimage.measure import label, regionprops

from projcal.detection.grid import SIGMA_PER_SPACING, Grid

# A thin ball's shadow falls to this share of its depth at 0.95 of its radius.
OUTLINE_LEVEL = 0.3


def outline_radii(grid: Grid, shadows: np.ndarray) -> np.ndarray:
    """(n, 2) long and short semi-axes in pixels of `Centres.shadows`; NaN where the middle is empty."""
    size = len(grid.offsets)
    radii = np.full((len(shadows), 2), np.nan)
    for index, shadow in enumerate(shadows.reshape(-1, size, size)):
        pieces = label(shadow > OUTLINE_LEVEL * shadow.max(), connectivity=1)
        if middle := pieces[size // 2, size // 2]:
            (piece,) = regionprops((pieces == middle).astype(np.uint8))
            # Each sample stands for a square, whose own second moment adds to the region's.
            moments = np.array(piece.inertia_tensor_eigvals) + 1 / 12
            # A shadow that masks have cut to a strip has the moments of a longer ellipse.
            furthest = grid.distance[pieces.ravel() == middle].max() + grid.spacing / 2
            radii[index] = np.minimum(2 * np.sqrt(moments) * grid.spacing, furthest)
    return radii


def sample_noise(grid: Grid, windows: np.ndarray) -> np.ndarray:
    """The relative deviation of the grid's samples in each of (n, rows, columns) `windows`."""
    known = np.nan_to_num(windows, nan=1)
    # Differences taken both ways see neither slopes nor edges along the pixel grid; they double the noise.
    rough = np.abs(np.diff(np.diff(known, axis=1), axis=2))
    pixel = 1.48 * np.median(rough, axis=(1, 2)) / 2 / np.median(known, axis=(1, 2)).clip(1e-3)
    return pixel / (2 * np.pi**0.5 * SIGMA_PER_SPACING * grid.spacing)
