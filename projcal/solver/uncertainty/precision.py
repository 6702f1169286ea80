"""What the unknowns' uncertainty does to a reconstruction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from projcal.geometry import Detector
from projcal.result import Uncertainty
from projcal.solver.graetz.ambiguities import field_of_view
from projcal.solver.least_squares.projector import MarkerProjector
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import VALUES, Values

PROBE_VIEWS = 16
PROBES = 48
PROBE_RIDGE = 1e-9  # for a probe that the views do not place
FARTHEST_PROBE = 0.7  # of the way from the axis to the source: no probe lies nearer
# Multiples of these fill an interval, and a square, more evenly than random numbers do.
GOLDEN, PLASTIC = 0.618034, (0.7549, 0.5698)


def _field_points(values: Values, detector: Detector) -> np.ndarray:
    """(PROBES, 3): points that fill the field of view, in voxels."""
    matrix = MarkerProjector(State(values, np.zeros((0, 3))), detector, np.zeros(1)).matrices()[0]
    radius, bottom, top = field_of_view(matrix, detector)
    count, radius = np.arange(PROBES), min(radius, FARTHEST_PROBE / values["perspective"])
    reach, azimuth = radius * np.sqrt((count * PLASTIC[0] + 0.5) % 1), 2 * np.pi * count * PLASTIC[1]
    height = bottom + (top - bottom) * (count + 0.5) / PROBES
    return np.column_stack([reach * np.cos(azimuth), reach * np.sin(azimuth), height])


def _without_similarity(moves: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`moves` (3 points, unknowns) of centred `points`, less the best turn, shift and scale."""
    turns = [np.cross(axis, points) for axis in np.eye(3)]
    shifts = [np.broadcast_to(axis, points.shape) for axis in np.eye(3)]
    modes = np.linalg.qr(np.reshape([*turns, *shifts, points], (-1, points.size)).T)[0]
    return moves - modes @ (modes.T @ moves)


def field_uncertainty(
    state: State, covariance: np.ndarray, detector: Detector, ticks: np.ndarray
) -> Uncertainty:
    """Expected blur and displacement over the field of view, for a `covariance` of the common unknowns.

    Blur is how far the rays through a point miss each other. Displacement is how far they meet from the
    point, after the best rigid motion. It includes an error of scale only where sod is measured.
    """
    probes = _field_points(state.values, detector)
    ticks = ticks.min() + np.ptp(ticks) * ((np.arange(PROBE_VIEWS) * GOLDEN + 0.02) % 1)
    probe, view = np.divmod(np.arange(PROBES * PROBE_VIEWS), PROBE_VIEWS)
    projector = MarkerProjector(replace(state, markers=probes, motion=None), detector, ticks)
    derivatives = projector.derivatives(view, probe)
    if state.extensions:  # a pattern on the detector means nothing beyond its edge
        offsets = np.abs(projector.pixels(view, probe).T - detector.center)
        derivatives *= (offsets <= detector.center).all(axis=1)
    derivatives = derivatives.transpose(2, 0, 1).reshape(PROBES, 2 * PROBE_VIEWS, -1)
    by_unknown, by_point = np.split(derivatives, [state.columns.common.stop], axis=2)
    # Each probe moves to where its rays come closest.
    normal = by_point.swapaxes(1, 2) @ by_point + PROBE_RIDGE * np.eye(3)
    moves = -np.linalg.solve(normal, by_point.swapaxes(1, 2) @ by_unknown)
    misses = (by_unknown + by_point @ moves).reshape(-1, len(covariance))
    probes = probes - probes.mean(axis=0)
    warps = _without_similarity(moves.reshape(-1, len(covariance)), probes)

    blur, warp = np.sum(misses @ covariance * misses) / PROBE_VIEWS, np.sum(warps @ covariance * warps)
    if covariance.diagonal()[VALUES.index("sod")]:
        warp += relative_voxel_variance(state.values, covariance) * np.sum(probes**2)
    blur, warp = np.sqrt(np.maximum([blur, warp], 0) / PROBES).tolist()
    return Uncertainty(blur_voxels=blur, displacement_voxels=warp)


def in_quadrature(*parts: Uncertainty) -> Uncertainty:
    return Uncertainty(
        blur_voxels=math.hypot(*(part.blur_voxels for part in parts)),
        displacement_voxels=math.hypot(*(part.displacement_voxels for part in parts)),
    )


def relative_voxel_variance(values: Values, covariance: np.ndarray) -> float:
    """Of sod / sdd, over its square."""
    slopes, columns = 1 / values.take("perspective", "sod"), VALUES.at("perspective", "sod")
    return float(max(slopes @ covariance[np.ix_(columns, columns)] @ slopes, 0))
