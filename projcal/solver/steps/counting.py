"""How many whole steps the stage had taken by each view: the likeliest path through all views at once.

A view's own markers may say little, or nothing. Its neighbours help, and so does what the stage is seen to
do elsewhere, such as to take every frame twice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.quantiles import quantile
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.weighing import NOISE_FLOOR_PX
from projcal.solver.steps.view_angles import by_view, with_ticks

# Costs are negative logarithms of probabilities.
ONE_SIGHTING = 10.0  # the most that it weighs: less than two rare faults, since it may be a stray
CERTAIN = 3.0  # by which any other count must cost more
BACK, STAY, ON, LEAP = KINDS = range(4)  # of the move from one view to the next
ASSUMED_MOVES = 0.1  # of each kind after each kind, beside those that are seen
LEAPS = 5  # among which a leap's probability is shared
REACH, REACH_DEG = 24, 150.0  # from the first guess; a whole turn would look the same
USUAL_MISS = 0.75  # a quantile of the misses
FITS = 3.0  # times that; a larger miss says nothing, however large, since a drift may be its cause


class Counted(NamedTuple):
    counts: np.ndarray  # (views,)
    is_certain: np.ndarray


def count_steps(fit: Fit, known: np.ndarray, step: float) -> Counted:
    """The ticks of `fit` lie whole numbers of `step` apart in the views `known`, and else are guessed."""
    origin = fit.sightings.ticks[known[0]]
    guess = np.round((fit.sightings.ticks - origin) / step)
    reach = min(REACH, max(1, int(REACH_DEG / abs(step * fit.values["angle_step"]))))
    counts = guess[:, None] + np.arange(-reach, reach + 1)
    misfit = _misfit(fit, origin + step * counts)
    # A drift can make a rigid geometry prefer a wrong count, but does not spoil the steps that are known.
    misfit[known] = np.where(counts[known] == guess[known, None], 0, np.inf)
    moves = _kind(counts[1:, None] - counts[:-1, :, None])  # (views - 1, from, to)
    tally = _tally_of_moves(guess, known)
    first, after = _as_costs(tally.sum(axis=0)), _as_costs(tally)
    costs = _costs_so_far(misfit, moves, first, after) + _costs_to_come(misfit, moves, after)
    costs = costs.min(axis=1)
    least, second = np.sort(costs, axis=1).T[:2]
    return Counted(counts[np.arange(len(counts)), costs.argmin(axis=1)], second - least > CERTAIN)


def _kind(steps: np.ndarray) -> np.ndarray:
    return np.where(np.abs(steps) <= 1, STAY + steps, LEAP).astype(np.int8)


def _misfit(fit: Fit, ticks: np.ndarray) -> np.ndarray:
    """(views, candidates): the cost of each view's sightings at each of its `ticks`."""
    seen = fit.sightings
    noise = (
        np.ones(len(seen.view)) if seen.sigma is None else np.maximum(seen.sigma / np.median(seen.sigma), 1)
    )
    usual = quantile((fit.squared_misses / noise**2)[fit.used], USUAL_MISS)
    worst = FITS**2 * (usual + NOISE_FLOOR_PX**2) * noise**2
    shares = (np.minimum(with_ticks(fit, own).squared_misses / worst, 1) for own in ticks.T)
    # Under a drift, one or two of many markers may fit any angle.
    half = by_view(fit, np.ones(len(seen.view))) / 2
    return ONE_SIGHTING * np.transpose([np.minimum(by_view(fit, own), np.ceil(half)) for own in shares])


def _tally_of_moves(counts: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(kinds, kinds): how often a move is followed by another."""
    kinds, tally = _kind(np.diff(counts[known])), np.full((len(KINDS), len(KINDS)), ASSUMED_MOVES)
    in_a_row = known[2:] - known[:-2] == 2
    np.add.at(tally, (kinds[:-1][in_a_row], kinds[1:][in_a_row]), 1)
    return tally


def _as_costs(tally: np.ndarray) -> np.ndarray:
    return np.log(tally.sum(axis=-1, keepdims=True) / tally * np.where(np.equal(KINDS, LEAP), LEAPS, 1))


def _costs_so_far(misfit: np.ndarray, moves: np.ndarray, first: np.ndarray, after: np.ndarray) -> np.ndarray:
    """(views, kind of the last move, candidates): of the cheapest path that leads there."""
    costs = np.zeros((len(misfit), len(KINDS), misfit.shape[1]))
    costs[0] = misfit[0] + first[:, None]
    for view, move in enumerate(moves):
        leaving = (costs[view][:, None] + after[..., None]).min(axis=0)
        for kind in KINDS:
            arriving = np.where(move == kind, leaving[kind][:, None], np.inf).min(axis=0)
            costs[view + 1, kind] = arriving + misfit[view + 1]
    return costs


def _costs_to_come(misfit: np.ndarray, moves: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Likewise, of the cheapest path from there to the last view."""
    costs = np.zeros((len(misfit), len(KINDS), misfit.shape[1]))
    for view in reversed(range(len(moves))):
        onward = costs[view + 1] + misfit[view + 1]
        by_move = np.array(
            [np.where(moves[view] == kind, onward[kind], np.inf).min(axis=1) for kind in KINDS]
        )
        costs[view] = (after[..., None] + by_move).min(axis=1)
    return costs
