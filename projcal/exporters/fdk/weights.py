"""One weight for every kind of scan, which makes each line through the sample count once.

A ray at the fan angle g in the view at angle b lies on the same line as the ray at -g in the view at
b + 180° + 2g. Each ray has a trust, which falls smoothly to 0 at the sides of the stored picture and at
holes in the turn. Its share of the line is its trust over the sum of the two. That is 1/2 on a plain turn,
and it does the work of Wang's weights on a half-fan scan and of Parker's on a short one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from projcal.exporters.fdk.coverage import Coverage, smooth_step
from projcal.exporters.fdk.habits import FdkHabits, Slopes, cosine
from projcal.exporters.projections.pieces import ALL, Piece
from projcal.geometry import Geometry
from projcal.scan.pixels import STRIP_ROWS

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

    def applied(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """The `pieces`, weighted in place."""
        by_angle = cache(self._by_angle)
        for piece in pieces:
            for view, pixels, rows, columns in piece.in_strips():
                # The share is 1 / (1 + opposite trust / own trust). The view's factor joins that division.
                divisor = self._by_place(view, rows, columns) * by_angle(view)[columns]
                divisor += np.float32(1 / self._view_factors[view])
                pixels /= divisor
                if self.habits.ray_weights is not cosine:
                    pixels *= self._missing_cosine[rows, columns]
            yield piece

    def _by_angle(self, view: int) -> np.ndarray:
        """For each column, the opposite view's trust over this one's, and over the view's factor."""
        angle = self.coverage.angles_deg[view]
        own = max(float(self.coverage.trust(angle)), LEAST_TRUST)
        ratio = self.coverage.trust(angle + 180 + 2 * self._fan_deg) / own
        # Never quite 0, since it multiplies the infinity that stands outside the picture.
        return np.maximum(ratio / self._view_factors[view], LEAST_TRUST**2).astype(np.float32)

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

    def _by_place(self, view: int, rows: slice, columns: slice) -> np.ndarray:
        """For each pixel, the opposite trust over its own. Outside the picture that is infinite."""
        if self.axis is None:
            return self._by_place_if_rigid[rows, columns]
        return self._by_place_about(self.axis[view], rows, columns)

    @cached_property
    def _by_place_if_rigid(self) -> np.ndarray:
        tops = range(0, self.ideal.detector.rows, STRIP_ROWS)
        return np.vstack(
            [self._by_place_about(np.zeros(2), slice(top, top + STRIP_ROWS), ALL) for top in tops]
        )

    def _by_place_about(self, axis: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        middle, left, right = (
            np.linspace(ends[0], ends[1], self.ideal.detector.rows, dtype=np.float32)[rows, None]
            for ends in (axis, *self.sides)
        )
        from_axis, fade = self._across[columns] - middle, FADE_WIDTHS * self.ideal.detector.columns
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
