"""A square of sample points about a marker, the same for markers of every size."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MIN_SPACING_PX = 1.1  # finer samples would bring back the pixel grid, and with it pixel locking
SIGMA_PER_SPACING = 0.7  # a Gaussian this wide leaves no trace of where the samples fall
RING_SAMPLES = 2.5  # width of the ring of background about the marker
BLUR_PX = 1.2  # how far a detector's blur carries a shadow beyond its outline
OUTLINE_ERROR = 0.04  # in radii
SKIRT_SIGMAS = 2.2  # the sampling carries a rim this far, down to about a hundredth of its height
REACH_SIGMAS = 1.5  # the outermost samples need the pixels this far beyond them
CENTRAL_DIFFERENCES = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}  # of sixth order: weights by distance


@dataclass(frozen=True)
class Grid:
    """Samples of the smoothed image, symmetric about a centre, for markers up to `radius` pixels."""

    radius: float

    @cached_property
    def spacing(self) -> float:
        # Large markers get more samples, since a sharp rim is what resists a busy background.
        return max(MIN_SPACING_PX, min(self.radius / 8, self.radius / 20 + 1))

    @property
    def sigma(self) -> float:
        """Of the Gaussian through which each sample is taken, in pixels."""
        return SIGMA_PER_SPACING * self.spacing

    @cached_property
    def skirt(self) -> float:
        """How far beyond its outline a shadow still shows in the samples, in pixels."""
        return BLUR_PX + OUTLINE_ERROR * self.radius + SKIRT_SIGMAS * self.sigma

    @cached_property
    def offsets(self) -> np.ndarray:
        """Positions of the samples along one axis, in pixels from the centre."""
        count = 2 * round((self.radius + self.skirt) / self.spacing + RING_SAMPLES)
        return ((np.arange(count) - (count - 1) / 2) * self.spacing).astype(np.float32)

    @cached_property
    def x(self) -> np.ndarray:
        return np.tile(self.offsets, len(self.offsets))

    @cached_property
    def y(self) -> np.ndarray:
        return np.repeat(self.offsets, len(self.offsets))

    @cached_property
    def distance(self) -> np.ndarray:
        return np.hypot(self.x, self.y)

    @property
    def reach(self) -> float:
        """Half the width of the pixels that the samples draw on."""
        return float(self.offsets[-1]) + REACH_SIGMAS * self.sigma

    def within(self, centres: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """(n, samples²): whether each sample about `centres` lies well inside a window of `shape`."""
        places = centres[:, :, None] + self.offsets
        margin = self.sigma - 0.5  # a pixel reaches half its width beyond its centre
        inside = (places >= margin) & (places <= np.array(shape[::-1])[:, None] - 1 - margin)
        return (inside[:, 1, :, None] & inside[:, 0, None, :]).reshape(len(centres), -1)

    def kernels(self, centres: np.ndarray, length: int) -> np.ndarray:
        """(n, length, samples) weights that take `length` pixels to the samples about `centres`."""
        scale = np.float32(1 / (self.sigma * 2**0.5))
        places = (centres.astype(np.float32)[:, None] + self.offsets).clip(0, length - 1) * scale
        weights = np.arange(length, dtype=np.float32)[:, None] * scale - places[:, None, :]
        np.square(weights, out=weights)
        np.minimum(weights, 30, out=weights)  # denormal numbers are slow
        np.exp(np.negative(weights, out=weights), out=weights)
        weights *= 1 / (np.ones(length, np.float32) @ weights)[:, None, :]
        return weights

    def sample(self, layers: list[np.ndarray], centres: np.ndarray) -> list[np.ndarray]:
        """Each (n, rows, columns) layer at the samples about `centres` (n, 2), as (n, samples²)."""
        _, rows, columns = layers[0].shape
        across, down = self.kernels(centres[:, 0], columns), self.kernels(centres[:, 1], rows).swapaxes(1, 2)
        return [(down @ layer @ across).reshape(len(centres), -1) for layer in layers]

    @cached_property
    def _derivative(self) -> np.ndarray:
        size = len(self.offsets)
        stencil = sum(weight * np.eye(size, k=k) for k, weight in CENTRAL_DIFFERENCES.items())
        matrix = np.asarray(stencil) - np.transpose(stencil)
        matrix[np.diag_indices(size)] -= matrix.sum(axis=1)
        return (matrix / self.spacing).astype(np.float32)

    def gradient(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Derivatives of (n, samples²) `values` by x and by y, per pixel."""
        size = len(self.offsets)
        by_x = values.reshape(-1, size) @ self._derivative.T
        by_y = self._derivative @ values.reshape(-1, size, size)
        return by_x.reshape(values.shape), by_y.reshape(values.shape)
