"""A state together with all that it is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from projcal.solver.least_squares.equations import Equations, Solution, linearize, solve_equations
from projcal.solver.least_squares.model import (
    GLOBALS,
    PERSPECTIVE,
    SOD,
    MarkerProjector,
    State,
    shadow_shifts,
)
from projcal.solver.sightings import Sightings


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
        Prior variances of a row of the motion's `stage`, and of its `drift`; 0 holds an entry at 0.
    """

    sightings: Sightings
    state: State
    weights: np.ndarray
    held: frozenset[int] = frozenset({SOD})
    priors: dict[int, tuple[float, float]] = field(default_factory=dict)
    lengths: Lengths | None = None
    stage_variance: np.ndarray = field(default_factory=lambda: np.zeros(6))
    drift_variance: np.ndarray = field(default_factory=lambda: np.zeros((6, 0)))

    def projector(self) -> MarkerProjector:
        return MarkerProjector(self.state, self.sightings.detector, self.sightings.ticks)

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
