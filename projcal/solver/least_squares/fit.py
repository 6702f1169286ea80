"""An objective with its solved equations: the value that the steps hand on, and that `descend` improves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from projcal.fitting.descent import LEAST_DAMPING
from projcal.solver.least_squares.equations import Equations, Solution, linearize, solve_equations
from projcal.solver.least_squares.objective import Objective
from projcal.solver.least_squares.unknowns import VALUES, Extension, Values

PROJECTIONS = ("projector", "centers", "residuals")  # what depends on the state alone


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(Objective):
    """Projections and equations are computed when first asked for, and handed on while they still hold."""

    @cached_property
    def equations(self) -> Equations:
        return linearize(self, self.residuals)

    @cached_property
    def solution(self) -> Solution:
        return solve_equations(self, self.equations)

    @property
    def values(self) -> Values:
        return self.state.values

    @property
    def best_values(self) -> Values:
        """The values after the next Gauss-Newton step."""
        return Values(self.values.array + self.solution.step[self.state.columns.values])

    @property
    def covariance(self) -> np.ndarray:
        """(VALUES, VALUES)."""
        return self.solution.covariance[self.state.columns.values, self.state.columns.values]

    def std(self, name: str) -> float:
        return float(np.sqrt(self.covariance.diagonal()[VALUES.index(name)]))

    @property
    def promised_gain(self) -> float:
        return self.solution.gain

    def stepped(self, damping: float = LEAST_DAMPING) -> Fit:
        undamped = damping == LEAST_DAMPING
        return self.after(self.solution if undamped else solve_equations(self, self.equations, damping))

    def gain_over(self, before: Fit) -> float:
        return before.chi_squared() - self.chi_squared(before)

    def after(self, solution: Solution) -> Fit:
        """The fit after the step of `solution`."""
        if motion := self.state.motion:
            stage = (motion.stage + solution.stage_step) * (self.stage_variance > 0)
            drift = (motion.drift + solution.step[self.state.columns.drift]) * (self.drift_variance > 0)
            motion = replace(motion, stage=stage, drift=drift)
        return replace(self, state=self.state.moved(solution.step, motion))

    def _keeping(self, computed: tuple[str, ...], **changes: Any) -> Fit:
        other = replace(self, **changes)
        vars(other).update({name: vars(self)[name] for name in computed if name in vars(self)})
        return other

    def reweighted(self, weights: np.ndarray) -> Fit:
        """The same state under other weights, (2, n) or one for both coordinates."""
        return self._keeping(PROJECTIONS, weights=np.broadcast_to(weights, self.weights.shape))

    def loosened(self, factor: float) -> Fit:
        """With all variances `factor` times as large: those of the sightings, and those of the motion."""
        stage, drift = self.stage_variance * factor, self.drift_variance * factor
        other = self._keeping(
            PROJECTIONS, weights=self.weights / factor, stage_variance=stage, drift_variance=drift
        )
        vars(other)["equations"] = Equations(*(part / factor for part in vars(self.equations).values()))
        return other

    def holding(self, name: str, value: float) -> Fit:
        # The tracks do not show sod.
        unchanged = (*PROJECTIONS, "equations") if name == "sod" else ()
        return self._keeping(unchanged, state=self.state.with_value(name, value), held=self.held | {name})

    def without_prior(self, name: str) -> Fit:
        priors = {other: prior for other, prior in self.priors.items() if other != name}
        return self._keeping((*PROJECTIONS, "equations"), priors=priors)

    def without_motion(self) -> Fit:
        """The mean, rigid scanner of a moving one."""
        return replace(self, state=replace(self.state, motion=None)) if self.state.motion else self

    def extended(self, **extensions: Extension) -> Fit:
        """The fit with further kinds of unknown."""
        state = replace(self.state, extensions=self.state.extensions | extensions)
        moves = any(extension.coefficients.any() for extension in extensions.values())
        return self._keeping(() if moves else ("centers", "residuals"), state=state)

    def without_extensions(self, *names: str) -> Fit:
        rest = {name: own for name, own in self.state.extensions.items() if name not in names}
        return replace(self, state=replace(self.state, extensions=rest))

    def with_markers(self, keep: np.ndarray) -> Fit:
        """Only the markers for which `keep` is true. Not for a fit that has lengths."""
        rows = np.flatnonzero(keep[self.sightings.marker])
        state = replace(self.state, markers=self.state.markers[keep])
        return replace(self, sightings=self.sightings.take(rows), state=state, weights=self.weights[:, rows])
