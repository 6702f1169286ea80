"""The scanner as the fit sees it: predictions and their derivatives.

Inside the fit the detector stands at the axis and lengths are in voxels, because tracks cannot show
the scale. The source distance enters as its inverse, so a parallel beam is no special case, and the
wrong sense of rotation is merely a negative value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.geometry import Detector
from projcal.geometry.projection import rotation_about

NAMES = ("sdd", "shift_h", "shift_v", "slant", "tilt", "rotation", "angle_step", "sod")
PERSPECTIVE, SHIFT_H, SHIFT_V, SLANT, TILT, ROTATION, STEP, SOD = range(8)
GLOBALS = len(NAMES)
DEGREE = np.pi / 180


@dataclass(frozen=True, eq=False)
class ScannerMotion:
    """Departures from a rigid scanner.

    Attributes
    ----------
    stage : (views, 6) array
        Angle error (degrees), shift along x, y, z (voxels) and lean about x, y (degrees).
    drift : (6, terms) array
        Coefficients of the source's x, y, z and of the stage's x, y, z (voxels).
    basis : (terms, views) array
    demagnification : float
        sod / sdd: pixels by which the source moves against the detector, per voxel.
    """

    stage: np.ndarray
    drift: np.ndarray
    basis: np.ndarray
    demagnification: float


@dataclass(frozen=True, eq=False)
class State:
    """The unknowns: `values` in the order of NAMES (first 1 / sdd), and `markers` (markers, 3)."""

    values: np.ndarray
    markers: np.ndarray
    motion: ScannerMotion | None = None

    def with_value(self, index: int, value: float) -> State:
        """The same state with one value set. A new tilt takes the markers along."""
        values = self.values.copy()
        values[index] = value
        return replace(self, values=values, markers=retilted(self, value) if index == TILT else self.markers)


def pixel_grid(detector: Detector) -> np.ndarray:
    """The 2x2 matrix from pixels to the detector's own x and z, in pixel widths."""
    aspect, shear = detector.pixel_size[1] / detector.pixel_size[0], detector.shear_deg * DEGREE
    side = -1 if detector.mirrored else 1
    return np.array([[side, side * aspect * np.sin(shear)], [0, -aspect * np.cos(shear)]])


def orientation(values: np.ndarray) -> np.ndarray:
    """Rz(slant) Rx(tilt) Ry(rotation)."""
    cz, cx, cy = np.cos(values[SLANT : ROTATION + 1] * DEGREE).tolist()
    sz, sx, sy = np.sin(values[SLANT : ROTATION + 1] * DEGREE).tolist()
    return np.array(
        [
            [cz * cy - sz * sx * sy, -sz * cx, cz * sy + sz * sx * cy],
            [sz * cy + cz * sx * sy, cz * cx, sz * sy - cz * sx * cy],
            [-cx * sy, sx, cx * cy],
        ]
    )


def camera(values: np.ndarray, detector: Detector) -> np.ndarray:
    """The 3x3 matrix C: a point q lands C[:2] q / (1 + C[2] q) pixels from `central_pixel`."""
    turn = orientation(values)
    normal, axes = turn[:, 1] / turn[1, 1], turn.T[::2]
    in_plane = np.linalg.solve(pixel_grid(detector), axes - axes[:, 1:2] * normal)
    return np.vstack([in_plane, values[PERSPECTIVE] * normal])


def camera_derivatives(values: np.ndarray, detector: Detector) -> np.ndarray:
    """(4, 3, 3): of `camera` by perspective, slant, tilt and rotation."""
    turn, slant = orientation(values), values[SLANT] * DEGREE
    normal, axes = turn[:, 1] / turn[1, 1], turn.T[::2]
    to_pixels = np.linalg.inv(pixel_grid(detector))
    derivatives = np.zeros((4, 3, 3))
    derivatives[0, 2] = normal
    hinges = np.array([(0, 0, 1), (np.cos(slant), np.sin(slant), 0), turn[:, 1]])
    for index, (x, y, z) in enumerate(hinges.tolist(), 1):
        d_turn = DEGREE * np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ turn
        d_normal, d_axes = (d_turn[:, 1] - normal * d_turn[1, 1]) / turn[1, 1], d_turn.T[::2]
        derivatives[index, :2] = to_pixels @ (d_axes - d_axes[:, 1:2] * normal - axes[:, 1:2] * d_normal)
        derivatives[index, 2] = values[PERSPECTIVE] * d_normal
    return derivatives


def central_pixel(values: np.ndarray, detector: Detector) -> np.ndarray:
    """Where the y axis meets the detector."""
    return np.array(detector.center) - values[SHIFT_H : SHIFT_V + 1]


def view_angles(state: State, ticks: np.ndarray) -> np.ndarray:
    """Degrees by which the object has turned in each view."""
    return state.values[STEP] * ticks + (state.motion.stage[:, 0] if state.motion else 0)


def state_matrices(state: State, detector: Detector, ticks: np.ndarray) -> np.ndarray:
    """(views, 3, 4), from voxels in the object's frame to pixels, motion included."""
    core, motion = camera(state.values, detector), state.motion
    pose = np.zeros((len(ticks), 3, 4))
    pose[..., :3] = rotation_about("z", view_angles(state, ticks))
    if motion:
        drift = (motion.drift @ motion.basis).T
        pose = rotation_about("x", motion.stage[:, 4]) @ rotation_about("y", motion.stage[:, 5]) @ pose
        pose[..., 3] = motion.stage[:, 1:4] + drift[:, 3:] - drift[:, :3]
    matrices = core @ pose
    matrices[:, 2, 3] += 1
    if motion:
        moved = (motion.demagnification * drift[:, :3] @ core.T)[..., None]
        matrices[:, :2] = (1 - moved[:, 2:]) * matrices[:, :2] + moved[:, :2] * matrices[:, 2:]
    matrices[:, :2] += central_pixel(state.values, detector)[:, None] * matrices[:, 2:]
    return matrices


class MarkerProjector:
    """Projects markers in views. Arrays hold the sightings along their last axis."""

    def __init__(self, state: State, detector: Detector, ticks: np.ndarray) -> None:
        self.state, self.detector, self.ticks = state, detector, ticks
        self.camera = camera(state.values, detector)
        angles = view_angles(state, ticks) * DEGREE
        self.cos, self.sin = np.cos(angles), np.sin(angles)

    def _rays(self, view: np.ndarray, marker: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y, z = self.state.markers.T.take(marker, axis=1)
        cos, sin = self.cos[view], self.sin[view]
        points = np.array([cos * x - sin * y, sin * x + cos * y, z])
        seen = self.camera @ points
        nearness = 1 / (1 + seen[2])
        return points, seen[:2] * nearness, nearness

    def pixels(self, view: np.ndarray, marker: np.ndarray) -> np.ndarray:
        """(2, n): where the markers' centres land."""
        if self.state.motion is None:
            return self._rays(view, marker)[1] + central_pixel(self.state.values, self.detector)[:, None]
        columns = state_matrices(self.state, self.detector, self.ticks).T
        seen = columns[3].take(view, axis=1)
        for column, coordinate in zip(columns, self.state.markers.T, strict=False):
            seen += column.take(view, axis=1) * coordinate[marker]
        return seen[:2] / seen[2]

    def derivatives(self, view: np.ndarray, marker: np.ndarray) -> np.ndarray:
        """(2, 10, n): of the pixels by the values up to the step, and by the marker's position."""
        points, offsets, nearness = self._rays(view, marker)
        result = np.zeros((2, 10, len(view)))
        changes = camera_derivatives(self.state.values, self.detector).transpose(1, 0, 2) @ points
        result[:, [PERSPECTIVE, SLANT, TILT, ROTATION]] = (
            changes[:2] - offsets[:, None] * changes[2]
        ) * nearness
        result[0, SHIFT_H] = result[1, SHIFT_V] = -1
        by_x, by_y, by_z = self._by_point(offsets, nearness)
        cos, sin = self.cos[view], self.sin[view]
        result[:, STEP] = (by_y * points[0] - by_x * points[1]) * (DEGREE * self.ticks[view])
        result[:, 7], result[:, 8], result[:, 9] = by_x * cos + by_y * sin, by_y * cos - by_x * sin, by_z
        return result

    def motion_derivatives(self, view: np.ndarray, marker: np.ndarray) -> np.ndarray:
        """(2, 9, n): by the six values of `ScannerMotion.stage`, and by the source's position."""
        (x, y, z), offsets, nearness = self._rays(view, marker)
        by_point = self._by_point(offsets, nearness)
        by_x, by_y, by_z = by_point
        turns = DEGREE * np.array([by_y * x - by_x * y, by_z * y - by_y * z, by_x * z - by_z * x])
        ratio = self.state.motion.demagnification if self.state.motion else 1.0
        by_source = by_point * (ratio / nearness - 1)
        return np.concatenate([turns[:1], by_point, turns[1:], by_source]).transpose(1, 0, 2)

    def _by_point(self, offsets: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        columns = self.camera.T[..., None]
        return (columns[:, :2] - offsets * columns[:, 2:]) * nearness


def shadow_shifts(
    values: np.ndarray, detector: Detector, pixels: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """(2, n): from a ball's projected centre to the centre of its shadow of `radius` pixels.

    The shadow is an ellipse. Its centre lies further from the foot of the detector's normal by the
    factor (minor semi-axis / source distance) squared.
    """
    grid, beam, perspective = pixel_grid(detector), orientation(values)[1], values[PERSPECTIVE]
    slope = perspective * grid @ (pixels - central_pixel(values, detector)[:, None]) + beam[::2, None]
    slope /= beam[1]
    minor_squared = radius**2 * abs(np.linalg.det(grid)) / np.sqrt(1 + slope[0] ** 2 + slope[1] ** 2)
    return np.linalg.inv(grid) @ slope * (minor_squared * perspective / beam[1])


def retilted(state: State, tilt: float) -> np.ndarray:
    """The markers that a detector of another tilt sees in the same places (exactly so at zero slant)."""
    old, new, slant = state.values[TILT] * DEGREE, tilt * DEGREE, state.values[SLANT] * DEGREE
    gamma = state.values[PERSPECTIVE] * (np.sin(old) - np.sin(new)) / (np.cos(old) * np.cos(slant))
    return state.markers * [1, 1, np.cos(new) / np.cos(old)] / (1 + gamma * state.markers[:, 2:])


def retilting_rate(state: State) -> np.ndarray:
    """(markers, 3): the derivative of `retilted` by the tilt."""
    tilt, slant = state.values[TILT] * DEGREE, state.values[SLANT] * DEGREE
    rate = state.values[PERSPECTIVE] / np.cos(slant) * state.markers[:, 2:] - [0, 0, np.tan(tilt)]
    return DEGREE * rate * state.markers


def upright(state: State, near_rotation: float = 0.0) -> State:
    """Of the four states that project alike, the one with a positive sdd and a rotation nearest the given."""
    values, flip = state.values.copy(), np.ones(3)
    if values[PERSPECTIVE] < 0:
        values[[PERSPECTIVE, SLANT, TILT, STEP]] *= -1
        flip *= [1, -1, 1]
    half_turns = round((values[ROTATION] - near_rotation) / 180)
    values[ROTATION] -= 180 * half_turns
    if half_turns % 2:
        values[[SLANT, TILT, STEP]] *= -1
        flip *= [-1, 1, -1]
    motion = state.motion
    if motion:
        spin = flip * flip.prod()
        stage, drift = motion.stage * [spin[2], *flip, *spin[:2]], motion.drift * np.tile(flip, 2)[:, None]
        motion = replace(motion, stage=stage, drift=drift)
    return State(values, state.markers * flip, motion)
