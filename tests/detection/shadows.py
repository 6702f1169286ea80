"""Shadows with known centres, drawn without projcal."""

import numpy as np
from scipy.ndimage import gaussian_filter

FINE = 8


def ball(shape, x, y, radius, *, opacity=2.5, stretch=1.0, turn=0.0):
    """The transmission of a ball, or of an ellipsoid that is `stretch` times as long as wide."""
    rows, columns = (np.indices(np.multiply(shape, FINE)) + 0.5) / FINE - 0.5
    along = (columns - x) * np.cos(turn) + (rows - y) * np.sin(turn)
    across = (rows - y) * np.cos(turn) - (columns - x) * np.sin(turn)
    chord = np.sqrt(np.clip(1 - (along**2 + (stretch * across) ** 2) / radius**2, 0, None))
    passed = np.exp(-opacity * chord).reshape(shape[0], FINE, shape[1], FINE).mean(axis=(1, 3))
    return gaussian_filter(passed, 0.7)
