"""A helical scan: the stage travels along its axis in proportion to its angle."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.fitting.robust import cauchy_weights
from projcal.fitting.track_equations import sinusoid_basis
from projcal.quantiles import quantile
from projcal.solver.conventions import DEGREE, pixel_grid
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import Extension
from projcal.solver.sightings import SAMPLE, Sightings

HELIX = "helix"
LEAST_TRAVEL = 0.08  # of the detector's shorter side, over the whole scan; a drift reaches less
KNEE_MEDIANS_SQUARED = 9.0
REWEIGHINGS = 4


@dataclass(frozen=True, eq=False)
class HelicalTravel(Extension):
    """Its one term is the rise in voxels from one tick to the next."""

    def on_stage(self, ticks: np.ndarray) -> np.ndarray:
        return np.multiply.outer([[0], [0], [1]], ticks)


def is_helical(seen: Sightings, per_tick: float) -> bool:
    """Whether a travel of so many pixels or voxels is more than a drift."""
    total = abs(per_tick) * np.ptp(seen.ticks[seen.view])
    return bool(total > LEAST_TRAVEL * min(seen.detector.columns, seen.detector.rows))


def common_velocity(seen: Sightings, step: float) -> np.ndarray:
    """(2,): the pixels per tick by which all tracks move on, beside a sinusoid of their own."""
    index = seen.sample(SAMPLE)
    ticks = seen.ticks[seen.view[index]]
    waves, series = sinusoid_basis(step * DEGREE * ticks), np.dstack([ticks, seen.pixels.T[index]])
    weights = np.ones((*ticks.shape, 1))
    for _ in range(REWEIGHINGS):
        weighted = (waves * weights).swapaxes(1, 2)
        rest = series - waves @ np.linalg.solve(weighted @ waves + 1e-9 * np.eye(3), weighted @ series)
        time, place = rest[..., :1], rest[..., 1:]
        velocity = np.sum(weights * time * place, axis=(0, 1)) / (np.sum(weights * time**2) + 1e-12)
        squares = np.sum((place - time * velocity) ** 2, axis=2, keepdims=True)
        weights = cauchy_weights(squares, KNEE_MEDIANS_SQUARED * quantile(squares.ravel(), 0.5) + 1e-12)
    return velocity


def levelled(seen: Sightings, velocity: np.ndarray) -> Sightings:
    """The tracks without that `velocity`, which are roughly those of a circular scan."""
    return replace(seen, pixels=seen.pixels - np.outer(velocity, seen.ticks[seen.view]))


def with_helix(state: State, seen: Sightings, velocity: np.ndarray) -> State:
    """`state` with the travel that shows as `velocity` on the detector."""
    (x, z), rotation = pixel_grid(seen.detector) @ velocity, state.values["rotation"] * DEGREE
    rise = z * np.cos(rotation) - x * np.sin(rotation)
    return replace(
        state, extensions={HELIX: HelicalTravel(np.array([rise]), np.array([10 * np.hypot(x, z)]))}
    )
