"""What uncertain unknowns do to the points of the field of view."""

from __future__ import annotations

import math

import numpy as np

from projcal.result.contents import Uncertainty

PROBE_VIEWS = 16
PROBES = 48
PROBE_RIDGE = 1e-9  # for a probe that the views do not place
# Multiples of these fill an interval, and a square, more evenly than random numbers do.
GOLDEN, PLASTIC = 0.618034, (0.7549, 0.5698)


def field_points(radius: float, bottom: float, top: float) -> np.ndarray:
    """(PROBES, 3): points that fill a cylinder about the axis."""
    count = np.arange(PROBES)
    reach, azimuth = radius * np.sqrt((count * PLASTIC[0] + 0.5) % 1), 2 * np.pi * count * PLASTIC[1]
    height = bottom + (top - bottom) * (count + 0.5) / PROBES
    return np.column_stack([reach * np.cos(azimuth), reach * np.sin(azimuth), height])


def probe_angles(angles: np.ndarray) -> np.ndarray:
    """(PROBE_VIEWS,): angles that fill the range of `angles`."""
    return angles.min() + np.ptp(angles) * ((np.arange(PROBE_VIEWS) * GOLDEN + 0.02) % 1)


def squared_errors(
    probes: np.ndarray, by_unknown: np.ndarray, by_point: np.ndarray, covariance: np.ndarray
) -> tuple[float, float]:
    """Blur and displacement, squared and summed over the probes. Neither counts a change of scale.

    The derivatives (PROBES, 2 PROBE_VIEWS, n) are those of the probes' pixels, by the unknowns and by each
    probe's own place in voxels.
    """
    # Each probe moves to where its rays come closest.
    normal = by_point.swapaxes(1, 2) @ by_point + PROBE_RIDGE * np.eye(3)
    moves = -np.linalg.solve(normal, by_point.swapaxes(1, 2) @ by_unknown)
    misses = (by_unknown + by_point @ moves).reshape(-1, len(covariance))
    warps = _without_similarity(moves.reshape(-1, len(covariance)), probes - probes.mean(axis=0))
    return np.sum(misses @ covariance * misses) / PROBE_VIEWS, np.sum(warps @ covariance * warps)


def displacement_of(probes: np.ndarray, moved: np.ndarray) -> float:
    """The root mean square way from `probes` to `moved`, less the best turn, shift and scale."""
    warps = _without_similarity((moved - probes).reshape(-1, 1), probes - probes.mean(axis=0))
    return float(np.sqrt(np.sum(warps**2) / len(probes)))


def as_uncertainty(squared_blur: float, squared_displacement: float) -> Uncertainty:
    blur, displacement = np.sqrt(np.maximum([squared_blur, squared_displacement], 0) / PROBES).tolist()
    return Uncertainty(blur_voxels=blur, displacement_voxels=displacement)


def _without_similarity(moves: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`moves` (3 points, unknowns) of centred `points`, less the best turn, shift and scale."""
    turns = [np.cross(axis, points) for axis in np.eye(3)]
    shifts = [np.broadcast_to(axis, points.shape) for axis in np.eye(3)]
    modes = np.linalg.qr(np.reshape([*turns, *shifts, points], (-1, points.size)).T)[0]
    return moves - modes @ (modes.T @ moves)


def in_quadrature(*parts: Uncertainty) -> Uncertainty:
    return Uncertainty(
        blur_voxels=math.hypot(*(part.blur_voxels for part in parts)),
        displacement_voxels=math.hypot(*(part.displacement_voxels for part in parts)),
    )
