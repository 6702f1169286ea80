"""Weighted least squares on all sightings, with each view's own unknowns eliminated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from projcal.solver.model import (
    GLOBALS,
    PERSPECTIVE,
    SOD,
    TILT,
    Projector,
    State,
    retilting_rate,
    shadow_shifts,
)
from projcal.solver.sightings import Sightings

BLOCK = 8192  # sightings whose derivatives are held at once: they stay in the cache
CONVERGED = 0.01  # a gain in chi-squared that moves nothing by more than a tenth of its deviation
DAMPINGS = (1e-13, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 100.0)


@dataclass(frozen=True, eq=False)
class Lengths:
    """Known distances between the markers `pairs` (n, 2), in pixel widths."""

    pairs: np.ndarray
    length: np.ndarray
    std: np.ndarray

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Known minus fitted lengths (n,), and the fitted ones' derivatives by values and markers."""
        spans = state.markers[self.pairs[:, 0]] - state.markers[self.pairs[:, 1]]
        voxels = np.linalg.norm(spans, axis=1)
        perspective, sod = state.values[[PERSPECTIVE, SOD]]
        derivatives = np.zeros((len(voxels), GLOBALS + state.markers.size))
        derivatives[:, PERSPECTIVE], derivatives[:, SOD] = voxels * sod, voxels * perspective
        along, rows = perspective * sod * spans / voxels[:, None], np.arange(len(voxels))[:, None]
        derivatives[rows, GLOBALS + 3 * self.pairs[:, :1] + np.arange(3)] = along
        derivatives[rows, GLOBALS + 3 * self.pairs[:, 1:] + np.arange(3)] = -along
        return self.length - voxels * perspective * sod, derivatives


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A state, and all that it is fitted to.

    Attributes
    ----------
    weights : (2, n) array
        One over each coordinate's variance; 0 for a sighting that is left out.
    held : frozenset
        The values that stay as they are.
    priors : dict
        Mean and standard deviation, by value.
    stage_variance, drift_variance : arrays
        Prior variances of a row of `Motion.stage`, and of `Motion.drift`; 0 holds an entry at 0.
    """

    sightings: Sightings
    state: State
    weights: np.ndarray
    held: frozenset[int] = frozenset({SOD})
    priors: dict[int, tuple[float, float]] = field(default_factory=dict)
    lengths: Lengths | None = None
    stage_variance: np.ndarray = field(default_factory=lambda: np.zeros(6))
    drift_variance: np.ndarray = field(default_factory=lambda: np.zeros((6, 0)))

    def projector(self) -> Projector:
        return Projector(self.state, self.sightings.detector, self.sightings.ticks)

    def shadow_shifts(self) -> np.ndarray:
        seen = self.sightings
        if seen.radius is None:
            return np.zeros((2, 1))
        return shadow_shifts(self.state.values, seen.detector, seen.pixels, seen.radius)

    @cached_property
    def centers(self) -> np.ndarray:
        """(2, n): where the model puts the markers' centres."""
        return self.projector().pixels(self.sightings.view, self.sightings.marker)

    @cached_property
    def residuals(self) -> np.ndarray:
        """(2, n): seen minus fitted, in pixels."""
        return self.sightings.pixels - self.shadow_shifts() - self.centers

    @property
    def used(self) -> np.ndarray:
        return self.weights[0] > 0

    @property
    def rms_px(self) -> float:
        """Root mean square distance of the used sightings from their fitted places."""
        return float(np.sqrt(np.sum(self.residuals**2, axis=0)[self.used].mean()))

    def reweighted(self, weights: np.ndarray) -> Fit:
        """The same state under other weights, without projecting it again."""
        other = replace(self, weights=weights)
        other.__dict__.update(centers=self.centers, residuals=self.residuals)
        return other

    def holding(self, index: int, value: float) -> Fit:
        return replace(self, state=self.state.with_value(index, value), held=self.held | {index})

    def without_prior(self, index: int) -> Fit:
        return replace(self, priors={other: prior for other, prior in self.priors.items() if other != index})

    def with_markers(self, keep: np.ndarray) -> Fit:
        """Only the markers for which `keep` is true. Not for a fit that has lengths."""
        rows = np.flatnonzero(keep[self.sightings.marker])
        state = replace(self.state, markers=self.state.markers[keep])
        return replace(self, sightings=self.sightings.take(rows), state=state, weights=self.weights[:, rows])

    @cached_property
    def equations(self) -> Equations:
        return linearize(self, self.residuals)

    @cached_property
    def solution(self) -> Solution:
        return solve_equations(self, self.equations)

    def std(self, index: int) -> float:
        return float(np.sqrt(self.solution.covariance[index, index]))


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
    """The unknowns that `Projector.derivatives` refers to."""
    return np.array([*range(SOD), *range(GLOBALS + 3 * marker, GLOBALS + 3 * marker + 3)])


def linearize(fit: Fit, residuals: np.ndarray) -> Equations:
    seen, motion, projector = fit.sightings, fit.state.motion, fit.projector()
    rigid = GLOBALS + fit.state.markers.size
    size = rigid + (motion.drift.size if motion else 0)
    shared = np.zeros((size + 1, size + 1))
    views = len(seen.ticks) if motion else 0
    own, coupling = np.zeros((views, 6, 6)), np.zeros((views, 6, size + 1))
    used = np.flatnonzero(fit.used)
    for start in range(0, len(used), BLOCK):
        rows = used[start : start + BLOCK]
        view, marker = seen.view[rows], seen.marker[rows]
        parts = [projector.derivatives(view, marker), residuals.take(rows, axis=1)[:, None]]
        root = np.sqrt(fit.weights.take(rows, axis=1))[:, None]
        if motion:
            moves = projector.motion_derivatives(view, marker)
            drifts = moves[:, [6, 7, 8, 1, 2, 3], None] * motion.basis[:, view]
            parts.insert(1, drifts.reshape(2, -1, len(rows)))
            stage = np.ascontiguousarray((moves[:, :6] * root).transpose(2, 1, 0))
        block = np.concatenate(parts, axis=1)
        block *= root
        cuts = [0, *(np.flatnonzero(np.diff(marker)) + 1), len(rows)]
        for track in map(slice, cuts, cuts[1:]):
            columns = np.concatenate([marker_columns(marker[track.start]), np.arange(rigid, size + 1)])
            across, down = block[:, :, track]
            shared[columns[:, None], columns] += across @ across.T + down @ down.T
            if motion:
                own[view[track]] += stage[track] @ stage[track].transpose(0, 2, 1)
                mixed = stage[track] @ np.ascontiguousarray(block[:, :, track].transpose(2, 0, 1))
                coupling[view[track], :, :SOD] += mixed[..., :SOD]
                coupling[view[track], :, columns[SOD] : columns[SOD] + 3] += mixed[..., SOD:10]
                coupling[view[track], :, rigid:] += mixed[..., 10:]
    return Equations(shared[:-1], own, coupling) if motion else Equations(shared[:-1])


def _precision(variance: np.ndarray) -> np.ndarray:
    return np.divide(1, variance, out=np.zeros(variance.shape), where=variance > 0)


def invert(normal: np.ndarray, free: np.ndarray, damping: float = DAMPINGS[0]) -> np.ndarray:
    """The inverse over the `free` unknowns, and 0 elsewhere. What is undetermined comes out huge."""
    index = np.flatnonzero(free & (np.diag(normal) > 0))
    scale = 1 / np.sqrt(np.diag(normal)[index])
    scales, block = np.outer(scale, scale), (index[:, None], index)
    inverse = np.zeros(normal.shape)
    inverse[block] = np.linalg.inv(normal[block] * scales + damping * np.eye(len(index))) * scales
    return inverse


def solve_equations(fit: Fit, equations: Equations, damping: float = DAMPINGS[0]) -> Solution:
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

    drift, precision = np.arange(rigid, len(system)), _precision(fit.drift_variance).ravel()
    free[drift] = precision > 0
    system[drift, drift] += precision
    system[drift, -1] -= precision * motion.drift.ravel()
    spread = np.sqrt(np.outer(fit.stage_variance, fit.stage_variance))
    own_covariance = np.linalg.inv(equations.own * spread + np.eye(6)) * spread
    pull = equations.coupling[..., -1] - _precision(fit.stage_variance) * motion.stage
    response = own_covariance @ equations.coupling
    response[..., -1] = np.einsum("vij,vj->vi", own_covariance, pull)
    width = system.shape[1]
    system -= (equations.coupling.reshape(-1, width).T @ response.reshape(-1, width))[:-1]
    covariance = invert(system[:, :-1], free, damping)
    step = covariance @ system[:, -1]
    gain = step @ system[:, -1] + np.sum(response[..., -1] * pull)
    stage_step = response @ np.append(-step, 1)
    return Solution(step, covariance, gain, stage_step, own_covariance, response[..., :-1])


def advance(fit: Fit, solution: Solution) -> Fit:
    """Take a step. The tilt's valley is curved, so its share of the step follows the valley."""
    state, step, motion = fit.state, solution.step, fit.state.motion
    rigid, tilt = GLOBALS + state.markers.size, state.values[TILT]
    values = state.values + step[:GLOBALS]
    values[TILT] = tilt
    markers = state.markers + step[GLOBALS:rigid].reshape(-1, 3) - step[TILT] * retilting_rate(state)
    if motion and solution.stage_step is not None:
        stage = (motion.stage + solution.stage_step) * (fit.stage_variance > 0)
        drift = (motion.drift + step[rigid:].reshape(6, -1)) * (fit.drift_variance > 0)
        motion = replace(motion, stage=stage, drift=drift)
    return replace(fit, state=State(values, markers, motion).with_value(TILT, tilt + step[TILT]))


def chi_squared(fit: Fit, targets: np.ndarray | None = None) -> float:
    """The cost, priors included. `targets` (2, n) stands in for the sightings less their shadow shifts."""
    state = fit.state
    cost = np.sum(fit.weights * (fit.residuals if targets is None else targets - fit.centers) ** 2)
    cost += sum(((state.values[index] - mean) / std) ** 2 for index, (mean, std) in fit.priors.items())
    if fit.lengths:
        cost += np.sum((fit.lengths.evaluate(state)[0] / fit.lengths.std) ** 2)
    if state.motion:
        cost += np.sum(state.motion.stage**2 * _precision(fit.stage_variance))
        cost += np.sum(state.motion.drift**2 * _precision(fit.drift_variance))
    return float(cost)


def improve(fit: Fit, converged: float = CONVERGED) -> Fit:
    """One Levenberg-Marquardt step. Returns `fit` itself when there is nothing left to gain."""
    if fit.solution.gain > converged:
        cost, targets = chi_squared(fit), fit.centers + fit.residuals
        for damping in DAMPINGS:
            least = damping == DAMPINGS[0]
            trial = advance(fit, fit.solution if least else solve_equations(fit, fit.equations, damping))
            if chi_squared(trial, targets) < cost:
                return trial
    return fit


def adjust(fit: Fit, steps: int = 20, converged: float = CONVERGED) -> Fit:
    """The least-squares fit under the present weights."""
    for _ in range(steps):
        before, fit = fit, improve(fit, converged)
        if fit is before:
            break
    return fit
