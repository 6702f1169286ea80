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
from projcal.exporters.fdk.habits import FdkHabits
from projcal.geometry import Geometry

FADE_WIDTHS = 0.15  # of the ideal detector: the trust falls towards the picture's side over so much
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
        if self.axis is None:
            fixed, opposite_by_place = self._for_all_views
        else:
            fixed, opposite_by_place = self._by_place(self.axis[view])
        angle = self.coverage.angles_deg[view]
        own = max(float(self.coverage.trust(angle)), LEAST_TRUST)
        opposite_by_angle = self.coverage.trust(angle + 180 + 2 * self._fan_deg) / own
        # The share is 1 / (1 + opposite trust / own trust). The view's factor goes into the same division.
        factor = self._view_factors[view]
        divisor = opposite_by_place * (opposite_by_angle / factor).astype(np.float32)
        divisor += np.float32(1 / factor)
        image /= divisor
        image *= fixed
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
    def _for_all_views(self) -> tuple[np.ndarray, np.ndarray]:
        return self._by_place(np.zeros(2))

    def _by_place(self, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two images: a factor that is 0 outside the picture, and the opposite trust over a pixel's own."""
        from_axis = self._across - self._in_each_row(axis)
        own, opposite = self._trust(from_axis), self._trust(-from_axis)
        return (own > 0) * self._missing_cosine, opposite / np.maximum(own, np.float32(LEAST_TRUST))

    def _trust(self, from_axis: np.ndarray) -> np.ndarray:
        left, right = map(self._in_each_row, self.sides)
        fade = FADE_WIDTHS * self.ideal.detector.columns
        return smooth_step((from_axis - left) / fade) * smooth_step((right - from_axis) / fade)

    def _in_each_row(self, ends: np.ndarray) -> np.ndarray:
        return np.linspace(ends[0], ends[1], self.ideal.detector.rows, dtype=np.float32)[:, None]

    @cached_property
    def _missing_cosine(self) -> np.ndarray:
        """The true weight for oblique rays, over the one that the target will apply."""
        if self.habits.cosine == "true":
            return np.ones(1, np.float32)
        detector = self.ideal.detector
        from_middle = np.arange(detector.rows, dtype=np.float32)[:, None] - detector.center[1]
        sdd_px = self.ideal.sdd / detector.pixel_size[0]

        def cosine(down: np.ndarray) -> np.ndarray:
            return sdd_px / np.sqrt(sdd_px**2 + self._across**2 + down**2)

        true = cosine(from_middle + self.ideal.shift_v)
        return true if self.habits.cosine == "none" else true / cosine(from_middle)
