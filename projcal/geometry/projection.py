"""Rotations, and projection by 3x4 matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def rotation_about(axis: str, angles_deg: ArrayLike) -> np.ndarray:
    """Counter-clockwise rotations about "x", "y" or "z", of shape ``angles.shape + (3, 3)``."""
    angles = np.radians(np.asarray(angles_deg, float))
    fixed = "xyz".index(axis)
    first, second = (fixed + 1) % 3, (fixed + 2) % 3
    rotations = np.zeros((*angles.shape, 3, 3))
    rotations[..., fixed, fixed] = 1
    rotations[..., first, first] = rotations[..., second, second] = np.cos(angles)
    rotations[..., second, first] = np.sin(angles)
    rotations[..., first, second] = -np.sin(angles)
    return rotations


def turn_matrices(matrix: ArrayLike, angles_deg: ArrayLike) -> np.ndarray:
    """The (views, 3, 4) matrices that see an object turned by `angles_deg` about z.

    Parameters
    ----------
    matrix : (3, 4) or (views, 3, 4) array
        At angle 0.
    angles_deg : (views,) array

    Returns
    -------
    (views, 3, 4) array
    """
    matrix = np.asarray(matrix, float)
    turned = matrix[..., :3] @ rotation_about("z", np.atleast_1d(angles_deg))
    return np.concatenate([turned, np.broadcast_to(matrix[..., 3:], (len(turned), 3, 1))], axis=-1)


def project(matrices: ArrayLike, points: ArrayLike) -> np.ndarray:
    """Pixels (..., points, 2), as (x, y), of `points` (points, 3) under `matrices` (..., 3, 4).

    Parameters
    ----------
    matrices : (..., 3, 4) array
    points : (points, 3) array

    Returns
    -------
    (..., points, 2) array

    Examples
    --------
    >>> geometry = projcal.Geometry(detector=projcal.Detector(columns=101, rows=81), sdd=200, sod=100)
    >>> projcal.geometry.project(geometry.matrices([0])[0], [[10, 0, 5]]).round().tolist()
    [[70.0, 30.0]]
    """
    matrices = np.asarray(matrices, float)
    seen = np.asarray(points, float) @ matrices[..., :3].swapaxes(-1, -2) + matrices[..., None, :, 3]
    return seen[..., :2] / seen[..., 2:]
