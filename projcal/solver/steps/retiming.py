"""From a start that assumes even steps to each view's own angle."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from projcal.errors import SolveError
from projcal.fitting.descent import descend
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.options import Options
from projcal.solver.sightings import MIN_SIGHTINGS, Sightings
from projcal.solver.steps.first_guesses import placed
from projcal.solver.steps.jumps import hidden_jump
from projcal.solver.steps.passes import with_all_passes
from projcal.solver.steps.robust_fit import refine
from projcal.solver.steps.start import (
    CLEARLY_BETTER,
    CONVINCING_MISS,
    RIGHT_STEP,
    find_start,
    typical_miss_px,
)
from projcal.solver.steps.timing import Timing, judge_timing
from projcal.solver.steps.view_angles import (
    at_best_angles,
    by_shortest_steps,
    counted_from,
    may_be_mistimed,
    own_ticks,
    view_misses_px,
    with_free_angles,
    with_ticks,
)

PARTS = ((0, 0.5), (0.5, 1), (0.25, 0.75), (0, 0.3), (0.7, 1), (0.35, 0.65))  # of the scan; one may be even
REPEATS = (2, 3)  # with so many frames at each angle, the first ones are even
EFFORT_PER_PART = 2  # on a part with even steps, the first attempts succeed
MOST_VIEWS = 0.75
FARTHER = 10.0  # times the usual room for an angle


def _usual_miss_px(fit: Fit) -> float:
    misses = view_misses_px(fit)
    return float(np.quantile(misses[np.isfinite(misses)], MOST_VIEWS))


def _starts_on_parts(seen: Sightings, options: Options) -> Iterator[Fit]:
    stretches = seen.view.min() + np.ptp(seen.view) * np.array(PARTS)
    in_stretch = [(seen.view >= first) & (seen.view <= last) for first, last in stretches]
    for chosen in (*(seen.view % repeats == 0 for repeats in REPEATS), *in_stretch):
        part = seen.take(np.flatnonzero(chosen))
        if (long := part.counts > 2 * MIN_SIGHTINGS).sum() >= 2:
            with suppress(SolveError):
                yield find_start(part.of_markers(long), options, effort=EFFORT_PER_PART)


def _on_whole_scan(part: Fit, seen: Sightings) -> Fit:
    """The markers of a start on a `part` of the scan, with all their sightings."""
    whole = seen.of_markers(np.array([name in part.sightings.ids for name in seen.ids]))
    return Fit(sightings=whole, state=part.state, weights=np.ones(whole.pixels.shape), priors=part.priors)


def find_timing(start: Fit, seen: Sightings, options: Options, extent_px: float) -> Timing | None:
    """The ticks that the tracks `seen` show, if the even step fails. A list of angles is taken as it is."""
    even = placed(start, seen)
    if options.angles_deg is not None or np.isnan(view_misses_px(even)).all():
        return None
    is_rough = _usual_miss_px(even) > RIGHT_STEP * extent_px
    best = even
    if is_rough or may_be_mistimed(even):
        best = at_best_angles(even)
    elif (jump := hidden_jump(start)) is not None:
        best = _with_jump(even, jump)
    if joined := with_all_passes(best, extent_px):
        best = at_best_angles(joined)
    if best is even:
        return None
    parts = _starts_on_parts(seen, options)
    while is_rough and _usual_miss_px(best) > CONVINCING_MISS * extent_px and (part := next(parts, None)):
        other = at_best_angles(placed(part, with_ticks(even, _ticks_by(part, seen)).sightings))
        if _usual_miss_px(other) < CLEARLY_BETTER * _usual_miss_px(best):
            best = other
    free = refine(with_free_angles(by_shortest_steps(best).without_prior("angle_step")))
    free = _with_strays_heard(free)
    # With a better geometry, a view that had settled at a false angle finds its own.
    again = at_best_angles(with_ticks(free.without_motion(), own_ticks(free)))
    return judge_timing(even, refine(with_free_angles(again)))


def _with_jump(even: Fit, jump: np.ndarray) -> Fit:
    """The step and the markers have taken it up, so they must give it back before any sighting is judged."""
    jumped = with_ticks(even.without_prior("angle_step"), even.sightings.ticks + jump)
    return refine(descend(jumped.reweighted(refine(even).weights)))


def _with_strays_heard(free: Fit) -> Fit:
    """An even step can absorb a pause, and the few sightings that tie its sides together pass for strays."""
    if free.used.all():
        return free
    loose = replace(free, stage_variance=free.stage_variance * FARTHER**2)
    other = refine(descend(loose.reweighted(np.array(free.rms_px**-2)), steps=100))
    return other if typical_miss_px(other) < typical_miss_px(free) / 2 else free


def _ticks_by(part: Fit, seen: Sightings) -> np.ndarray:
    return at_best_angles(_on_whole_scan(part, seen)).sightings.ticks


def with_measured_angles(fit: Fit) -> Fit:
    """Each view's angle as an unknown again, so that the other deviations allow for it."""
    step = fit.values["angle_step"]  # it is now only the unit of the angles
    free = refine(with_free_angles(replace(fit, priors=fit.priors | {"angle_step": Prior(step, 1e-7)})))
    return counted_from(free, own_ticks(free))
