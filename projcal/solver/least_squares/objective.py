"""What a fit minimises: the weighted misses of the sightings, and of all that is known beforehand."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from projcal.solver.least_squares.optics import shadow_shifts
from projcal.solver.least_squares.projector import MarkerProjector
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import DRIFT, STAGE, VALUES
from projcal.solver.sightings import Sightings


class Prior(NamedTuple):
    mean: float
    std: float


@dataclass(frozen=True, eq=False)
class Lengths:
    """Known distances between the markers `pairs` (n, 2), in pixel widths."""

    pairs: np.ndarray
    length: np.ndarray
    std: np.ndarray

    def spans(self, state: State) -> np.ndarray:
        """(n, 3): from the second marker of each pair to the first, in voxels."""
        return np.subtract(*state.markers[self.pairs.T])

    def evaluate(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Known minus fitted lengths (n,), and the fitted ones' derivatives (n, columns)."""
        spans, (perspective, sod) = self.spans(state), state.values.take("perspective", "sod")
        voxels = np.linalg.norm(spans, axis=1)
        derivatives = np.zeros((len(voxels), state.columns.size))
        derivatives[:, VALUES.at("perspective", "sod")] = np.outer(voxels, [sod, perspective])
        along, rows = perspective * sod * spans / voxels[:, None], np.arange(len(voxels))[:, None]
        first, second = state.columns.markers[self.pairs.T]
        derivatives[rows, first], derivatives[rows, second] = along, -along
        return self.length - voxels * perspective * sod, derivatives


def precision_of(variance: np.ndarray) -> np.ndarray:
    return np.divide(1, variance, out=np.zeros(variance.shape), where=variance > 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """A state, and all that it is fitted to.

    Attributes
    ----------
    weights : (2, n) array
        One over each coordinate's variance; 0 for a sighting that is left out.
    held : frozenset
        The names of the values that stay as they are.
    stage_variance, drift_variance : arrays
        Prior variances of a row of the motion's `stage`, and of its `drift`; 0 holds an entry at 0.
    """

    sightings: Sightings
    state: State
    weights: np.ndarray
    held: frozenset[str] = frozenset({"sod"})
    priors: dict[str, Prior] = field(default_factory=dict)
    lengths: Lengths | None = None
    stage_variance: np.ndarray = field(default_factory=lambda: np.zeros(len(STAGE)))
    drift_variance: np.ndarray = field(default_factory=lambda: np.zeros((len(DRIFT), 0)))

    @cached_property
    def projector(self) -> MarkerProjector:
        return MarkerProjector(self.state, self.sightings.detector, self.sightings.ticks)

    def shadow_shifts(self) -> np.ndarray:
        seen = self.sightings
        if seen.radius is None:
            return np.zeros((2, 1))
        of_balls = shadow_shifts(self.state.values, seen.detector, seen.pixels, seen.radius)
        return of_balls if seen.grain_shifts is None else of_balls + seen.grain_shifts

    @cached_property
    def centers(self) -> np.ndarray:
        """(2, n): where the model puts the markers' centres."""
        return self.projector.pixels(self.sightings.view, self.sightings.marker, self.sightings.pixels)

    @cached_property
    def residuals(self) -> np.ndarray:
        """(2, n): seen minus fitted, in pixels."""
        return self.sightings.pixels - self.shadow_shifts() - self.centers

    @property
    def squared_misses(self) -> np.ndarray:
        return self.residuals[0] ** 2 + self.residuals[1] ** 2

    @property
    def used(self) -> np.ndarray:
        return self.weights[0] > 0

    @property
    def rms_px(self) -> float:
        """Root mean square distance of the used sightings from their fitted places."""
        return float(np.sqrt(self.squared_misses[self.used].mean()))

    def prior_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """For each column, the precision of its prior (0 for none) and the way to that prior's mean."""
        state, columns = self.state, self.state.columns
        precision, way = np.zeros((2, columns.size))
        for name, (mean, std) in self.priors.items():
            precision[VALUES.index(name)], way[VALUES.index(name)] = std**-2, mean - state.values[name]
        for name, extension in state.extensions.items():
            block = columns.extensions[name]
            precision[block], way[block] = extension.prior_std**-2, -extension.coefficients
        if state.motion:
            precision[columns.drift] = precision_of(self.drift_variance)
            way[columns.drift] = -state.motion.drift
        return precision, way

    def chi_squared(self, before: Objective | None = None) -> float:
        """The cost. With `before`, the shadow shifts stay those of that state, as the derivatives assume."""
        residuals = before.residuals + before.centers - self.centers if before else self.residuals
        precision, way = self.prior_terms()
        cost = np.sum(self.weights * residuals**2) + precision @ way**2
        if self.lengths:
            cost += np.sum((self.lengths.evaluate(self.state)[0] / self.lengths.std) ** 2)
        if self.state.motion:
            cost += np.sum(self.state.motion.stage**2 * precision_of(self.stage_variance))
        return float(cost)
