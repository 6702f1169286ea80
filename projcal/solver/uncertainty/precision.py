"""What the parameters' uncertainty does to a reconstruction."""

from __future__ import annotations

import numpy as np

from projcal.geometry import Detector
from projcal.solver.graetz.ambiguities import field_of_view
from projcal.solver.least_squares.model import PERSPECTIVE, SOD, STEP, MarkerProjector, State, state_matrices

VIEWS = 16
PROBES = 48


def field_uncertainty(
    values: np.ndarray, covariance: np.ndarray, detector: Detector, ticks: np.ndarray
) -> tuple[float, float]:
    """Expected blur and displacement in voxels, as root mean squares over the field of view.

    Blur is how far the rays through a point miss each other. Displacement is how far they meet from the
    point, after the best rigid motion. It includes an error of scale only where sod is measured.
    """
    radius, bottom, top = _field(values, detector)
    count = np.arange(PROBES)
    # A low-discrepancy filling of the cylinder.
    reach, azimuth = radius * np.sqrt((count * 0.7549 + 0.5) % 1), 2 * np.pi * count * 0.5698
    height = bottom + (top - bottom) * (count + 0.5) / PROBES
    probes = np.column_stack([reach * np.cos(azimuth), reach * np.sin(azimuth), height])
    ticks = ticks.min() + np.ptp(ticks) * ((np.arange(VIEWS) * 0.618034 + 0.02) % 1)
    marker, view = np.divmod(np.arange(PROBES * VIEWS), VIEWS)
    derivatives = MarkerProjector(State(values, probes), detector, ticks).derivatives(view, marker)
    derivatives = derivatives.T.reshape(PROBES, VIEWS, 10, 2).transpose(0, 1, 3, 2).reshape(PROBES, -1, 10)
    by_value, by_point = derivatives[..., : STEP + 1], derivatives[..., STEP + 1 :]
    moves = -np.linalg.pinv(by_point) @ by_value
    misses = (by_value + by_point @ moves).reshape(-1, STEP + 1)

    probes -= probes.mean(axis=0)
    modes = [np.cross(axis, probes) for axis in np.eye(3)] + [axis + 0 * probes for axis in np.eye(3)]
    rigid = np.linalg.qr(np.array([*modes, probes]).reshape(7, -1).T)[0]
    warps = moves.reshape(-1, STEP + 1)
    warps = warps - rigid @ (rigid.T @ warps)
    known = covariance[: STEP + 1, : STEP + 1]
    blur, warp = np.sum(misses @ known * misses) / VIEWS, np.sum(warps @ known * warps)
    if covariance[SOD, SOD]:
        warp += relative_voxel_variance(values, covariance) * np.sum(probes**2)
    return float(np.sqrt(max(blur, 0) / PROBES)), float(np.sqrt(max(warp, 0) / PROBES))


def _field(values: np.ndarray, detector: Detector) -> tuple[float, float, float]:
    """In voxels, and kept clear of the source."""
    radius, bottom, top = field_of_view(
        state_matrices(State(values, np.zeros((0, 3))), detector, np.zeros(1))[0], detector
    )
    return min(radius, 0.7 / values[PERSPECTIVE]), bottom, top


def relative_voxel_variance(values: np.ndarray, covariance: np.ndarray) -> float:
    """Of sod / sdd, over its square."""
    slopes = 1 / values[[PERSPECTIVE, SOD]]
    return float(max(slopes @ covariance[np.ix_([PERSPECTIVE, SOD], [PERSPECTIVE, SOD])] @ slopes, 0))
