"""The angle that each view's markers show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from projcal.fitting.robust import cauchy_weights
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import DRIFT, STAGE, ScannerMotion

OFF_PX = 0.5  # an angle that moves the markers by less counts as the scanner's motion
OUTLYING = 6.0  # times the scatter of the other views
EXPLAINED = 3.0  # by which the misses must shrink in the views that get another angle
FREE_DEG = 10.0  # a prior that no angle feels
SEARCH_DEG = 2.0
FAR_PX = 1.0  # a view that is missed by more, and by far more than the others, is searched for all round
RIVALS, RIVAL_DEG = 2, 16.0  # a row of markers looks much the same from two angles, at least so far apart
NEWTON_STEPS = 4
OFTEN_TOO_LONG = 0.2  # of the steps
ANGLE = STAGE.index("angle")


def with_ticks(fit: Fit, ticks: np.ndarray) -> Fit:
    return replace(fit, sightings=replace(fit.sightings, ticks=ticks))


def with_free_angles(fit: Fit) -> Fit:
    """With each view's angle as an unknown, beside any other motion."""
    if fit.state.motion:
        return replace(fit, stage_variance=np.where(STAGE.mask(["angle"]), FREE_DEG**2, fit.stage_variance))
    views, nothing = len(fit.sightings.ticks), np.zeros((len(DRIFT), 0))
    motion = ScannerMotion(np.zeros((views, len(STAGE))), nothing, np.zeros((0, views)), 1.0)
    variance = STAGE.vector(angle=FREE_DEG**2)
    return replace(
        fit, state=replace(fit.state, motion=motion), stage_variance=variance, drift_variance=nothing
    )


def counted_from(fit: Fit, ticks: np.ndarray) -> Fit:
    """The same projections of a moving scanner, with its angle errors counted from other `ticks`."""
    motion, old = fit.state.motion, fit.sightings.ticks
    assert motion is not None
    stage = motion.stage.copy()
    stage[:, ANGLE] += fit.values["angle_step"] * (old - ticks)
    stage[:, STAGE.index("stage_z")] += (fit.state.stage_travel(old) - fit.state.stage_travel(ticks))[2]
    return with_ticks(replace(fit, state=replace(fit.state, motion=replace(motion, stage=stage))), ticks)


def own_ticks(fit: Fit) -> np.ndarray:
    """The fitted angles, in steps."""
    return fit.projector.angles_deg() / fit.values["angle_step"]


def by_view(fit: Fit, values: np.ndarray) -> np.ndarray:
    return np.bincount(fit.sightings.view, values, len(fit.sightings.ticks))


def step_slopes(fit: Fit) -> np.ndarray:
    """(2, n): pixels per step."""
    seen = fit.sightings
    return (
        fit.values["angle_step"] * fit.projector.motion_derivatives(seen.view, seen.marker, ("angle",))[:, 0]
    )


def view_misses_px(fit: Fit) -> np.ndarray:
    """(views,): how far most of a view's markers are missed. NaN for a view without any."""
    view, counts = fit.sightings.view, np.bincount(fit.sightings.view, minlength=len(fit.sightings.ticks))
    ordered = np.append(fit.squared_misses[np.lexsort((fit.squared_misses, view))], 0)
    return np.where(counts > 0, np.sqrt(ordered[np.cumsum(counts) - counts + counts // 2]), np.nan)


def _descended(fit: Fit) -> Fit:
    """Each view at the nearby angle that suits it best, for the geometry as it is."""
    for _ in range(NEWTON_STEPS):
        knee = np.nan_to_num(2 * view_misses_px(fit))[fit.sightings.view] ** 2 + 1e-12
        weights, slopes = cauchy_weights(fit.squared_misses, knee), step_slopes(fit)
        pull, stiffness = (
            by_view(fit, weights * np.sum(slopes * by, axis=0)) for by in (fit.residuals, slopes)
        )
        # Where all markers turn round together, a view's angle hardly shows.
        change = pull / (stiffness + 0.01 * stiffness.mean())
        fit = with_ticks(fit, fit.sightings.ticks + change * np.isfinite(view_misses_px(fit)))
    return fit


def _searched(fit: Fit, views: np.ndarray) -> Iterator[Fit]:
    """These `views` at the best of the angles all round, and then at the next best."""
    seen, step = fit.sightings, abs(fit.values["angle_step"])
    rows = np.flatnonzero(views[seen.view])
    offsets = np.arange(-180, 180, SEARCH_DEG) / step
    coarseness = np.radians(SEARCH_DEG) * fit.state.orbit_radii.max() / 2
    costs = np.zeros((len(offsets), len(views)))
    for cost, offset in zip(costs, offsets, strict=True):
        at = with_ticks(fit, seen.ticks + offset).projector.pixels(seen.view[rows], seen.marker[rows])
        squares = np.sum((at - seen.pixels[:, rows]) ** 2, axis=0)
        cost += np.bincount(seen.view[rows], np.log1p(squares / coarseness**2), len(views))
    for _ in range(RIVALS):
        best = offsets[np.argmin(costs, axis=0)]
        yield with_ticks(fit, seen.ticks + views * best)
        costs[np.abs(offsets[:, None] - best) * step < RIVAL_DEG] = np.inf


def at_best_angles(fit: Fit) -> Fit:
    """Each view at the angle that suits its markers best, for the geometry as it is."""
    near = _descended(fit)
    misses = view_misses_px(near)
    if np.isnan(misses).all():
        return fit
    if (far := misses > max(FAR_PX, OUTLYING * np.nanquantile(misses, 0.25))).any():
        for other in map(_descended, _searched(near, far)):
            better = view_misses_px(other) < view_misses_px(near) / EXPLAINED
            near = with_ticks(fit, np.where(better, other.sightings.ticks, near.sightings.ticks))
    turn, known = 360 / abs(fit.values["angle_step"]), np.flatnonzero(np.isfinite(misses))
    offsets = np.unwrap((near.sightings.ticks - fit.sightings.ticks)[known], period=turn)
    offsets -= turn * np.round(np.median(offsets) / turn)
    return with_ticks(fit, fit.sightings.ticks + np.interp(np.arange(len(misses)), known, offsets))


def by_shortest_steps(fit: Fit) -> Fit:
    """With frames repeated, a step of nearly half a turn fits every other one. The stage took no such way."""
    known, ticks = np.flatnonzero(np.isfinite(view_misses_px(fit))), fit.sightings.ticks
    angles = fit.values["angle_step"] * ticks[known]
    if np.mean(np.abs(np.diff(angles) / np.diff(known)) > 180) < OFTEN_TOO_LONG:
        return fit
    angles = np.unwrap(angles, period=360)
    step, every = np.polyfit(known, angles, 1)[0], np.arange(len(ticks))
    fit = replace(fit.without_prior("angle_step"), state=fit.state.with_value("angle_step", step))
    return with_ticks(fit, every + np.interp(every, known, angles / step - known))


def may_be_mistimed(fit: Fit) -> bool:
    """Whether any view is missed by much, and another angle for it would help."""
    before = view_misses_px(fit)
    if not (off := before > OFF_PX / 2).any():
        return False
    return bool((view_misses_px(at_best_angles(fit))[off] < before[off] / 2).any())
