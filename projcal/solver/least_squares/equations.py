"""Normal equations, with each view's own unknowns eliminated."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from projcal.fitting.descent import LEAST_DAMPING
from projcal.solver.least_squares.objective import Objective, precision_of
from projcal.solver.least_squares.unknowns import DRIFT, MOVES, STAGE, VALUES

BLOCK = 4096  # sightings whose derivatives are held at once: they stay in the cache


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations of the sightings alone; the last column is the right-hand side.

    Attributes
    ----------
    shared : (columns, columns + 1) array
    own : (views, STAGE, STAGE) array
    coupling : (views, STAGE, columns + 1) array
        A rigid scanner's views have no unknowns of their own, and then these two are empty.
    """

    shared: np.ndarray
    own: np.ndarray
    coupling: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """A Gauss-Newton step, the gain in chi-squared that it promises, and the covariances."""

    step: np.ndarray
    covariance: np.ndarray
    gain: float
    stage_step: np.ndarray | None = None
    stage_covariance: np.ndarray | None = None  # (views, STAGE, STAGE), for fixed shared unknowns
    stage_response: np.ndarray | None = None  # (views, STAGE, columns)


def _as_slice(views: np.ndarray) -> slice | np.ndarray:
    """Rising `views` as a slice if they have no gap: that is updated in place, with no copy."""
    return slice(views[0], views[-1] + 1) if views[-1] - views[0] + 1 == len(views) else views


def linearize(fit: Objective, residuals: np.ndarray) -> Equations:
    seen, motion, columns, projector = fit.sightings, fit.state.motion, fit.state.columns, fit.projector
    views, common = len(seen.ticks) if motion else 0, columns.common
    shared, own = np.zeros((columns.size + 1, columns.size + 1)), np.zeros((views, len(STAGE), len(STAGE)))
    coupling = np.zeros((views, len(STAGE), columns.size + 1))
    # A sighting's row holds the common unknowns, its own marker, and a tail of drift and residual.
    drifting = fit.drift_variance.any(axis=1)
    tail = np.append(columns.drift[drifting], columns.size)
    tail_coupling, used = np.zeros((views, len(STAGE), len(tail))), np.flatnonzero(fit.used)
    for start in range(0, len(used), BLOCK):
        rows = used[start : start + BLOCK]
        view, marker = seen.view[rows], seen.marker[rows]
        parts = [
            projector.derivatives(view, marker, fit.centers[:, rows]),
            residuals.take(rows, axis=1)[:, None],
        ]
        root = np.sqrt(fit.weights.take(rows, axis=1))[:, None]
        if motion:
            moves = projector.motion_derivatives(view, marker)
            drifts = moves[:, np.array(MOVES.at(*DRIFT))[drifting], None] * motion.basis[:, view]
            parts.insert(1, drifts.reshape(2, -1, len(rows)))
            stage = np.ascontiguousarray((moves[:, MOVES.at(*STAGE)] * root).T)
        block = np.concatenate(parts, axis=1)
        block *= root
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(marker)) + 1), len(rows)]):
            track = slice(first, last)
            places = np.concatenate([columns.of_marker(marker[first]), tail])
            across, down = block[:, :, track]
            shared[places[:, None], places] += across @ across.T + down @ down.T
            if motion:
                at = _as_slice(view[track])
                own[at] += stage[track] @ stage[track].transpose(0, 2, 1)
                mixed = stage[track] @ np.ascontiguousarray(block[:, :, track].transpose(2, 0, 1))
                x, _, z = columns.markers[marker[first]]
                coupling[at, :, common] += mixed[..., common]
                coupling[at, :, x : z + 1] += mixed[..., common.stop : -len(tail)]
                tail_coupling[at] += mixed[..., -len(tail) :]
    coupling[..., tail] = tail_coupling
    return Equations(shared[:-1], own, coupling)


def invert(normal: np.ndarray, free: np.ndarray, damping: float = LEAST_DAMPING) -> np.ndarray:
    """The inverse over the `free` unknowns, and 0 elsewhere. What is undetermined comes out huge."""
    index = np.flatnonzero(free & (np.diag(normal) > 0))
    scale = 1 / np.sqrt(np.diag(normal)[index])
    scales, block = np.outer(scale, scale), (index[:, None], index)
    inverse = np.zeros(normal.shape)
    inverse[block] = np.linalg.inv(normal[block] * scales + damping * np.eye(len(index))) * scales
    return inverse


def _with_knowledge(fit: Objective, equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The shared equations plus priors and known lengths, and which of their unknowns are free."""
    system, columns, (precision, way) = equations.shared.copy(), fit.state.columns, fit.prior_terms()
    system[np.diag_indices(columns.size)] += precision
    system[:, -1] += precision * way
    if fit.lengths:
        misses, derivatives = fit.lengths.evaluate(fit.state)
        system += derivatives.T / fit.lengths.std**2 @ np.column_stack([derivatives, misses])
    free = np.ones(columns.size, bool)
    free[VALUES.at(*fit.held)] = False
    free[columns.drift] = precision[columns.drift] > 0
    return system, free


def solve_equations(fit: Objective, equations: Equations, damping: float = LEAST_DAMPING) -> Solution:
    """Add what is known beforehand, eliminate the views (Schur complement) and solve."""
    system, free = _with_knowledge(fit, equations)
    if (motion := fit.state.motion) is None:
        covariance = invert(system[:, :-1], free, damping)
        step = covariance @ system[:, -1]
        return Solution(step, covariance, step @ system[:, -1])

    # In units of the priors' deviations, so that one of 0 holds its unknown.
    scales = np.sqrt(np.outer(fit.stage_variance, fit.stage_variance))
    own_covariance = np.linalg.inv(equations.own * scales + np.eye(len(STAGE))) * scales
    pull = equations.coupling[..., -1] - precision_of(fit.stage_variance) * motion.stage
    response = own_covariance @ equations.coupling
    response[..., -1] = np.einsum("vij,vj->vi", own_covariance, pull)
    width = system.shape[1]
    system -= (equations.coupling.reshape(-1, width).T @ response.reshape(-1, width))[:-1]
    covariance = invert(system[:, :-1], free, damping)
    step = covariance @ system[:, -1]
    gain = step @ system[:, -1] + np.sum(response[..., -1] * pull)
    stage_step = response @ np.append(-step, 1)
    return Solution(step, covariance, gain, stage_step, own_covariance, response[..., :-1])
