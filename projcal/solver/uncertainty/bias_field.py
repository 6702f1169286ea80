"""What lies behind the markers moves their centres by a pattern that stays in place on the detector.

All markers that pass there share it, so more of them do not average it out. The fit takes up its smooth part.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from projcal.solver.least_squares.equations import BLOCK
from projcal.solver.least_squares.fit import Fit

DEGREE = 3
LEAST_PX, MOST_PX = 0.002, 0.02  # on each axis
SMOOTH_SHARE = 0.2  # of what a dense object adds to the residual


def _size_px(fit: Fit) -> float:
    """A dense object spoils some sightings far more than the others, which noise does not."""
    by_noise = np.median(fit.squared_misses[fit.used]) / np.log(2)
    uneven_px = np.sqrt(max(fit.rms_px**2 - by_noise, 0))
    return min(float(np.hypot(LEAST_PX, SMOOTH_SHARE * uneven_px)), MOST_PX)


def _patterns(pixels: np.ndarray) -> np.ndarray:
    """(patterns, n): smooth ones, whose squares add up to 1 on average over the markers' region."""
    low, high = pixels.min(axis=1, keepdims=True), pixels.max(axis=1, keepdims=True)
    places, degrees = 2 * (pixels - low) / (high - low + 1) - 1, np.arange(DEGREE + 1)
    across, down = legvander(places, DEGREE) * np.sqrt(2 * degrees + 1)
    patterns = [across[:, i] * down[:, j] for i in degrees for j in degrees if i + j <= DEGREE]
    return np.array(patterns) / np.sqrt(len(patterns))


def bias_field_covariance(fit: Fit) -> np.ndarray:
    """That of the values, for a smooth random bias."""
    size_px, fit = _size_px(fit), fit.without_motion()
    seen, columns, patterns = fit.sightings, fit.state.columns, _patterns(fit.sightings.pixels)
    pulls = np.zeros((2, columns.size, len(patterns)))
    for start in range(0, len(seen.view), BLOCK):
        rows = slice(start, start + BLOCK)
        marker, shifts = seen.marker[rows], patterns[:, rows].T
        derivatives = fit.projector.derivatives(seen.view[rows], marker, fit.centers[:, rows])
        derivatives *= fit.weights[:, None, rows]
        for own in np.unique(marker):
            pulls[:, columns.of_marker(own)] += derivatives[..., marker == own] @ shifts[marker == own]
    ways = np.hstack(list(fit.solution.covariance[columns.values] @ pulls))
    return size_px**2 * ways @ ways.T
