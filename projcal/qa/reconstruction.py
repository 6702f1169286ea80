"""Filtered backprojection of a small level patch, for any projection matrices.

Each view is resampled on a strip that stands upright at the patch and faces the source. The ramp filter
runs along that strip, so a detector that is turned, mirrored or moving needs no case of its own.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import map_coordinates, uniform_filter

from projcal.geometry import Distortion, project

VOXELS = 72  # along a patch's side
STRIP_REACH = 1.7  # half the strip, in half-widths of the patch: its corners, and room for the filter
VIEWS_PER_BATCH = 16  # enough to hide Python, few enough for the cache
MAX_GAP_STEPS = 2.0  # a view stands for directions up to this many usual steps away, not for a missing wedge
MAX_WEDGES = 3  # a marker leaves on both sides, and the arc may be short


class Patch:
    """A square of VOXELS² voxels at one height, into which views are added one at a time.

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
        self._strips: dict[int, np.ndarray] = {}

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest pixel (x, y) that each view contributes, both (views, 2)."""
        corners = np.array([[u, v, 1] for u in self._along[[0, -1]] for v in self._up[[0, -1]]])
        seen = corners @ self._to_pixels.swapaxes(1, 2)
        xy, margin = self._stored(seen[..., :2] / seen[..., 2:]), 2 + self._pixels_per_voxel
        return xy.min(axis=1) - margin, xy.max(axis=1) + margin

    def add(self, view: int, line_integrals: np.ndarray, corner: tuple[int, int]) -> None:
        """Add the window of a view whose first pixel is `corner` (x, y)."""
        if self._pixels_per_voxel >= 2:
            line_integrals = uniform_filter(line_integrals, 2 * int(self._pixels_per_voxel / 2) + 1)
        x, y, w = (a * self._along + (b * self._up + c)[:, None] for a, b, c in self._to_pixels[view])
        x, y = x / w, y / w
        if self._distortion:
            x, y = np.moveaxis(self._stored(np.stack([x, y], axis=-1)), -1, 0)
        places = [y - corner[1], x - corner[0]]
        self._strips[view] = map_coordinates(line_integrals, places, order=1, mode="nearest")

    def _stored(self, ideal: np.ndarray) -> np.ndarray:
        return self._distortion.to_stored(ideal) if self._distortion else ideal

    def image(self) -> np.ndarray:
        """Attenuation per unit of length, (VOXELS, VOXELS), seen from above: x to the right, y up."""
        views, total = np.array(list(self._strips), int), np.zeros(VOXELS**2)
        for first in range(0, len(views), VIEWS_PER_BATCH):
            batch = views[first : first + VIEWS_PER_BATCH]
            total += self._backprojected(batch, self._filtered(batch))
        return total.reshape(VOXELS, VOXELS) * np.pi / ((self._weights[views].sum() or 1) * self._voxel_size)

    def _filtered(self, views: np.ndarray) -> np.ndarray:
        strips = np.array([self._strips[view] for view in views])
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
        places = np.stack([up - float(self._up[0]), along - float(self._along[0])], axis=1)
        values = [map_coordinates(strip, at, order=1) for strip, at in zip(strips, places, strict=True)]
        return self._weights[views] / np.hypot(1, self._slope[views]) @ (nearness**2 * values)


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
