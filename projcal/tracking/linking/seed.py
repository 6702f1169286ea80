"""From a short run of spots to one marker's whole orbit, and with it the rate of turning."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from projcal.fitting.track_equations import TERMS, sinusoid_basis, track_design
from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates
from projcal.tracking.linking.fragments import RUN_LENGTH
from projcal.tracking.linking.orbits import MIN_DEPTH, Orbits

TURNS = np.geomspace(0.15, 8, 40)  # how often the stage may turn in one scan
MAX_STEP_RAD = 2 * np.pi / 3  # the most from view to view that cannot be mistaken for another rate
ZOOMS, RATES_PER_ZOOM = 5, 13  # each zoom narrows the search for the rate sixfold
WELL_SEEN_SHARE = 0.6  # of the views; a marker that shows in fewer hardly tells the rate
ABOUT_A_TURN = np.linspace(0.93, 1.04, RATES_PER_ZOOM)
MANY_STEPS = 20  # with fewer, a turn that ends one step short is not within ABOUT_A_TURN
STEP_TOLERANCE = np.array([0.997, 1.003])
PERSPECTIVE_PRIOR = 0.2  # a marker's distance from the axis, over sod, is of this order or less
SWING_PRIOR = 3  # and its swing is less than so many frames
# Rough centres scatter about an orbit by less than this share of their radius, or of the frame.
MAX_SCATTER_RADII, MAX_SCATTER_FRAMES = 0.5, 0.012
STRANGER_CHANCE = 0.1  # of finding some other spot in a gate, up to which the gate is trusted
NEARLY_SHARPEST = 1.5
MIN_TRAVEL_SCATTERS = 20  # dirt that jitters in its place fits any rate
# With no more, a marker that leaves the frame shows in too few for a full run, and a helix fits anything.
FEW_VIEWS = 24
NO_TRAVEL = np.zeros(0)
LEAST_TRAVEL = 0.05  # of the frame; a seed without travel grows under less
TRAVEL_ASIDE = 0.03  # of that along the axis, for a detector that is turned a little
HELICAL_WITNESSES = 2  # spots beyond its run that a helical seed needs, for its further unknowns
HELICAL_SCATTER = 0.5  # of that of the circular seed


class Seed(NamedTuple):
    orbits: Orbits  # of one marker
    members: np.ndarray  # the spots on it
    scatter: float  # their deviation from it, in pixels


def grow_seed(spots: Candidates, run: np.ndarray) -> Seed | None:
    """Extend `run` by the spots that its orbit predicts sharply, or None if it is no orbit."""
    free = _grow(spots, run, TURNS) if len(run) >= RUN_LENGTH else None
    seeds = [free] if free else []
    if free is None or len(free.members) < WELL_SEEN_SHARE * len(spots.frames):
        usual = (_grow(spots, run, turns) for turns in usual_turns(spots))
        # With several rates on offer, one more spot may be chance.
        seeds += [seed for seed in usual if seed and len(seed.members) > len(run) + 1]
    return max(seeds, key=lambda seed: len(seed.members), default=None)


def grow_seeds(spots: Candidates, run: np.ndarray) -> Iterator[Seed]:
    """The seed of a circular scan, after that of a helical one if that is clearly the better."""
    circular = grow_seed(spots, run)
    is_good = (
        circular
        and len(circular.members) > WELL_SEEN_SHARE * len(spots.frames)
        and _is_tight(spots, circular)
    )
    if (
        not is_good
        and len(spots.frames) > FEW_VIEWS
        and (helical := _grow(spots, run, TURNS, _travel_prior(spots, run)))
    ):
        assert helical.orbits.travel is not None
        travels = np.linalg.norm(helical.orbits.travel) * np.ptp(spots.positions) > LEAST_TRAVEL * min(
            spots.shape
        )
        is_long = len(helical.members) > len(run) + HELICAL_WITNESSES
        if travels and is_long and (circular is None or helical.scatter < HELICAL_SCATTER * circular.scatter):
            yield helical
    if circular:
        yield circular


def _is_tight(spots: Candidates, seed: Seed) -> bool:
    return seed.scatter < 2 * ROUGH_ERROR * float(np.median(spots.radius[seed.members]))


def _travel_prior(spots: Candidates, run: np.ndarray) -> np.ndarray:
    """(2,): the deviation of the travel in x and y. The axis lies about square to the wider swing."""
    along = np.argmin(np.ptp(spots.xy[run], axis=0))
    return np.where(np.arange(2) == along, 1, TRAVEL_ASIDE) * 2 * max(spots.shape) / np.ptp(spots.positions)


def usual_turns(spots: Candidates) -> list[np.ndarray]:
    """Narrow ranges about one turn and two, with or without a last view that repeats the first."""
    steps = np.ptp(spots.positions) / spots.usual_gap
    ranges = [ABOUT_A_TURN] if steps > MANY_STEPS else [steps / (steps + 1) * STEP_TOLERANCE, STEP_TOLERANCE]
    return [turns * shares for turns in (1, 2) for shares in ranges]


def _grow(
    spots: Candidates, run: np.ndarray, turns: np.ndarray, travel_std: np.ndarray = NO_TRAVEL
) -> Seed | None:
    """Fit an orbit within the range of `turns`, and add the spots on it, for as long as there are more."""
    rates = 2 * np.pi * turns / np.ptp(spots.positions)
    rates = rates[rates * spots.usual_gap < MAX_STEP_RAD]
    if not len(rates):
        return None
    radius, frame_px = np.median(spots.radius[run]), max(spots.shape)
    members, rough_error = run, ROUGH_ERROR * radius
    scatter = rough_error / 3  # hopeful, so that the priors barely bend the first fit
    for _ in range(len(spots.frames)):
        times, xy = spots.positions[spots.view[members]], spots.xy[members]
        orbit, misfit = _fit_orbit(times, xy, rates, scatter, frame_px, travel_std)
        scatter = np.sqrt((misfit + rough_error**2) / max(xy.size - TERMS - len(travel_std), 2))
        if scatter > max(MAX_SCATTER_RADII * radius, MAX_SCATTER_FRAMES * frame_px):
            return None
        leverage = _leverage(
            orbit, spots, members, scatter, travel_std, rate_std=min(orbit.rate, np.ptp(rates) / 4)
        )
        gate = GATE * np.sqrt(max(scatter, rough_error) ** 2 + scatter**2 * leverage)
        grown = _in_narrow_gates(spots, orbit, radius, gate, members)
        if len(grown) <= len(members):
            break
        members = grown
    travel = np.linalg.norm(np.ptp(spots.xy[members], axis=0))
    believed = len(members) > len(run) and travel > MIN_TRAVEL_SCATTERS * scatter
    return Seed(orbit, members, scatter) if believed else None


def _in_narrow_gates(
    spots: Candidates, orbit: Orbits, radius: np.ndarray, gate: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The spots within `gate` (views,) of `orbit`, in those views where a stranger is unlikely there."""
    trusted = np.sqrt(STRANGER_CHANCE * spots.area_per_spot / np.pi)
    predicted, _ = orbit.predict(spots.positions)
    # Where every gate is too wide to trust, the sharpest predictions still get their chance.
    untried = spots.in_view(predicted, radius).ravel()
    untried[spots.view[members]] = False
    widest = max(trusted, NEARLY_SHARPEST * gate[untried].min(initial=np.inf))
    found = spots.nearest(predicted, radius, np.where(gate > widest, 0, gate)[:, None])
    return found[found >= 0]


def _fit_orbit(
    times: np.ndarray,
    xy: np.ndarray,
    rates: np.ndarray,
    scatter: float,
    frame_px: int,
    travel_std: np.ndarray,
) -> tuple[Orbits, float]:
    """The best orbit and its sum of squared misses. At a given rate the problem is linear."""
    mean = xy.mean(axis=0)
    seen = xy - mean
    prior = scatter / np.array([SWING_PRIOR * frame_px] * 6 + [PERSPECTIVE_PRIOR] * 2 + [*travel_std])
    by_travel = np.kron(times[:, None], np.eye(2)[:, : len(travel_std)])
    for _ in range(ZOOMS):
        basis = sinusoid_basis(rates[:, None] * times)
        design = np.dstack(
            [track_design(basis, seen), np.broadcast_to(by_travel, (len(rates), *by_travel.shape))]
        )
        normal = design.swapaxes(1, 2) @ design + np.diag(prior**2)
        terms = np.linalg.solve(normal, (seen.ravel() @ design)[..., None])[..., 0]
        # Rows for x, y and depth, whose constant is 1; columns for sine, cosine and constant.
        sinusoids = np.c_[terms[:, :TERMS], np.ones(len(rates))].reshape(-1, 3, 3)
        numerators, depth = np.split(basis @ sinusoids.swapaxes(1, 2), [2], axis=2)
        numerators += (terms[:, TERMS:] @ by_travel.T).reshape(numerators.shape)
        misfit = ((numerators / np.maximum(depth, MIN_DEPTH) - seen) ** 2).sum(axis=(1, 2))
        best = int(np.argmin(misfit + ((terms * prior) ** 2).sum(axis=1)))
        rate = rates[best]
        rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], RATES_PER_ZOOM)
    uncentre = np.array([[1, 0, mean[0]], [0, 1, mean[1]], [0, 0, 1]])
    sine, cosine, (x, y, _) = (uncentre @ sinusoids[best]).T
    orbit = Orbits(
        rate=rate,
        swing=cosine - 1j * sine,
        amplitudes=np.ones(1, complex),
        hubs=np.array([[x, y]]),
        travel=np.append(terms[best, TERMS:], 0) if len(travel_std) else None,
    )
    return orbit, misfit[best]


def _leverage(
    orbit: Orbits,
    spots: Candidates,
    members: np.ndarray,
    scatter: float,
    travel_std: np.ndarray,
    *,
    rate_std: float,
) -> np.ndarray:
    """Per view, the variance of the prediction over that of one spot."""
    frame_px = max(spots.shape)
    swing_std, hub_std = [frame_px, frame_px, PERSPECTIVE_PRIOR] * 2, [frame_px] * 2
    amplitude_std = [0, 0]  # the swing of a single orbit stands for it
    in_depth = [0] * bool(len(travel_std))
    prior_std = np.array([rate_std, *swing_std, *amplitude_std, *hub_std, *travel_std, *in_depth])
    jacobian = orbit.jacobian(spots.positions, np.zeros(len(spots.positions), int)) * prior_std
    known = jacobian[spots.view[members]].reshape(-1, len(prior_std))
    covariance = np.linalg.inv(known.T @ known + scatter**2 * np.eye(len(prior_std)))
    return np.abs(np.vecdot(jacobian @ covariance, jacobian).sum(axis=1))  # rounding can turn its sign
