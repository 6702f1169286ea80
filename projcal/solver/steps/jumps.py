"""A lost or repeated frame turns all later views by one step. This fits such a jump before each view in turn.

Where markers show only briefly, a false step and a false geometry take up nearly all of it, and no single
view is missed by much.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.solver.least_squares.equations import linearize, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import STAGE
from projcal.solver.steps.view_angles import with_free_angles

RULED_OUT = 9.0  # chi-squared by which a jump of one step must fit worse than none
MAIN_CAUSE = 0.5  # of chi-squared
ROUNDING = 1e-9  # of the stiffness that a jump has before the other unknowns give way


class Jumps(NamedTuple):
    """Before each of the `views`: the jump in `steps` that fits best, and one over its variance."""

    views: np.ndarray
    steps: np.ndarray
    stiffness: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        return self.steps**2 * self.stiffness

    @property
    def is_ruled_out(self) -> np.ndarray:
        return (1 - 2 * np.abs(self.steps)) * self.stiffness > RULED_OUT


def fitted_jumps(fit: Fit) -> Jumps:
    """To first order, with all of the rigid geometry and the markers free to give way."""
    rigid, views = fit.without_motion(), np.unique(fit.sightings.view[fit.used])
    rise = fit.state.stage_travel(np.ones(1))[2, 0]
    one_step = STAGE.vector(angle=fit.values["angle_step"], stage_z=rise)
    equations = linearize(with_free_angles(rigid), fit.residuals)

    def from_each_view_on(by_view: np.ndarray) -> np.ndarray:
        return np.cumsum(by_view[::-1], axis=0)[::-1][views[1:]]

    alone = from_each_view_on(equations.own @ one_step @ one_step)
    shared = from_each_view_on(one_step @ equations.coupling)
    coupling, pull = shared[:, :-1], shared[:, -1]
    others = solve_equations(rigid, equations)
    response = coupling @ others.covariance
    stiffness = np.maximum(alone - np.vecdot(response, coupling), ROUNDING * alone + 1e-300)
    return Jumps(views[1:], (pull - coupling @ others.step) / stiffness, stiffness)


def hidden_jump(fit: Fit) -> np.ndarray | None:
    """(views,): the whole steps to add to the ticks, if one jump would remove most of the misfit."""
    jumps = fitted_jumps(fit)
    gains = np.where(np.abs(jumps.steps) > 0.5, jumps.gains, 0)
    if not gains.max(initial=0) > MAIN_CAUSE * fit.chi_squared():
        return None
    best = np.argmax(gains)
    return np.round(jumps.steps[best]) * (np.arange(len(fit.sightings.ticks)) >= jumps.views[best])
