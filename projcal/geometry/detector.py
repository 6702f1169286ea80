"""The grid of pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Detector:
    """A flat grid of pixels, as stored.

    Attributes
    ----------
    columns, rows : int
    pixel_size : (float, float)
        Length of the step from column to column, and from row to row.
    shear_deg : float
        How far the angle between those two steps falls short of 90°.
    mirrored : bool
        Whether the stored image is the mirror image of what the source sees.
    """

    columns: int
    rows: int
    pixel_size: tuple[float, float] = (1.0, 1.0)
    shear_deg: float = 0.0
    mirrored: bool = False

    @property
    def center(self) -> tuple[float, float]:
        """The pixel (x, y) in the middle of the detector."""
        return (self.columns - 1) / 2, (self.rows - 1) / 2


def inside_frame(xy: np.ndarray, shape: tuple[int, ...], margin: ArrayLike = 0) -> np.ndarray:
    """Whether each of the pixels `xy` (..., 2) is `margin` (...) or more inside a frame of `shape`."""
    x, y, (rows, columns) = xy[..., 0], xy[..., 1], shape
    return np.minimum(np.minimum(x, columns - 1 - x), np.minimum(y, rows - 1 - y)) >= np.asarray(margin)
