"""Filtered backprojection of a small level patch, for any projection matrices.

Each view is resampled on a strip that stands upright at the patch and faces the source. The ramp filter
runs along that strip, so a detector that is turned, mirrored or moving needs no case of its own.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter

from projcal.geometry import Distortion, project

VOXELS = 72  # along a patch's side
STRIP_REACH = 1.7  # half the strip, in half-widths of the patch: its corners, and room for the filter
MAX_GAP_STEPS = 2.0  # a view stands for directions up to this many usual steps away, not for a missing wedge
MAX_WEDGES = 3  # a marker leaves on both sides, and the arc may be short


class Patch:
    """A square of VOXELS² voxels at one height, which is the sum of what batches of views contribute.

    Parameters
    ----------
    matrices : (views, 3, 4) array
    center : (3,) array
    voxel_size : float
    pixel_size : float
        The width of a pixel as seen at the patch.
    distortion : Distortion, optional
        Of the detector, if `matrices` lead to ideal positions.
    """

    def __init__(
        self,
        matrices: np.ndarray,
        center: np.ndarray,
        voxel_size: float,
        pixel_size: float,
        distortion: Distortion | None = None,
    ) -> None:
        self._distortion = distortion
        self._voxel_size, self._pixels_per_voxel = voxel_size, voxel_size / pixel_size
        rays = (center - sources(matrices)) / voxel_size
        self._distance = np.hypot(rays[:, 0], rays[:, 1])
        self._forward, self._slope = rays[:, :2] / self._distance[:, None], rays[:, 2] / self._distance
        self._weights = direction_weights(np.arctan2(rays[:, 1], rays[:, 0]))
        half_length = int(STRIP_REACH * VOXELS / 2)
        self._along = np.arange(-half_length, half_length + 1.0)
        half_height = int(min(np.abs(self._slope).max(), 2) * half_length) + 1
        self._up = np.arange(-half_height, half_height + 1.0)
        # From the strip's (along, up, 1) to the world, and on to the detector
        strips = np.zeros((len(matrices), 4, 3))
        strips[:, :2, 0] = voxel_size * self._forward[:, ::-1] * [1, -1]
        strips[:, 2, 1], strips[:, :, 2] = voxel_size, [*center, 1]
        self._to_pixels = matrices @ strips
        self._ramp = _ramp(len(self._along), self._pixels_per_voxel)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest pixel (x, y) that each view contributes, both (views, 2)."""
        corners = np.array([[u, v, 1] for u in self._along[[0, -1]] for v in self._up[[0, -1]]])
        seen = corners @ self._to_pixels.swapaxes(1, 2)
        xy, margin = self._stored(seen[..., :2] / seen[..., 2:]), 2 + self._pixels_per_voxel
        return xy.min(axis=1) - margin, xy.max(axis=1) + margin

    def contribution(self, views: np.ndarray, line_integrals: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Of the windows (n, rows, columns) of some views, whose first pixels (x, y) are `corners`."""
        return self._backprojected(views, self._filtered(self._strips(views, line_integrals, corners)))

    def image(self, views: np.ndarray, contributions: np.ndarray) -> np.ndarray:
        """Attenuation per unit of length, (VOXELS, VOXELS), seen from above: x to the right, y up."""
        scale = np.pi / ((self._weights[views].sum() or 1) * self._voxel_size)
        return scale * contributions.reshape(VOXELS, VOXELS)

    def _strips(self, views: np.ndarray, line_integrals: np.ndarray, corners: np.ndarray) -> np.ndarray:
        if self._pixels_per_voxel >= 2:
            width = 2 * int(self._pixels_per_voxel / 2) + 1
            line_integrals = uniform_filter(line_integrals, (1, width, width))
        by_along, by_up, middle = self._to_pixels[views].T[..., None, None]
        x, y, w = by_along * self._along + (by_up * self._up[:, None] + middle)
        stored = self._stored(np.stack([x / w, y / w], axis=-1)) - corners[:, None, None]
        return _interpolated(line_integrals, *np.moveaxis(stored.astype(np.float32), -1, 0))

    def _stored(self, ideal: np.ndarray) -> np.ndarray:
        return self._distortion.to_stored(ideal) if self._distortion else ideal

    def _filtered(self, strips: np.ndarray) -> np.ndarray:
        # Only the patch's own rays are read. The line between the strip's ends stands for all the rest.
        left, right = (end.mean(axis=2, keepdims=True) for end in (strips[..., :4], strips[..., -4:]))
        strips -= left + (right - left) * np.linspace(0, 1, len(self._along), dtype=np.float32)
        length = 2 * (len(self._ramp) - 1)
        return irfft(rfft(strips, length) * self._ramp, length)[..., : len(self._along)]

    def _backprojected(self, views: np.ndarray, strips: np.ndarray) -> np.ndarray:
        """(VOXELS²,): the weighted sum of the strips, each where a voxel's ray meets it."""
        steps = np.arange(VOXELS, dtype=np.float32) - (VOXELS - 1) / 2
        x, y = np.tile(steps, VOXELS), np.repeat(steps[::-1], VOXELS)
        rays = np.c_[self._forward, self._slope, self._distance][views].astype(np.float32)
        forward_x, forward_y, slope, distance = rays.T[..., None]
        depth = forward_x * x + forward_y * y
        nearness = 1 / np.maximum(1 + depth / distance, 0.1)
        along, up = (forward_y * x - forward_x * y) * nearness, -slope * depth * nearness
        values = _interpolated(strips, along - float(self._along[0]), up - float(self._up[0]))
        return self._weights[views] / np.hypot(1, self._slope[views]) @ (nearness**2 * values)


def _interpolated(images: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each of the `images` (n, rows, columns) at its own places (n, ...); beyond it, at its edge.

    This takes a third of the time of scipy's map_coordinates.
    """
    _, rows, columns = images.shape
    x, y = x.clip(0, columns - 1), y.clip(0, rows - 1)
    left, top = np.floor(x).clip(0, columns - 2), np.floor(y).clip(0, rows - 2)
    first_pixels = np.arange(len(images)).reshape(-1, *[1] * (x.ndim - 1)) * rows * columns
    corner, pixels = first_pixels + top.astype(int) * columns + left.astype(int), images.ravel()

    def along_row(start: int) -> np.ndarray:
        before, after = pixels[start:].take(corner), pixels[start + 1 :].take(corner)
        return before + (x - left) * (after - before)

    upper, lower = along_row(0), along_row(columns)
    return upper + (y - top) * (lower - upper)


def sources(matrices: np.ndarray) -> np.ndarray:
    return -np.linalg.solve(matrices[..., :3], matrices[..., 3:])[..., 0]


def direction_gaps(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rays about half a circle, and the angle from each to the next, in radians."""
    order = np.argsort(directions % np.pi)
    ordered = directions[order] % np.pi
    return order, np.diff(ordered, append=ordered[0] + np.pi)


def direction_weights(directions: np.ndarray) -> np.ndarray:
    """The angle that each ray stands for. This serves short arcs, half-fan and several turns alike."""
    order, gaps = direction_gaps(directions)
    usual = max(np.sort(gaps)[-1 - MAX_WEDGES :][0], np.pi / len(gaps))
    gaps = np.minimum(gaps, 2 * MAX_GAP_STEPS * usual)
    weights = np.empty(len(gaps))
    weights[order] = (gaps + np.roll(gaps, 1)) / 2
    return weights


def triangulate(matrices: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, float]:
    """The point nearest to the rays through `xy` (views, 2), and the most pixels by which it misses one."""
    planes = (matrices[:, :2] - xy[:, :, None] * matrices[:, 2:]).reshape(-1, 4)
    point = np.linalg.lstsq(planes[:, :3], -planes[:, 3])[0]
    return point, float(np.linalg.norm(project(matrices, [point])[:, 0] - xy, axis=1).max())


def _ramp(samples: int, pixels_per_sample: float) -> np.ndarray:
    """The spectrum of Ram-Lak's kernel, rolled off at the finest detail that samples and pixels hold."""
    length = 2 * next_fast_len(samples)
    offsets = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(offsets % 2, -1 / (np.pi * np.maximum(offsets, 1)) ** 2, 0)
    kernel[0] = 0.25
    frequency = np.linspace(0, 1, length // 2 + 1) / min(pixels_per_sample, 1)
    return (rfft(kernel).real * np.cos(np.pi / 2 * np.minimum(frequency / 1.3, 1))).astype(np.float32)
