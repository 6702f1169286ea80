"""What lies behind the markers moves their centres by a pattern that stays in place on the detector.

All markers that pass there share it, so more of them do not average it out. The fit takes up its smooth part.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from projcal.solver.least_squares.equations import BLOCK
from projcal.solver.least_squares.fit import Fit

DEGREE = 3


def _patterns(pixels: np.ndarray) -> np.ndarray:
    """(patterns, n): smooth ones, whose squares add up to 1 on average over the markers' region."""
    low, high = pixels.min(axis=1, keepdims=True), pixels.max(axis=1, keepdims=True)
    places, degrees = 2 * (pixels - low) / (high - low + 1) - 1, np.arange(DEGREE + 1)
    across, down = legvander(places, DEGREE) * np.sqrt(2 * degrees + 1)
    patterns = [across[:, i] * down[:, j] for i in degrees for j in degrees if i + j <= DEGREE]
    return np.array(patterns) / np.sqrt(len(patterns))


def bias_field_covariance(fit: Fit) -> np.ndarray:
    """That of the values, for a smooth random bias of 1 px on each axis."""
    fit = fit.without_motion()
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
    return ways @ ways.T
