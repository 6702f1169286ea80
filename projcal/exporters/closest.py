"""The closest geometry that a target can express, and what the difference costs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from projcal.exporters.acquisition import EXACT_PX, Acquisition, directions
from projcal.exporters.helix import lifted
from projcal.exporters.pixel_shifts import PixelShifts
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import Finding, note
from projcal.geometry import Detector, Geometry, Vectors, project
from projcal.geometry.projection import rotation_about

# The error is smooth over the detector, so that a coarse mesh which includes the corners finds its peak.
MESH = 7
FINE_MESH = 24  # for a distortion, which may have seams
# Views that stand for all in a fit of three numbers, and views whose probes are in memory together.
FIT_VIEWS, BATCH_VIEWS = 60, 1000


def cost_px(scan: Acquisition, matrices: np.ndarray, radius: float) -> float:
    """The largest distance in pixels between where `scan` and `matrices` put a point of the field of view.

    It is rounded up to two digits, and 0 where there is no difference but rounding.
    """
    worst = 0.0
    for start in range(0, len(scan), BATCH_VIEWS):
        batch = slice(start, start + BATCH_VIEWS)
        points, pixels = _probes(scan.select(batch), radius)
        worst = max(worst, np.linalg.norm(project(matrices[batch], points) - pixels, axis=-1).max())
    return rounded_up(worst) if worst >= EXACT_PX else 0.0


def rounded_up(size: float) -> float:
    """To two digits."""
    digits = 1 - math.floor(math.log10(size))
    return round(math.ceil(size * 10**digits) / 10**digits, digits)


def _probes(scan: Acquisition, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Points (views, n, 3) at the front, middle and back of the field of view, and their pixels (n, 2)."""
    detector, vectors = scan.detector, scan.vectors
    edges = [np.linspace(-0.5, count - 0.5, MESH) for count in (detector.columns, detector.rows)]
    pixels = np.stack(np.meshgrid(*edges), -1).reshape(-1, 2)
    steps = np.stack([vectors.column_step, vectors.row_step], 1)
    rays = (vectors.detector_center - vectors.source)[:, None] + (pixels - detector.center) @ steps
    source = vectors.source[:, None]
    sod = np.linalg.norm(source[..., :2], axis=-1, keepdims=True)
    advance = -(rays[..., :2] * source[..., :2]).sum(-1, keepdims=True) / sod
    points = [source + rays * (sod + depth) / advance for depth in (-radius, 0, radius)]
    return np.concatenate(points, 1), np.tile(pixels, (3, 1))


def nearest_to_stored(scan: Acquisition) -> Acquisition:
    """The same rays on the plain detector that comes closest to the stored pixels.

    The ideal detector is true at its middle. One that is moved and turned a little is truer on average, which
    matters to whoever takes the geometry and leaves the distortion in the projections.
    """
    if scan.shifts is None:
        return scan
    from scipy.optimize import least_squares
    from scipy.spatial.transform import Rotation

    detector, table, vectors = scan.detector, scan.shifts.table, scan.rigid_vectors
    lines = [
        np.linspace(0, count - 1, 2 * FINE_MESH + 1)[1::2].round().astype(int) for count in table.shape[:0:-1]
    ]
    stored = np.stack(np.meshgrid(*lines), -1).reshape(-1, 2)
    ideal = stored + table[:, stored[:, 1], stored[:, 0]].T
    # A ray counts as much as its way through the field, which is long near the axis.
    rays = np.linalg.solve(scan.rigid[:, :3], np.c_[ideal, np.ones(len(ideal))].T)
    passing = np.abs(vectors.source[0] * rays[1] - vectors.source[1] * rays[0]) / np.hypot(*rays[:2])
    weights = (1 - (passing / passing.max()) ** 2) ** 0.25

    def to_moved(pose: np.ndarray) -> np.ndarray:
        turn = Rotation.from_rotvec(pose[3:]).as_matrix()
        moved = replace(
            vectors,
            detector_center=vectors.detector_center + pose[:3],
            column_step=turn @ vectors.column_step,
            row_step=turn @ vectors.row_step,
        )
        return moved.matrices(detector)[:, :3] @ np.linalg.inv(vectors.matrices(detector)[:, :3])

    def misses(pose: np.ndarray) -> np.ndarray:
        return ((_mapped(to_moved(pose), *ideal.T) - stored.T) * weights).ravel()

    mapping = to_moved(least_squares(misses, np.zeros(6), x_scale="jac").x)
    pixels = np.indices(scan.shape, np.float32)[::-1]
    shifts = PixelShifts((_mapped(mapping, *(pixels + table)) - pixels).astype(np.float32))
    return replace(scan.with_pixels(detector, mapping), shifts=shifts)


def _mapped(homography: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    across, down, depth = (by_x * x + by_y * y + rest for by_x, by_y, rest in homography.tolist())
    return np.array([across / depth, down / depth])


def without_shear(vectors: Vectors, detector: Detector) -> Vectors:
    """Rows at right angles to columns, with the least movement of the pixels (orthogonal Procrustes)."""
    width, height = detector.pixel_size
    weighted = [
        vectors.column_step * width * detector.columns**2,
        vectors.row_step * height * detector.rows**2,
    ]
    left, _, right = np.linalg.svd(np.stack(weighted, -1), full_matrices=False)
    frame = left @ right
    return replace(vectors, column_step=width * frame[..., 0], row_step=height * frame[..., 1])


def detector_factor(scan: Acquisition, grid: VolumeGrid) -> float:
    """By what whole factor the detector must move away from the source to clear the volume."""
    depth = scan.rigid[2] / (scan.rigid[2] @ [*scan.rigid_vectors.detector_center, 1])
    heights = np.add.outer(scan.heights, grid.bounds[2])
    farthest = depth[3] + grid.radius * np.hypot(*depth[:2]) + (depth[2] * heights).max()
    return float(max(1, math.ceil(farthest)))


def behind_volume(scan: Acquisition, grid: VolumeGrid) -> tuple[Acquisition, list[Finding]]:
    """The same rays with the detector outside the volume, and a note if it had to move."""
    factor = detector_factor(scan, grid)
    if factor == 1:
        return scan, []
    width, height = scan.detector.pixel_size
    detector = replace(scan.detector, pixel_size=(factor * width, factor * height))
    moved = (
        f"The detector would cut through the volume, so its distance and pixel size are {factor:g} times "
        "the calibrated ones. No ray changes."
    )
    return replace(scan, detector=detector), [note("detector-moved-back", moved)]


def closest_aligned(scan: Acquisition, radius: float, *, free_angles: bool) -> tuple[Geometry, np.ndarray]:
    """The scanner without slant, tilt or rotation that best matches an upright `scan`, and its angles.

    With `free_angles`, each view of a scanner that moves gets the angle that suits it best.
    """
    from scipy.optimize import least_squares

    vectors, detector = scan.rigid_vectors, replace(scan.detector, shear_deg=0.0)
    sod = float(np.hypot(*vectors.source[:2]))
    shifts = np.array(detector.center) - project(scan.rigid, np.zeros((1, 3)))[0]
    normal = np.cross(*directions(vectors))
    sdd = normal @ (vectors.detector_center - vectors.source) / normal[1]

    def scanner(values: np.ndarray) -> Geometry:
        sdd, shift_h, shift_v = map(float, values)
        return Geometry(detector=detector, sod=sod, sdd=sdd, shift_h=shift_h, shift_v=shift_v)

    values, angles = np.array([sdd, *shifts]), scan.angles_deg
    if free_angles and scan.moving is not None:
        angles = _closest_angles(scan, scanner(values), radius)
    some = slice(None, None, max(1, len(scan) // FIT_VIEWS))
    points, pixels = _probes(scan.select(some), radius)

    def misses(values: np.ndarray) -> np.ndarray:
        matrices = lifted(scanner(values).matrices(angles[some]), scan.heights[some])
        return (project(matrices, points) - pixels).ravel()

    fit = least_squares(misses, values, x_scale="jac")
    return scanner(fit.x), angles


def _closest_angles(scan: Acquisition, geometry: Geometry, radius: float) -> np.ndarray:
    """One Gauss-Newton step in each view's angle, which is enough for corrections of a degree."""
    angles, nudge_deg = scan.angles_deg.copy(), 1e-3
    for start in range(0, len(scan), BATCH_VIEWS):
        batch = slice(start, start + BATCH_VIEWS)
        points, pixels = _probes(scan.select(batch), radius)
        matrices = lifted(geometry.matrices(angles[batch]), scan.heights[batch])
        seen = project(matrices, points)
        slope = (project(matrices, points @ rotation_about("z", nudge_deg).T) - seen) / nudge_deg
        angles[batch] += (slope * (pixels - seen)).sum((1, 2)) / (slope**2).sum((1, 2))
    return angles
