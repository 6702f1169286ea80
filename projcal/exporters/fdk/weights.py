"""One weight for every kind of scan, which makes each line through the sample count once.

A ray at the fan angle g in the view at angle b lies on the same line as the ray at -g in the view at
b + 180° + 2g. Each ray has a trust, which falls smoothly to 0 at the sides of the stored picture and at
holes in the turn. Its share of the line is its trust over the sum of the two. That is 1/2 on a plain turn,
and it does the work of Wang's weights on a half-fan scan and of Parker's on a short one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projcal.exporters.fdk.coverage import Coverage, smooth_step
from projcal.exporters.fdk.habits import FdkHabits, Slopes, cosine
from projcal.geometry import Geometry

FADE_WIDTHS = 0.15  # of the ideal detector: the trust falls towards the picture's side over so much
WEIGHED_PIXELS = 2**17  # weighted at a time, to stay in the processor's cache
LEAST_TRUST = 1e-12  # so that a ray which is alone on its line has all of it


@dataclass(frozen=True, kw_only=True, eq=False)
class RayWeights:
    """For images on an `ideal` detector, whose middle column the axis meets.

    Attributes
    ----------
    sides : (2, 2) array
        How far the picture reaches from the axis in every view, in pixels: to the left (negative) and to
        the right, each in the first row and in the last.
    axis : (views, 2) array or None
        For a scanner that moves: how far the axis lies from the middle, in those two rows.
    """

    ideal: Geometry
    coverage: Coverage
    sides: np.ndarray
    axis: np.ndarray | None = None
    habits: FdkHabits

    def apply(self, view: int, image: np.ndarray) -> np.ndarray:
        """`image`, weighted in place."""
        angle, factor = self.coverage.angles_deg[view], self._view_factors[view]
        own = max(float(self.coverage.trust(angle)), LEAST_TRUST)
        opposite_by_angle = self.coverage.trust(angle + 180 + 2 * self._fan_deg) / own
        # Never quite 0, since it multiplies the infinity that stands outside the picture.
        by_angle = np.maximum(opposite_by_angle / factor, LEAST_TRUST**2).astype(np.float32)
        for index, rows in enumerate(self._strips):
            by_place = self._of_strips[index] if self.axis is None else self._by_place(rows, self.axis[view])
            # The share is 1 / (1 + opposite trust / own trust). The view's factor joins that division.
            divisor = by_place * by_angle
            divisor += np.float32(1 / factor)
            image[rows] /= divisor
            if self.habits.ray_weights is not cosine:
                image[rows] *= self._missing_cosine[rows]
        return image

    @cached_property
    def _view_factors(self) -> np.ndarray:
        """The arc that each view stands for, over the one that the target will give it."""
        return np.radians(self.coverage.arcs_deg) / self.habits.view_weights(self.coverage.angles_deg)

    @cached_property
    def _across(self) -> np.ndarray:
        """(columns,): pixels from the middle."""
        return np.arange(self.ideal.detector.columns, dtype=np.float32) - self.ideal.detector.center[0]

    @cached_property
    def _fan_deg(self) -> np.ndarray:
        return np.degrees(np.arctan(self._across * self.ideal.detector.pixel_size[0] / self.ideal.sdd))

    @cached_property
    def _strips(self) -> list[slice]:
        height = max(1, WEIGHED_PIXELS // self.ideal.detector.columns)
        return [slice(top, top + height) for top in range(0, self.ideal.detector.rows, height)]

    @cached_property
    def _of_strips(self) -> list[np.ndarray]:
        """`_by_place` for a rigid scanner, which is the same in every view."""
        return [self._by_place(rows, np.zeros(2)) for rows in self._strips]

    def _by_place(self, rows: slice, axis: np.ndarray) -> np.ndarray:
        """For each pixel, the opposite trust over its own. Outside the picture that is infinite."""
        middle, left, right = (
            np.linspace(ends[0], ends[1], self.ideal.detector.rows, dtype=np.float32)[rows, None]
            for ends in (axis, *self.sides)
        )
        from_axis, fade = self._across - middle, FADE_WIDTHS * self.ideal.detector.columns
        own, opposite = (
            smooth_step((place - left) / fade) * smooth_step((right - place) / fade)
            for place in (from_axis, -from_axis)
        )
        return np.where(own > 0, opposite / np.maximum(own, np.float32(LEAST_TRUST)), np.float32(np.inf))

    @cached_property
    def _missing_cosine(self) -> np.ndarray:
        """The true weight for oblique rays, over the one that the target will apply."""
        detector, pixel_slope = self.ideal.detector, self.ideal.detector.pixel_size[0] / self.ideal.sdd
        down = np.arange(detector.rows, dtype=np.float32)[:, None] - detector.center[1] + self.ideal.shift_v
        slopes = Slopes(self._across * pixel_slope, down * pixel_slope)
        return cosine(slopes) / self.habits.ray_weights(slopes)
