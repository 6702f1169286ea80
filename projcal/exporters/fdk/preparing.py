"""A scan of any kind, made into one that a plain FDK reconstructs rightly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.fdk.coverage import Coverage, around_the_circle
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.fdk.limits import judge_overlap, judge_sample
from projcal.exporters.fdk.weights import RayWeights
from projcal.exporters.projections.ideal import (
    homographies,
    ideal_angles,
    ideal_scanner,
    mapped,
    outer_corners,
    picture_on,
    with_rows,
)
from projcal.exporters.projections.pieces import PieceSource, ViewSource
from projcal.exporters.projections.portion import grid_outline, span_around
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.exposure import Exposure
from projcal.findings import Finding
from projcal.geometry import Geometry
from projcal.geometry.projection import turn_matrices
from projcal.sampling import spread

# A target that weighs views by their distances would give none to the middle one of three at one angle.
LEAST_GAP_DEG = 1e-5
MIN_LIT_SHARE = 0.5  # of a column's pixels
LOOKED_AT = 7  # views, for a sample that overhangs


@dataclass(frozen=True, kw_only=True, eq=False)
class FdkPreparation(Preparation):
    """With weights as the last step."""

    weights: RayWeights
    unlit: tuple[int, int] = (0, 0)  # pixels of `taken` at its two sides, in stored order

    @classmethod
    def after(cls, resampling: Preparation, ideal: Geometry, habits: FdkHabits) -> FdkPreparation:
        """For the outcome of `resampling`, which lies on the `ideal` detector."""
        return cls(**vars(resampling), weights=_ray_weights(resampling, ideal, habits))

    def under(self, exposure: Exposure) -> FdkPreparation:
        """The picture ends where a collimator's shadow begins."""
        top, bottom, left, right = self.box
        along = 1 if AxisOrder.upright(self.taken).transpose else 0
        is_lit = np.isfinite(exposure.beam[top:bottom, left:right]).mean(axis=along) > MIN_LIT_SHARE
        first, last = (ceil(np.argmax(side) / self.downsample) for side in (is_lit, is_lit[::-1]))
        if not (first or last):
            return self
        weights = _ray_weights(self, self.weights.ideal, self.weights.habits, (first, last))
        return replace(self, weights=weights, unlit=(first, last))

    def in_pieces(self, take: ViewSource) -> PieceSource:
        resampled = super().in_pieces(take)
        return lambda views: self.weights.applied(resampled(views))

    def look_at_sample(self, take: ViewSource, views: np.ndarray) -> list[Finding]:
        upright = AxisOrder.upright(self.taken)
        left, right = self.unlit[:: -1 if upright.flip_columns else 1]
        places = spread(around_the_circle(self.given.angles_deg)[0], LOOKED_AT)
        return judge_overlap(self.weights) * any(self.unlit) + judge_sample(
            self.weights, ((views[at], upright.flipped(take(at))[:, left : -right or None]) for at in places)
        )


def prepare_for_fdk(
    coarse: Acquisition, downsample: int, grid: VolumeGrid, habits: FdkHabits
) -> FdkPreparation:
    """The rows that `grid` needs, on an ideal detector that is symmetric about the axis, with weights."""
    ideal = ideal_scanner(coarse, symmetric=True)
    _, given = _onto(ideal, coarse, habits)
    shown = picture_on(ideal, coarse)[:, 1]
    wanted = grid_outline(grid, given.rigid if given.moving is None else given.moving)[:, 1]
    ideal = with_rows(ideal, *span_around(wanted.clip(shown.min(), shown.max()), ideal.detector.rows))

    maps, _ = _onto(ideal, coarse, habits)
    needed = mapped(maps, outer_corners(ideal.detector)).reshape(-1, 2)
    cropping = Preparation.of(coarse, downsample, needed)
    maps, given = _onto(ideal, cropping.taken, habits)
    return FdkPreparation.after(cropping.resampled(maps, _with_views_apart(given)), ideal, habits)


def _ray_weights(
    resampling: Preparation, ideal: Geometry, habits: FdkHabits, unlit: tuple[int, int] = (0, 0)
) -> RayWeights:
    taken, maps, given = resampling.taken, resampling.maps, resampling.given
    assert maps is not None
    middle, last_row = ideal.detector.center[0], ideal.detector.rows - 1

    def columns_of(lines: np.ndarray) -> np.ndarray:
        """(..., 2): from the middle to where the lines (..., 3) cross the first row and the last."""
        return -(lines[..., 1:2] * [0, last_row] + lines[..., 2:]) / lines[..., :1] - middle

    axis = np.zeros((1, 2))
    if given.moving is not None:
        axis = columns_of(np.cross(given.moving[..., 2], given.moving[..., 3]))
    across = 1 if AxisOrder.upright(taken).transpose else 0  # the stored coordinate, x or y
    edges = np.zeros((2, 3))
    edges[:, across], edges[:, 2] = 1, -_lit_edges(taken, across, unlit)
    sides = np.sort(columns_of(edges @ maps) - axis[:, None], axis=1)  # (views, left or right, row)
    return RayWeights(
        ideal=ideal,
        coverage=Coverage.of(ideal_angles(given), half_fan=FieldOfView.of(taken).half_fan),
        sides=np.array([sides[:, 0].max(axis=0), sides[:, 1].min(axis=0)]),
        axis=None if given.moving is None else axis,
        habits=habits,
    )


def _lit_edges(taken: Acquisition, across: int, unlit: tuple[int, int]) -> np.ndarray:
    """The ideal x or y between which the picture is lit all along."""
    corner, size = [0, 0], list(taken.shape[::-1])
    corner[across], size[across] = unlit[0], size[across] - sum(unlit)
    lit = taken.with_readout((corner[0], corner[1]), (size[0], size[1]))
    return unlit[0] + lit.picture_box(inner=True)[:, across]


def _onto(ideal: Geometry, scan: Acquisition, habits: FdkHabits) -> tuple[np.ndarray, Acquisition]:
    """The maps from `ideal` pixels to stored ones, and the geometry of the resampled scan."""
    rigid = Acquisition(detector=ideal.detector, angles_deg=scan.angles_deg, rigid=ideal.matrices(0)[0])
    if scan.moving is None or not habits.takes_motion:
        return homographies(scan, ideal), replace(rigid, angles_deg=ideal_angles(scan))
    # One map for all views leaves the motion in the geometry, where it is exact.
    for_all = homographies(replace(scan, moving=None), ideal)
    return for_all, replace(rigid, moving=np.linalg.inv(for_all) @ scan.moving)


def _with_views_apart(scan: Acquisition) -> Acquisition:
    order, places, _ = around_the_circle(ideal_angles(scan))
    ramp, nudges = LEAST_GAP_DEG * np.arange(len(scan)), np.empty(len(scan))
    nudges[order] = np.maximum.accumulate(places - ramp) - (places - ramp)
    moving = None if scan.moving is None else turn_matrices(scan.moving, nudges)
    return replace(scan, angles_deg=scan.angles_deg + nudges, moving=moving)
