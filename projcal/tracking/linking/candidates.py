"""Spots that may be markers, indexed for the question "what lies near here in that view?"."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from projcal.tracking.linking.orbits import Orbits

VIEW_GAP = 1e7  # pixels; sets the views so far apart in one tree that no search crosses them
SIZE_RATIO = 2.3  # two sightings of one marker differ by less in radius: magnification, shape, scale step
ROUGH_ERROR = 0.06  # deviation of a rough centre, in radii
GATE = 4.0  # deviations from its orbit within which a spot may belong to a marker


class Candidates:
    """The rows of a table with `frame`, `x`, `y`, `radius` and `contrast`, in the order of their views.

    `positions` gives each frame's place in the motion: its number or its nominal angle.
    """

    def __init__(self, table: pd.DataFrame, positions: pd.Series, shape: tuple[int, int]) -> None:
        positions = positions.sort_values(kind="stable")
        self.frames, self.positions = positions.index.to_numpy(), positions.to_numpy(float)
        self.size = np.array(shape[::-1], float)
        self.view = positions.index.get_indexer(table["frame"])
        self.xy = table[["x", "y"]].to_numpy(float)
        self.radius, self.contrast = table["radius"].to_numpy(float), table["contrast"].to_numpy(float)
        self._tree = KDTree(np.c_[self.xy, self.view * VIEW_GAP])

    def __len__(self) -> int:
        return len(self.xy)

    def nearest(self, xy: np.ndarray, radius: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """For `xy` (views, n, 2), the closest spot within `reach` that is of about `radius`, or -1."""
        levels = np.broadcast_to(np.arange(len(xy))[:, None, None] * VIEW_GAP, (*xy.shape[:2], 1))
        distance, index = self._tree.query(np.concatenate([xy, levels], 2), distance_upper_bound=reach.max())
        index[distance > reach] = len(self)
        ratio = np.r_[self.radius, np.nan][index] / radius
        return np.where((ratio < SIZE_RATIO) & (ratio > 1 / SIZE_RATIO), index, -1)

    def on_orbits(self, orbits: Orbits, radius: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        """(views, markers): the spot on each orbit, or -1. One that two orbits claim is neither's."""
        xy, magnification = orbits.predict(self.positions)
        found = self.nearest(xy, radius * magnification, np.broadcast_to(GATE * scatter, magnification.shape))
        found[np.bincount(found.ravel() + 1)[found + 1] > 1] = -1
        return found

    def in_view(self, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Whether markers at `xy` (views, n, 2) lie far enough inside the frame to be found."""
        margin = 1.5 * radius[..., None]
        return ((xy > margin) & (xy < self.size - margin)).all(axis=-1)

    def places(self, index: np.ndarray) -> np.ndarray:
        """The pixels of the spots `index`, with NaN for -1."""
        return np.where(index[..., None] >= 0, self.xy[index], np.nan)
