"""What the conditions share: their form, and the rays on which they sample a picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from projcal.alignment.model import Pose
from projcal.geometry.detector import inside_frame

# Interpolation smooths noise most between pixels, which would make false minima there. At this spacing
# the samples fall on all phases of a pixel, whatever the geometry.
SPACING_PX = 1.137
BORDER_PX = 2.0  # smoothing has mixed the frame's edge into these pixels


@dataclass(frozen=True, kw_only=True, eq=False)
class Pairing:
    """A condition with its choice of rays held fixed, so that nearby geometries can be compared.

    Attributes
    ----------
    sides : callable
        From a pose to the two arrays that should agree.
    valid : bool array
        Of their shape. Errors are taken to be independent between distant parts of its first two axes.
    neighbourhood : tuple of int
        Samples along each axis that share a noise level.
    excess : float
        By which the variance of its errors exceeds what the scatter between those parts shows.
    """

    sides: Callable[[Pose], tuple[np.ndarray, np.ndarray]]
    valid: np.ndarray
    neighbourhood: tuple[int, ...]
    excess: float = 1.0


class Condition(Protocol):
    name: str

    def about(self, pose: Pose) -> Pairing:
        """On the rays that the picture holds at `pose`."""


class Fan:
    """Rays by their fan angle, symmetric about the axis, and by their rise over the source's plane.

    For other poses the rises are counted so that they stay in their place on the detector. Otherwise a
    change of the source's row would show as a change of content.
    """

    def __init__(self, pose: Pose, shape: tuple[int, int], row_spacing_px: float = SPACING_PX) -> None:
        rows, columns = self.shape = shape
        corners = [[x, y, 1] for x in (0, columns - 1) for y in (0, rows - 1)]
        right, forward, up = np.linalg.solve(pose.camera, np.transpose(corners))
        self._anchor = pose.camera[:, 1] / pose.camera[2, 1]  # the central ray's pixel
        depth = pose.camera[2, 1]
        self.px_per_radian, self.px_per_rise = np.hypot(*pose.camera[:2, ::2]) / depth
        widest = np.arctan(min((right / forward).max(), -(right / forward).min()))
        self.half = max(int(widest * self.px_per_radian / SPACING_PX), 1)
        self.angles = (np.arange(-self.half, self.half) + 0.5) * SPACING_PX / self.px_per_radian
        self._rises = np.arange((up / forward).min(), (up / forward).max(), row_spacing_px / self.px_per_rise)

    def rises(self, pose: Pose) -> np.ndarray:
        _, forward, up = np.linalg.solve(pose.camera, self._anchor)
        return self._rises + up / forward

    def pixels(self, pose: Pose) -> np.ndarray:
        """(rises, angles, 2)."""
        level = pose.camera[:, :2] @ [np.sin(self.angles), np.cos(self.angles)]
        x, y, depth = level[:, None] + pose.camera[:, 2, None, None] * self.rises(pose)[:, None]
        return np.dstack([x / depth, y / depth])

    def inside(self, pose: Pose) -> np.ndarray:
        """(rises, angles): whether the ray and its mirror image both meet the picture."""
        inside = inside_frame(self.pixels(pose), self.shape, BORDER_PX)
        return inside & inside[:, ::-1]


def sampler(pixels: np.ndarray, shape: tuple[int, ...]) -> Any:
    """The sparse matrix that interpolates a flat image of `shape` linearly at `pixels` (..., 2)."""
    from scipy.sparse import csr_array

    (left, right_share), (top, lower_share) = (
        between(pixels[..., axis].ravel(), size) for axis, size in enumerate(shape[::-1])
    )
    taps = (top * shape[1] + left)[:, None] + np.array([0, 1, shape[1], shape[1] + 1], np.int32)
    across = np.column_stack([1 - right_share, right_share])
    weights = np.hstack([across * (1 - lower_share[:, None]), across * lower_share[:, None]])
    starts = np.arange(0, taps.size + 1, 4, dtype=np.int32)
    return csr_array((weights.ravel(), taps.ravel(), starts), shape=(len(taps), shape[0] * shape[1]))


def between(positions: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample before each position, and the share of the one after. Beyond the ends, the ends."""
    positions = np.clip(positions, 0, size - 1.001)
    before = positions.astype(np.int32)
    return before, (positions - before).astype(np.float32)


def windows(places: np.ndarray, centres: np.ndarray, widths: Any) -> tuple[np.ndarray, np.ndarray]:
    """Matrices (centres, places) that take Gaussian means of values at even `places`, and their slopes."""
    widths = np.reshape(widths, (-1, 1))
    offsets = (places - centres[:, None]) / widths
    means = np.exp(-np.minimum(offsets**2 / 2, 30))
    means /= means.sum(axis=1, keepdims=True)
    slopes = means * (offsets - np.sum(means * offsets, axis=1, keepdims=True)) / widths
    return means.astype(np.float32), slopes.astype(np.float32)
