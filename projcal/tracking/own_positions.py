"""Orbits and the views' positions, fitted together to exact centres.

A false rate absorbs much of a lost or repeated frame, and neither the orbits nor the positions can undo that
alone. Most steps are expected to be even, so an odd one costs about as much as a stray sighting.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solveh_banded

from projcal.fitting.robust import cauchy_weights
from projcal.tracking.linking.orbits import OrbitMisses

STEP_SAY = 0.3  # of a sighting's
NUDGE_RAD = 1e-4
ANCHOR = 1e-6  # of a step's stiffness; it keeps all views from turning together


@dataclass(frozen=True, eq=False)
class PositionFit(OrbitMisses):
    """A problem for `descend`. `steps` are the expected ones between the `positions`."""

    steps: np.ndarray
    px_per_position: float
    holds_orbits: bool = False

    @property
    def _per_position(self) -> float:
        return self.px_per_position / float(np.median(self.scale))

    @cached_property
    def odd_steps(self) -> np.ndarray:
        """(views - 1,): how far each step is from the expected one, on the detector and over `scale`."""
        return (np.diff(self.positions) - self.steps) * self._per_position

    @cached_property
    def _step_weights(self) -> np.ndarray:
        return cauchy_weights(self.odd_steps**2, 1)

    @cached_property
    def _equations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The orbits' normal equations, their diagonal, and the positions' response; right sides last."""
        (view, marker), of_steps = self._sightings, self._step_weights
        root, nudge = np.sqrt(self._weights)[:, None], NUDGE_RAD / self.orbits.rate
        here, later = (self.orbits.predict(self.positions + way)[0][view, marker] for way in (0, nudge))
        by_position = (later - here) / nudge * root / self.scale[marker, None]
        design = (self._misses * root)[..., None]
        if not self.holds_orbits:
            by_orbit = self.orbits.jacobian(self.positions[view], marker)
            design = np.dstack([by_orbit * (root / self.scale[marker, None])[..., None], design])

        coupling = np.zeros((len(self.positions), design.shape[2]))
        np.add.at(coupling, view, np.sum(design * by_position[..., None], axis=1))
        pulls = STEP_SAY * of_steps * self._per_position * self.odd_steps
        coupling[:, -1] += np.diff(pulls, prepend=0, append=0)
        ties = STEP_SAY * of_steps * self._per_position**2
        stiffness = np.bincount(view, np.vecdot(by_position, by_position), len(self.positions))
        stiffness += np.r_[ties, 0] + np.r_[0, ties] + ANCHOR * self._per_position**2
        response = solveh_banded([stiffness, np.r_[-ties, 0]], coupling, lower=True)
        design = design.reshape(-1, design.shape[2])
        return design.T @ design - coupling.T @ response, np.sum(design**2, axis=0), response

    def stepped(self, damping: float) -> PositionFit:
        normal, sizes, response = self._equations
        step = np.linalg.solve(normal[:-1, :-1] + np.diag(damping * sizes[:-1] + 1e-12), normal[:-1, -1])
        positions = self.positions + response[:, -1] - response[:, :-1] @ step
        orbits = self.orbits if self.holds_orbits else self.orbits.moved(step)
        return replace(self, orbits=orbits, positions=positions)

    def gain_over(self, before: PositionFit) -> float:
        of_steps = np.log(self._step_weights / before._step_weights).sum()
        return float(self._sightings_gain_over(before) + STEP_SAY * of_steps)
