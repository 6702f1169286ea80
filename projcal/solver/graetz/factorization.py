"""Sinusoids become one projection matrix and the markers' positions (Graetz, Algorithm 1)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from projcal.errors import SolveError
from projcal.solver.graetz.sinusoids import Sinusoids

RELAXATION = 0.5
ITERATIONS = 40  # each halves the error, down to rounding


def factor_sinusoids(sinusoids: Sequence[Sinusoids]) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 1: solve equations 10 to 18 by damped, alternating weighted means.

    Parameters
    ----------
    sinusoids : sequence of Sinusoids
        Of two or more markers at different heights.

    Returns
    -------
    matrix : (3, 4) array
        At angle 0, with no tilt. It is fixed only up to the homographies of equation 20.
    markers : (markers, 3) array

    Examples
    --------
    >>> true = projcal.load("testdata/scan/truth.json")
    >>> pixels = projcal.geometry.project(true.projection_matrices, list(true.markers.values()))
    >>> tracks = [projcal.solver.fit_sinusoids(track, true.angles_deg) for track in pixels.swapaxes(0, 1)]
    >>> matrix, markers = projcal.solver.factor_sinusoids(tracks)
    >>> np.allclose(projcal.geometry.project(matrix, markers), pixels[0])
    True
    """
    if len(sinusoids) < 2:
        raise SolveError("At least two markers are needed, at different heights.")
    amplitude = np.array([track.amplitude for track in sinusoids])
    phase = np.array([track.phase for track in sinusoids])
    offset = np.array([track.offset for track in sinusoids])
    # The paper's h runs across the axis. Where the axis lies along the rows, that is y.
    across = int(amplitude[:, 1].sum() > amplitude[:, 0].sum())
    radius, height = amplitude[:, across], offset[:, 1 - across]  # equations 36 and 37
    if not np.ptp(height) > 1e-9 * radius.max():
        raise SolveError("All markers are at one height. Add one well above or below them.")

    def rows(radius: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Equations 38 and 39: each row's amplitude, and its third and fourth entry."""
        spread = height - height.mean()
        slope = spread @ offset / (spread @ spread)
        return np.array(
            [radius @ amplitude / (radius @ radius), slope, offset.mean(axis=0) - slope * height.mean()]
        )

    entries = rows(radius, height)
    for _ in range(ITERATIONS):
        size, third, fourth = entries
        entries = entries + RELAXATION * (rows(radius, height) - entries)
        radius = radius + RELAXATION * (amplitude @ size / (size @ size) - radius)
        height = height + RELAXATION * ((offset - fourth) @ third / (third @ third) - height)

    weights = amplitude**2 * amplitude[:, [across]] ** 2
    row_phase = np.angle(np.sum(np.exp(1j * (phase - phase[:, [across]])) * weights, axis=0))
    azimuth = np.angle(np.sum(np.exp(1j * (phase - row_phase)) * amplitude**2, axis=1))
    size, third, fourth = entries
    matrix = np.column_stack([-size * np.sin(row_phase), size * np.cos(row_phase), third, fourth])
    return matrix, np.column_stack([radius * np.cos(azimuth), -radius * np.sin(azimuth), height])
