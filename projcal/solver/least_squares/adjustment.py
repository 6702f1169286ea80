"""Levenberg-Marquardt steps on a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.solver.least_squares.equations import LEAST_DAMPING, Solution, precision_of, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import (
    GLOBALS,
    TILT,
    State,
    retilting_rate,
)

CONVERGED = 0.01  # a gain in chi-squared that moves nothing by more than a tenth of its deviation
DAMPINGS = (LEAST_DAMPING, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 100.0)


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
        cost += np.sum(state.motion.stage**2 * precision_of(fit.stage_variance))
        cost += np.sum(state.motion.drift**2 * precision_of(fit.drift_variance))
    return float(cost)


def improve(fit: Fit, converged: float = CONVERGED) -> Fit:
    """One Levenberg-Marquardt step. Returns `fit` itself when there is nothing left to gain."""
    if fit.solution.gain > converged:
        cost, targets = chi_squared(fit), fit.centers + fit.residuals
        for damping in DAMPINGS:
            least = damping == LEAST_DAMPING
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
