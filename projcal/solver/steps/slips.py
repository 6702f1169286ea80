"""A marker that comes loose stands in one place up to some view, and in another from then on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from projcal.findings import Finding, warning
from projcal.fitting.descent import step_downhill
from projcal.solver.least_squares.fit import Fit
from projcal.solver.sightings import MIN_SIGHTINGS, Sightings
from projcal.solver.steps.first_guesses import triangulate_markers
from projcal.solver.steps.motion import allow_for_motion
from projcal.solver.steps.motion_checks import NEAR_MISS
from projcal.solver.steps.richer_models import PROOF, dominates, explained, normal_score, with_near_misses
from projcal.solver.steps.robust_fit import refine
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.uncertainty.correlation import with_honest_weights

SLIP_PX, SLIP_RADII = 0.3, 0.05  # a marker's shape and surroundings move its centre by less
SLIP_RESIDUALS = 10.0
MOST_SLIPS = 3
ABRUPT = 4.0  # a jump explains three quarters of a steady creep too, so it must dominate this much more
STANDS_OUT, STRETCH, MOST_OF_TRACK = 3.0, 7, 0.9  # times the medians over so many sightings, in this share
SAME_MOMENT = 2  # views; markers that jump together show that the scanner was knocked
PLACES_TRIED = PROOF + 2  # the score that noise reaches at the best of all views, as rarely as PROOF at one


@dataclass(frozen=True, eq=False)
class Slip:
    """A marker is `size_px` off its former orbit from `view` on. The table's `rows` are its shorter part."""

    name: Any
    view: int
    size_px: float
    rows: np.ndarray

    def finding(self) -> Finding:
        remedy = "The shorter part of its track is left out. Fix it more firmly, or give --drop-markers."
        return warning(
            "marker-moved",
            f"Marker {self.name} moved by {self.size_px:.2g} px at view {self.view}. {remedy}",
            [self.view],
        )


def _best_cut(fit: Fit, marker: int) -> tuple[float, int, float]:
    """The most chi-squared that a jump in one track gains, the sighting from which on, and its size."""
    seen, track = fit.sightings, fit.sightings.tracks[marker]
    rows = np.arange(track.start, track.stop)[fit.used[track]]
    if len(rows) < 2 * MIN_SIGHTINGS:
        return 0.0, 0, 0.0
    slopes = fit.projector.derivatives(seen.view[rows], seen.marker[rows], fit.centers[:, rows]).T
    columns = fit.state.columns.of_marker(marker)
    by_place = slopes[:, -3:] * fit.weights.T[rows, None]
    residuals = fit.residuals.T[rows] - fit.solution.step[columns] @ slopes
    # Sums over the sightings before each cut. A jump of those is as good as one of the others.
    cuts = slice(MIN_SIGHTINGS - 1, -MIN_SIGHTINGS)
    pulls = np.cumsum(by_place @ residuals[..., None], axis=0)[cuts]
    couplings = np.cumsum(by_place @ slopes.swapaxes(1, 2), axis=0)[cuts]
    absorbed = couplings @ fit.without_motion().solution.covariance[np.ix_(columns, columns)]
    stiffness = couplings[..., -3:] - absorbed @ couplings.swapaxes(1, 2)
    jumps = np.linalg.solve(stiffness + 1e-3 * np.median(fit.weights[0, rows]) * np.eye(3), pulls)
    best = int(np.argmax(gains := np.sum(jumps * pulls, axis=(1, 2))))
    first = best + MIN_SIGHTINGS
    at_the_cut = np.linalg.norm(jumps[best, :, 0] @ slopes[first, -3:])
    return float(gains[best]), int(rows[first]), float(at_the_cut)


def _cut_in_two(fit: Fit, row: int) -> Fit:
    """With a further marker for the rest of the track, from sighting `row` on."""
    seen, marker = fit.sightings, fit.sightings.marker[row]
    ids = [*seen.ids[: marker + 1], *seen.ids[marker:]]
    cut = replace(seen, ids=ids, marker=seen.marker + (np.arange(len(seen.marker)) >= row))
    markers = np.insert(fit.state.markers, marker, fit.state.markers[marker], axis=0)
    return replace(fit, sightings=cut, state=replace(fit.state, markers=markers))


def _jump_gain(cut: Fit, row: int) -> float:
    """The chi-squared that it would cost to join the marker of sighting `row` to the one before."""
    marker = cut.sightings.marker[row]
    columns, apart = cut.state.columns.markers[marker - 1 : marker + 1].ravel(), np.c_[-np.eye(3), np.eye(3)]
    covariance = apart @ cut.solution.covariance[np.ix_(columns, columns)] @ apart.T
    return explained(apart @ cut.state.markers[marker - 1 : marker + 1].ravel(), covariance)


def _slip_at(cut: Fit, row: int) -> Slip:
    seen, marker = cut.sightings, cut.sightings.marker[row]
    shorter = seen.tracks[marker - int(seen.counts[marker - 1] < seen.counts[marker])]
    views = seen.view[shorter]
    before, after = (cut.projector.pixels(views, np.full(len(views), own)) for own in (marker - 1, marker))
    size = float(np.sqrt(np.mean(np.sum((after - before) ** 2, axis=0))))
    return Slip(seen.ids[marker], int(seen.view[row]), size, seen.row[shorter])


def _at_one_moment(seen: Sightings, row: int, other: int) -> bool:
    """A jump happened at some time since the sighting before."""
    rows = np.array([row, other])
    return bool(seen.view[rows - 1].max() - seen.view[rows].min() < SAME_MOMENT)


def _stands_out(cut: Fit, row: int) -> bool:
    """Whether the jump is far larger than what its marker strays by otherwise."""
    before, after = cut.sightings.tracks[cut.sightings.marker[row] - 1 :][:2]
    strays = median_filter(cut.residuals[:, before.start : after.stop], (1, STRETCH), mode="mirror")
    return bool(_slip_at(cut, row).size_px > STANDS_OUT * np.quantile(np.hypot(*strays), MOST_OF_TRACK))


def _least_slip_px(fit: Fit) -> float:
    """Where all else fits closely, half as much will do. Left in, such a jump would pass for a drift."""
    radius = fit.sightings.radius
    usual_px = max(SLIP_PX, 0 if radius is None else SLIP_RADII * float(np.median(radius)))
    return float(np.clip(SLIP_RESIDUALS * fit.rms_px, usual_px / 2, usual_px))


def _find_slips(fit: Fit, extent_px: float) -> tuple[list[Slip], bool]:
    """The jumps that noise cannot explain, the clearest first, and whether they are the misfit's cause."""
    seen, cut = fit.sightings, fit
    rows: list[int] = []
    least_px = _least_slip_px(fit)
    for _ in range(MOST_SLIPS):
        opened = with_near_misses(cut, NEAR_MISS * extent_px)
        misses = np.maximum.reduceat(
            opened.squared_misses * opened.used, [own.start for own in cut.sightings.tracks]
        )
        suspects = [marker for marker in np.argsort(-misses)[:8] if misses[marker] > (least_px / 2) ** 2]
        gain, row, size = max((_best_cut(opened, marker) for marker in suspects), default=(0.0, 0, 0.0))
        if size < least_px / 2 or normal_score(gain, 3) < PLACES_TRIED:
            break
        trial = refine(step_downhill(_cut_in_two(opened, row)))
        clear = normal_score(_jump_gain(with_honest_weights(trial), row), 3) > PLACES_TRIED
        if not clear or _slip_at(trial, row).size_px < least_px:
            break
        if any(_at_one_moment(seen, row, other) for other in rows):
            return [], False
        cut, rows = trial, [*rows, row]
    slips = [_slip_at(cut, row) for row in rows]
    stand_out = bool(rows) and all(_stands_out(cut, row) for row in rows)
    return slips, stand_out and dominates(sum(_jump_gain(cut, row) for row in rows) / ABRUPT, cut)


def _kept_rows(seen: Sightings, slips: Sequence[Slip]) -> np.ndarray:
    return np.flatnonzero(~np.isin(seen.row, np.concatenate([slip.rows for slip in slips])))


def without_rows(seen: Sightings, slips: Sequence[Slip]) -> Sightings:
    return seen.take(_kept_rows(seen, slips)) if slips else seen


def _scanner_moved_instead(fit: Fit, rest: Fit, extent_px: float) -> bool:
    """A marker that leaves the frame comes back displaced by a drift, as if it had jumped meanwhile.

    The scanner is the cause if its motion fits the `rest` far better, and the parts that were left out too.
    """
    if fit.state.motion:
        return False
    moving = allow_for_motion(fit, extent_px, asked_for=False)
    left_out = ~np.isin(fit.sightings.row, rest.sightings.row)
    return bool(moving.used[left_out].all()) and typical_miss_px(moving) < typical_miss_px(rest) / 2


def without_slips(fit: Fit, extent_px: float) -> tuple[Fit, tuple[Slip, ...]]:
    """Without the shorter part of each track that jumps, if such jumps explain the residuals."""
    slips, are_the_cause = _find_slips(fit, extent_px)
    if not are_the_cause:
        return fit, ()
    seen = without_rows(fit.sightings, slips)
    state = replace(fit.state, markers=triangulate_markers(seen, fit.state))
    rest = refine(replace(fit, sightings=seen, state=state, weights=np.ones(seen.pixels.shape)))
    return (fit, ()) if _scanner_moved_instead(fit, rest, extent_px) else (rest, tuple(slips))
