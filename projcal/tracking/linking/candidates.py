"""Spots that may be markers, indexed for the question "what lies near here in that view?"."""

from __future__ import annotations

from copy import copy

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from projcal.geometry.detector import inside_frame
from projcal.tracking.linking.orbits import Orbits

VIEW_GAP = 1e7  # pixels; sets the views so far apart in one tree that no search crosses them
SIZE_RATIO = 2.3  # two sightings of one marker differ by less in radius: magnification, shape, scale step
ROUGH_ERROR = 0.06  # deviation of a rough centre, in radii
GATE = 4.0  # deviations from its orbit within which a spot may belong to a marker
SPOT_EDGE_RADII = 1.5  # nearer to the frame's edge, a spot may be missed


class Candidates:
    """The rows of a table with `frame`, `x`, `y`, `radius` and `contrast`, in the order of their views.

    `positions` gives each frame's place in the motion: its number or its nominal angle.
    """

    def __init__(self, table: pd.DataFrame, positions: pd.Series, shape: tuple[int, int]) -> None:
        positions = positions.sort_values(kind="stable")
        self.frames, self.positions = positions.index.to_numpy(), positions.to_numpy(float)
        self.shape = shape
        self.view = positions.index.get_indexer(table["frame"])
        self.xy = table[["x", "y"]].to_numpy(float)
        self.radius, self.contrast = table["radius"].to_numpy(float), table["contrast"].to_numpy(float)
        self._tree = KDTree(np.c_[self.xy, self.view * VIEW_GAP])

    def __len__(self) -> int:
        return len(self.xy)

    def at(self, positions: np.ndarray) -> Candidates:
        """The same spots, with other positions for their views."""
        other = copy(self)
        other.positions = positions
        return other

    @property
    def area_per_spot(self) -> float:
        """In one view, in pixels."""
        return float(np.prod(self.shape)) * len(self.frames) / len(self)

    @property
    def usual_gap(self) -> float:
        """From one view's position to the next."""
        return float(np.median(np.diff(np.unique(self.positions))))

    def strongest_first(self, index: np.ndarray) -> np.ndarray:
        return index[np.argsort(-self.contrast[index], kind="stable")]

    def nearest(self, xy: np.ndarray, radius: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """For `xy` (views, n, 2), the closest spot within `reach` that is of about `radius`, or -1."""
        levels = np.broadcast_to(np.arange(len(xy))[:, None, None] * VIEW_GAP, (*xy.shape[:2], 1))
        distance, index = self._tree.query(np.concatenate([xy, levels], 2), distance_upper_bound=reach.max())
        index[distance > reach] = len(self)
        return np.where(alike_in_size(np.r_[self.radius, np.nan][index], radius), index, -1)

    def on_orbits(self, orbits: Orbits, radius: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        """(views, markers): the spot on each orbit, or -1. One that two orbits claim is neither's."""
        xy, magnification = orbits.predict(self.positions)
        found = self.nearest(xy, radius * magnification, GATE * scatter)
        claims = np.bincount(found.ravel() + 1)[found + 1]
        return np.where(claims > 1, -1, found)

    def in_view(self, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Whether markers at `xy` (views, n, 2) lie far enough inside the frame to be found."""
        return inside_frame(xy, self.shape, SPOT_EDGE_RADII * radius)

    def places(self, index: np.ndarray) -> np.ndarray:
        """The pixels of the spots `index`, with NaN for -1."""
        return np.where(index[..., None] >= 0, self.xy[index], np.nan)


def alike_in_size(radius: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether spots of these radii could be one marker."""
    return (radius < SIZE_RATIO * other) & (other < SIZE_RATIO * radius)
