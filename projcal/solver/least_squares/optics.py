"""The rigid scanner at angle 0: where a point lands on the detector, and how that changes with the values."""

from __future__ import annotations

import numpy as np

from projcal.geometry import Detector
from projcal.geometry.parameters import SHIFTS, TURNS
from projcal.solver.conventions import DEGREE, pixel_grid
from projcal.solver.least_squares.unknowns import Values

CAMERA_VALUES = ("perspective", *TURNS)  # those on which `camera` depends


def orientation(values: Values) -> np.ndarray:
    """Rz(slant) Rx(tilt) Ry(rotation). Its columns are the detector's x, its normal and its z."""
    angles = values.take("slant", "tilt", "rotation") * DEGREE
    (cz, cx, cy), (sz, sx, sy) = np.cos(angles).tolist(), np.sin(angles).tolist()
    return np.array(
        [
            [cz * cy - sz * sx * sy, -sz * cx, cz * sy + sz * sx * cy],
            [sz * cy + cz * sx * sy, cz * cx, sz * sy - cz * sx * cy],
            [-cx * sy, sx, cx * cy],
        ]
    )


def _normal_and_axes(turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The detector's normal (3,), scaled to a y of 1, and its two axes (2, 3)."""
    return turn[:, 1] / turn[1, 1], turn.T[::2]


def camera(values: Values, detector: Detector) -> np.ndarray:
    """The 3x3 matrix C: a point q lands C[:2] q / (1 + C[2] q) pixels from `central_pixel`.

    It is the left part of the matrix in equation 28, with the inverse written out.
    """
    normal, axes = _normal_and_axes(orientation(values))
    in_plane = np.linalg.solve(pixel_grid(detector), axes - axes[:, 1:2] * normal)
    return np.vstack([in_plane, values["perspective"] * normal])


def camera_derivatives(values: Values, detector: Detector) -> np.ndarray:
    """(CAMERA_VALUES, 3, 3)."""
    turn, slant = orientation(values), values["slant"] * DEGREE
    normal, axes = _normal_and_axes(turn)
    to_pixels = np.linalg.inv(pixel_grid(detector))
    derivatives = np.zeros((len(CAMERA_VALUES), 3, 3))
    by_name = dict(zip(CAMERA_VALUES, derivatives, strict=True))
    by_name["perspective"][2] = normal
    hinges = np.array([(0, 0, 1), (np.cos(slant), np.sin(slant), 0), turn[:, 1]])
    for name, (x, y, z) in zip(("slant", "tilt", "rotation"), hinges.tolist(), strict=True):
        d_turn = DEGREE * np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ turn
        d_normal, d_axes = (d_turn[:, 1] - normal * d_turn[1, 1]) / turn[1, 1], d_turn.T[::2]
        by_name[name][:2] = to_pixels @ (d_axes - d_axes[:, 1:2] * normal - axes[:, 1:2] * d_normal)
        by_name[name][2] = values["perspective"] * d_normal
    return derivatives


def central_pixel(values: Values, detector: Detector) -> np.ndarray:
    """Where the y axis meets the detector."""
    return np.array(detector.center) - values.take(*SHIFTS)


def shadow_shifts(values: Values, detector: Detector, pixels: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """(2, n): from a ball's projected centre to the centre of its shadow of `radius` pixels.

    The shadow is an ellipse. Its centre lies further from the foot of the detector's normal by the
    factor (minor semi-axis / source distance) squared.
    """
    grid, beam, perspective = pixel_grid(detector), orientation(values)[1], values["perspective"]
    slope = perspective * grid @ (pixels - central_pixel(values, detector)[:, None]) + beam[::2, None]
    slope /= beam[1]
    minor_squared = radius**2 * abs(np.linalg.det(grid)) / np.sqrt(1 + slope[0] ** 2 + slope[1] ** 2)
    return np.linalg.inv(grid) @ slope * (minor_squared * perspective / beam[1])
