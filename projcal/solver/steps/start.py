"""A first geometry from the tracks alone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from projcal.errors import SolveError
from projcal.fitting.descent import descend
from projcal.fitting.robust import cauchy_weights
from projcal.geometry.parameters import SHIFTS
from projcal.quantiles import quantile
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.weighing import NOISE_FLOOR_PX
from projcal.solver.options import Options
from projcal.solver.sightings import SAMPLE, Sightings
from projcal.solver.steps.angle_step import step_candidates
from projcal.solver.steps.first_guesses import (
    closed_form_state,
    in_pieces,
    placed,
    weak_perspective_state,
)
from projcal.solver.steps.helix import HELIX, common_velocity, is_helical, levelled, with_helix
from projcal.solver.steps.tilt import TILT_PRIOR_DEG, tilt_prior

START_TRACKS = 16  # the longest ones, on which a start is tried
CONVINCING_MISS = 1.5e-3  # misses, over the tracks' extent, that no false minimum was seen to reach
RIGHT_STEP = 0.015  # noise or motion may keep a start from convincing; a wrong step misses by more
CLEARLY_BETTER = 0.7  # of the best miss so far, for a later step: an alias of the right one does as well
FAR_BEHIND = 2.0  # times the miss at an earlier step: further attempts at this one are a waste
EXPECTED_STEP_SPREAD = 0.05  # a given step only guides the start, so that the tracks can contradict it
EDGE_ON_DEG = 80.0  # a detector that is slanted or tilted by more does not face the source
WIDEST_SHIFT_FRAMES, WIDEST_SLANT_DEG = 20.0, 30.0  # priors that no real scanner feels
HELICAL_MISS = 0.3  # of that of a circular scan, which a drift does not reach
BELOW_MEDIAN = 0.45
KNEE_MEDIANS_SQUARED = 4.0  # a sighting that misses by twice the median counts half


def loose_priors(sightings: Sightings) -> dict[str, Prior]:
    """The tilt's prior, and bounds that keep the equations regular for a parallel beam."""
    anywhere = Prior(0.0, WIDEST_SHIFT_FRAMES * max(sightings.detector.columns, sightings.detector.rows))
    return {"tilt": Prior(0.0, TILT_PRIOR_DEG), "slant": Prior(0.0, WIDEST_SLANT_DEG)} | dict.fromkeys(
        SHIFTS, anywhere
    )


def typical_miss_px(fit: Fit) -> float:
    """Just below the median, so that it holds where half of each track is another marker's."""
    return float(np.sqrt(quantile(fit.squared_misses, BELOW_MEDIAN)))


def _settle(seen: Sightings, state: State, priors: dict[str, Prior]) -> Fit:
    """A robust fit from afar: the scale of its weights shrinks with the misses."""

    def loosely_weighted(fit: Fit) -> Fit:
        squares = fit.squared_misses
        variance = quantile(squares, 0.5) + NOISE_FLOOR_PX**2
        return fit.reweighted(cauchy_weights(squares, KNEE_MEDIANS_SQUARED * variance) / variance)

    fit = Fit(sightings=seen, state=state, weights=np.ones(seen.pixels.shape), priors=priors)
    return descend(fit, steps=40, converged=1.0, reweigh=loosely_weighted)


def for_its_beam(start: Fit) -> Fit:
    """Under a steep beam the detector may face the source, and the usual prior would hold its tilt back."""
    prior, slant = tilt_prior(start), start.values["slant"]
    if prior.std == TILT_PRIOR_DEG:
        return start
    facing = start.state.with_value("tilt", prior.mean)
    states = start.state, facing, facing.with_value("slant", -slant)
    return min(
        (_settle(start.sightings, state, start.priors | {"tilt": prior}) for state in states),
        key=typical_miss_px,
    )


def steps_to_try(sightings: Sightings, options: Options) -> Iterator[tuple[float, bool]]:
    """Steps to try, and whether the user gave each."""
    if options.angles_deg is not None:
        yield 1.0, True
        return
    if "angle_step" in options.fix:
        yield options.fix["angle_step"], True
    elif options.step_hint:
        yield options.step_hint, False
    for step in step_candidates(sightings):
        yield step, False


def _attempts(seen: Sightings, step: float, priors: dict[str, Prior]) -> Iterator[Fit]:
    plain = weak_perspective_state(seen, step)
    yield (circular := _settle(seen, plain, priors))
    if is_helical(seen, float(np.hypot(*(velocity := common_velocity(seen, step))))):
        helical = _settle(
            seen, with_helix(weak_perspective_state(levelled(seen, velocity), step), seen, velocity), priors
        )
        is_better = typical_miss_px(helical) < HELICAL_MISS * typical_miss_px(circular)
        if is_better and is_helical(seen, helical.state.extensions[HELIX].coefficients.item()):
            yield helical
    pieces = in_pieces(seen)
    yield _settle(
        seen, placed(_settle(pieces, weak_perspective_state(pieces, step), priors), seen).state, priors
    )
    yield _settle(seen, plain.with_value("perspective", -plain.values["perspective"]), priors)
    yield _settle(seen, closed_form_state(seen, step, 0.0), priors)


def find_start(sightings: Sightings, options: Options, *, effort: int | None = None) -> Fit:
    """The best of several starts, fitted to a sample of the sightings. The first convincing one wins.

    An `effort` limits the steps that are tried, and the attempts at each.
    """
    longest = np.sort(np.argsort(-sightings.counts, kind="stable")[:START_TRACKS])
    seen = sightings.take(np.unique(sightings.sample(SAMPLE)[longest]))
    extent = np.median(seen.spreads())
    best, best_miss = None, np.inf
    for step, given in islice(steps_to_try(sightings, options), effort):
        priors = loose_priors(seen) | (
            {"angle_step": Prior(step, EXPECTED_STEP_SPREAD * step)} if given else {}
        )
        earlier_miss, to_beat = best_miss, CLEARLY_BETTER * best_miss
        try:
            for attempt, fit in enumerate(islice(_attempts(seen, step, priors), effort)):
                miss = typical_miss_px(fit)
                if attempt and miss > FAR_BEHIND * best_miss and best_miss == earlier_miss:
                    break
                if miss < to_beat and _is_physical(fit.state):
                    best, best_miss, to_beat = fit, miss, miss
                if best and best_miss < CONVINCING_MISS * extent:
                    return best
        except (np.linalg.LinAlgError, SolveError):
            continue
        if best and best_miss < RIGHT_STEP * extent:
            break
    if best is None:
        raise SolveError(
            "The tracks are not those of markers on a turning stage. Check that each track follows one "
            "marker, and that the frames are in the order in which they were taken."
        )
    return best


def _is_physical(state: State) -> bool:
    """Whether the detector faces the source, and most markers clear the source."""
    clearance = abs(state.values["perspective"]) * np.median(state.orbit_radii)
    return bool(np.abs(state.values.take("slant", "tilt")).max() < EDGE_ON_DEG and clearance < 1)
