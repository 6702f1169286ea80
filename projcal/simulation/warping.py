"""From shadows on an ideal detector to the pixels of one that distorts."""

from __future__ import annotations

from math import ceil

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import csr_array

from projcal.geometry import Detector
from projcal.simulation.optics import PixelGrid

# A marker's shadow is worked out at so many places per pixel, between which a spline is true to 0.001 px.
SAMPLES_PER_PIXEL = 3


class Warp:
    """Samples a canvas: the ideal detector, with `padding` pixels more on each side."""

    def __init__(self, grid: PixelGrid, detector: Detector) -> None:
        self._shape = (detector.rows, detector.columns)
        stored = np.moveaxis(np.indices(self._shape, float)[::-1], 0, -1)
        ideal = grid.to_ideal(stored)
        self.padding = ceil(np.abs(ideal - stored).max()) + 1
        self._x, self._y = np.moveaxis(ideal + self.padding, -1, 0)
        # A box on the canvas can only reach the columns and rows whose own ranges meet it.
        self._column_ranges = self._x.min(axis=0), self._x.max(axis=0)
        self._row_ranges = self._y.min(axis=1), self._y.max(axis=1)
        self._bilinear = self._bilinear_weights()

    def frame(self, canvas: np.ndarray) -> np.ndarray:
        """The stored picture of a smooth `canvas`."""
        return (self._bilinear @ canvas.ravel()).reshape(self._shape)

    def shade(self, frame: np.ndarray, lost: np.ndarray, left: int, top: int) -> None:
        """Darken `frame` by the share `lost`, sampled finely from the canvas's pixel (left, top) on."""
        height, width = np.divide(lost.shape, SAMPLES_PER_PIXEL)
        window = _meeting(self._row_ranges, top, height), _meeting(self._column_ranges, left, width)
        places = SAMPLES_PER_PIXEL * np.array([self._y[window] - top, self._x[window] - left])
        if places.size:
            frame[window] *= np.maximum(1 - map_coordinates(lost, places, order=3), 0)

    def _bilinear_weights(self) -> csr_array:
        rows, columns = (side + 2 * self.padding for side in self._shape)
        (left, across), (top, down) = np.divmod(self._x.ravel(), 1), np.divmod(self._y.ravel(), 1)
        neighbours = np.array([0, 1, columns, columns + 1], np.int32)
        corners = (top * columns + left).astype(np.int32)[:, None] + neighbours
        shares = [(1 - across) * (1 - down), across * (1 - down), (1 - across) * down, across * down]
        weights = np.stack(shares, axis=1, dtype=np.float32)
        starts = np.arange(0, corners.size + 1, 4)
        return csr_array((weights.ravel(), corners.ravel(), starts), shape=(len(corners), rows * columns))


def _meeting(ranges: tuple[np.ndarray, np.ndarray], start: float, length: float) -> slice:
    low, high = ranges
    met = np.flatnonzero((high >= start) & (low <= start + length))
    return slice(met[0], met[-1] + 1) if len(met) else slice(0, 0)
