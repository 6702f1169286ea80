"""The one set of robust weights. Each takes squared misses and the squared miss at which it sets in."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

DEVIATIONS_PER_MEDIAN = 1.48  # of the size of a normal error
MEDIAN_PLANE_MISS = 1.18  # of the length of a normal error in the plane, in deviations per axis


def cauchy_weights(squares: np.ndarray, knee: ArrayLike) -> np.ndarray:
    """Half at the knee, and falling smoothly. For a fit that starts far from its end."""
    return 1 / (1 + squares / knee)


def capped_weights(squares: np.ndarray, knee: ArrayLike) -> np.ndarray:
    """1 up to the knee, so that normal errors lose almost nothing. Beyond it, all misses cost alike."""
    return knee / np.maximum(squares, knee)


def scatter_of(values: np.ndarray) -> float:
    """Their standard deviation, without the outliers."""
    return DEVIATIONS_PER_MEDIAN * float(np.median(np.abs(values - np.median(values))))
