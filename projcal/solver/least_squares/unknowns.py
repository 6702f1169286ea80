"""The unknowns by name, and the one place that gives each its column in the normal equations.

Inside the fit the detector stands at the axis and lengths are in voxels, because tracks cannot show
the scale. sdd enters as its inverse, the "perspective". So a parallel beam is no special case, and the
wrong sense of rotation is merely a negative value.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from projcal.geometry import Detector
from projcal.geometry.parameters import PARAMETERS


class Names(tuple[str, ...]):
    """The names of the entries along one axis of an array."""

    def at(self, *names: str) -> list[int]:
        return [self.index(name) for name in names]

    def mask(self, names: Iterable[str]) -> np.ndarray:
        return self.vector(**dict.fromkeys(names, 1.0)) > 0

    def vector(self, **entries: float) -> np.ndarray:
        """Zero but for `entries`."""
        vector = np.zeros(len(self))
        vector[self.at(*entries)] = list(entries.values())
        return vector


UNKNOWN_OF = {name: name for name in PARAMETERS} | {"sdd": "perspective"}
VALUES = Names(UNKNOWN_OF.values())

STAGE_SHIFT, LEAN = ("stage_x", "stage_y", "stage_z"), ("lean_x", "lean_y")
SOURCE_SHIFT = ("source_x", "source_y", "source_z")
STAGE = Names(("angle", *STAGE_SHIFT, *LEAN))  # what may differ from one view to the next
DRIFT = Names((*SOURCE_SHIFT, *STAGE_SHIFT))  # what may change slowly
MOVES = Names((*STAGE, *SOURCE_SHIFT))


@dataclass(frozen=True, eq=False)
class Values:
    """The rigid scanner's unknowns, as in ``values["tilt"]``. `array` has them in the order of VALUES."""

    array: np.ndarray

    @classmethod
    def of(cls, **entries: float) -> Values:
        return cls(VALUES.vector(**entries))

    def __getitem__(self, name: str) -> float:
        return self.array[VALUES.index(name)]

    def take(self, *names: str) -> np.ndarray:
        return self.array[VALUES.at(*names)]

    def but(self, **entries: float) -> Values:
        array = self.array.copy()
        array[VALUES.at(*entries)] = list(entries.values())
        return Values(array)

    def __sub__(self, other: Values) -> np.ndarray:
        return self.array - other.array


@dataclass(frozen=True, eq=False)
class ScannerMotion:
    """Departures from a rigid scanner, in degrees and voxels.

    Attributes
    ----------
    stage : (views, STAGE) array
    drift : (DRIFT, terms) array
        The coefficients of the curves in `basis` (terms, views).
    demagnification : float
        sod / sdd: pixels by which the source moves against the detector, per voxel.
    """

    stage: np.ndarray
    drift: np.ndarray
    basis: np.ndarray
    demagnification: float

    def path(self, *names: str) -> np.ndarray:
        """(views, names): these MOVES in each view, wobble and drift together."""
        moves = np.zeros((len(self.stage), len(MOVES)))
        moves[:, MOVES.at(*STAGE)] = self.stage
        moves[:, MOVES.at(*DRIFT)] += (self.drift @ self.basis).T
        return moves[:, MOVES.at(*names)]

    @property
    def angle_errors(self) -> np.ndarray:
        return self.stage[:, STAGE.index("angle")]


@dataclass(frozen=True, eq=False)
class Extension:
    """A further kind of unknown: `coefficients` of fixed patterns, each with a prior of 0 ± `prior_std`.

    A new kind is a subclass that gives its patterns, on the stage or on the detector. `Fit.extended` then
    fits it along with the rest.
    """

    coefficients: np.ndarray
    prior_std: np.ndarray

    def settled(self, covariance: np.ndarray) -> Extension:
        """With patterns and priors that suit the fitted coefficients, which have that `covariance`."""
        return self

    def on_stage(self, ticks: np.ndarray) -> np.ndarray | None:
        """(3, terms, views): the voxels by which each term shifts the stage, along one axis each."""
        return None

    def on_detector(self, stored: np.ndarray, detector: Detector) -> np.ndarray | None:
        """(2, terms, n): how far each term has moved what is seen at the pixels `stored` (2, n)."""
        return None


class Columns:
    """Where the unknowns that all views share stand in the normal equations.

    Attributes
    ----------
    values : slice
        They come first, so ``VALUES.index(name)`` is a value's column.
    extensions : dict of slice
    common : slice
        Values and extensions, on which every sighting depends.
    markers : (markers, 3) int array
    drift : (DRIFT, terms) int array
    size : int
    """

    def __init__(self, extension_terms: dict[str, int], markers: int, drift_terms: int) -> None:
        self.size = 0
        self.values = self._next(len(VALUES))
        self.extensions = {name: self._next(terms) for name, terms in extension_terms.items()}
        self.common = slice(0, self.size)
        self.markers = self._next_table(markers, 3)
        self.drift = self._next_table(len(DRIFT), drift_terms)

    def _next(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _next_table(self, rows: int, count: int) -> np.ndarray:
        block = self._next(rows * count)
        return np.arange(block.start, block.stop).reshape(rows, count)

    def of_marker(self, marker: int) -> np.ndarray:
        """The columns of `MarkerProjector.derivatives`, for the sightings of one marker."""
        return np.concatenate([np.arange(self.common.stop), self.markers[marker]])
