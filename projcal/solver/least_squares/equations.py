"""Normal equations, with each view's own unknowns eliminated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from projcal.solver.least_squares.model import (
    GLOBALS,
    SOD,
)

if TYPE_CHECKING:
    from projcal.solver.least_squares.fit import Fit

BLOCK = 8192  # sightings whose derivatives are held at once: they stay in the cache
DRIFT_MOVES = np.array([6, 7, 8, 1, 2, 3])  # the motion derivative of each row of ScannerMotion.drift
LEAST_DAMPING = 1e-13  # just above rounding


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations of the sightings alone; the last column is the right-hand side.

    The shared unknowns are the values, the markers and the drift, in that order.

    Attributes
    ----------
    shared : (unknowns, unknowns + 1) array
    own : (views, 6, 6) array or None
    coupling : (views, 6, unknowns + 1) array or None
    """

    shared: np.ndarray
    own: np.ndarray | None = None
    coupling: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A Gauss-Newton step, the gain in chi-squared that it promises, and the covariances."""

    step: np.ndarray
    covariance: np.ndarray
    gain: float
    stage_step: np.ndarray | None = None
    stage_covariance: np.ndarray | None = None  # (views, 6, 6), for fixed shared unknowns
    stage_response: np.ndarray | None = None  # (views, 6, unknowns)


def marker_columns(marker: int) -> np.ndarray:
    """The unknowns that `MarkerProjector.derivatives` refers to."""
    return np.array([*range(SOD), *range(GLOBALS + 3 * marker, GLOBALS + 3 * marker + 3)])


def linearize(fit: Fit, residuals: np.ndarray) -> Equations:
    seen, motion, projector = fit.sightings, fit.state.motion, fit.projector()
    rigid = GLOBALS + fit.state.markers.size
    size = rigid + (motion.drift.size if motion else 0)
    shared = np.zeros((size + 1, size + 1))
    views = len(seen.ticks) if motion else 0
    own, coupling = np.zeros((views, 6, 6)), np.zeros((views, 6, size + 1))
    drifting = fit.drift_variance.any(axis=1)
    tail = np.append(
        rigid + np.flatnonzero(np.repeat(drifting, fit.drift_variance.shape[1])[: size - rigid]), size
    )
    tail_coupling, used = np.zeros((views, 6, len(tail))), np.flatnonzero(fit.used)
    for start in range(0, len(used), BLOCK):
        rows = used[start : start + BLOCK]
        view, marker = seen.view[rows], seen.marker[rows]
        parts = [projector.derivatives(view, marker), residuals.take(rows, axis=1)[:, None]]
        root = np.sqrt(fit.weights.take(rows, axis=1))[:, None]
        if motion:
            moves = projector.motion_derivatives(view, marker)
            drifts = moves[:, DRIFT_MOVES[drifting], None] * motion.basis[:, view]
            parts.insert(1, drifts.reshape(2, -1, len(rows)))
            stage = np.ascontiguousarray((moves[:, :6] * root).transpose(2, 1, 0))
        block = np.concatenate(parts, axis=1)
        block *= root
        cuts = [0, *(np.flatnonzero(np.diff(marker)) + 1), len(rows)]
        for track in map(slice, cuts, cuts[1:]):
            columns = np.concatenate([marker_columns(marker[track.start]), tail])
            across, down = block[:, :, track]
            shared[columns[:, None], columns] += across @ across.T + down @ down.T
            if motion:
                own[view[track]] += stage[track] @ stage[track].transpose(0, 2, 1)
                mixed = stage[track] @ np.ascontiguousarray(block[:, :, track].transpose(2, 0, 1))
                coupling[view[track], :, :SOD] += mixed[..., :SOD]
                coupling[view[track], :, columns[SOD] : columns[SOD] + 3] += mixed[..., SOD:10]
                tail_coupling[view[track]] += mixed[..., 10:]
    coupling[..., tail] = tail_coupling
    return Equations(shared[:-1], own, coupling) if motion else Equations(shared[:-1])


def precision_of(variance: np.ndarray) -> np.ndarray:
    return np.divide(1, variance, out=np.zeros(variance.shape), where=variance > 0)


def invert(normal: np.ndarray, free: np.ndarray, damping: float = LEAST_DAMPING) -> np.ndarray:
    """The inverse over the `free` unknowns, and 0 elsewhere. What is undetermined comes out huge."""
    index = np.flatnonzero(free & (np.diag(normal) > 0))
    scale = 1 / np.sqrt(np.diag(normal)[index])
    scales, block = np.outer(scale, scale), (index[:, None], index)
    inverse = np.zeros(normal.shape)
    inverse[block] = np.linalg.inv(normal[block] * scales + damping * np.eye(len(index))) * scales
    return inverse


def solve_equations(fit: Fit, equations: Equations, damping: float = LEAST_DAMPING) -> Solution:
    """Add what is known beforehand, eliminate the views (Schur complement) and solve."""
    system, state, motion = equations.shared.copy(), fit.state, fit.state.motion
    rigid, free = GLOBALS + state.markers.size, np.ones(len(system), bool)
    free[list(fit.held)] = False
    for index, (mean, std) in fit.priors.items():
        system[index, index] += 1 / std**2
        system[index, -1] += (mean - state.values[index]) / std**2
    if fit.lengths:
        misses, derivatives = fit.lengths.evaluate(state)
        weighted = derivatives.T / fit.lengths.std**2
        system[:rigid, :rigid] += weighted @ derivatives
        system[:rigid, -1] += weighted @ misses
    if motion is None or equations.own is None or equations.coupling is None:
        covariance = invert(system[:, :-1], free, damping)
        step = covariance @ system[:, -1]
        return Solution(step, covariance, step @ system[:, -1])

    drift, precision = np.arange(rigid, len(system)), precision_of(fit.drift_variance).ravel()
    free[drift] = precision > 0
    system[drift, drift] += precision
    system[drift, -1] -= precision * motion.drift.ravel()
    spread = np.sqrt(np.outer(fit.stage_variance, fit.stage_variance))
    own_covariance = np.linalg.inv(equations.own * spread + np.eye(6)) * spread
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
