"""Where a state puts its markers in each view (equations 1 to 7), and the derivatives of that."""

from __future__ import annotations

import numpy as np

from projcal.geometry import Detector
from projcal.geometry.parameters import SHIFTS
from projcal.geometry.projection import rotation_about
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.optics import CAMERA_VALUES, camera, camera_derivatives, central_pixel
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import LEAN, MOVES, SOURCE_SHIFT, STAGE_SHIFT, VALUES


class MarkerProjector:
    """Projects markers in views. Arrays hold the sightings along their last axis."""

    def __init__(self, state: State, detector: Detector, ticks: np.ndarray) -> None:
        self.state, self.detector, self.ticks = state, detector, ticks
        self.camera = camera(state.values, detector)
        self.central_pixel = central_pixel(state.values, detector)[:, None]
        angles = self.angles_deg() * DEGREE
        self.cos, self.sin = np.cos(angles), np.sin(angles)
        patterns = {name: extension.on_stage(ticks) for name, extension in state.extensions.items()}
        self.on_stage = {name: pattern for name, pattern in patterns.items() if pattern is not None}
        self.travel = state.stage_travel(ticks)

    def angles_deg(self) -> np.ndarray:
        """How far the object has turned in each view."""
        motion = self.state.motion
        return self.state.values["angle_step"] * self.ticks + (motion.angle_errors if motion else 0)

    def matrices(self) -> np.ndarray:
        """(views, 3, 4), from voxels in the object's frame to the pixels of an ideal detector."""
        motion, pose = self.state.motion, np.zeros((len(self.ticks), 3, 4))
        pose[..., :3] = rotation_about("z", self.angles_deg())
        if motion:
            (lean_x, lean_y), source = motion.path(*LEAN).T, motion.path(*SOURCE_SHIFT)
            pose = rotation_about("x", lean_x) @ rotation_about("y", lean_y) @ pose
            pose[..., 3] = motion.path(*STAGE_SHIFT) - source
        pose[..., 3] += self.travel.T
        matrices = self.camera @ pose
        matrices[:, 2, 3] += 1
        if motion:
            # The source also moves against the detector, which shifts and magnifies the whole image.
            moved = (motion.demagnification * source @ self.camera.T)[..., None]
            matrices[:, :2] = (1 - moved[:, 2:]) * matrices[:, :2] + moved[:, :2] * matrices[:, 2:]
        matrices[:, :2] += self.central_pixel * matrices[:, 2:]
        return matrices

    def pixels(self, view: np.ndarray, marker: np.ndarray, stored: np.ndarray | None = None) -> np.ndarray:
        """(2, n): where the markers' centres land. Under distortion it helps to know where they were seen."""
        if self.state.motion is None:
            pixels = self._rays(self._turned(view, marker), view)[1] + self.central_pixel
        else:
            *by_coordinate, origin = self.matrices().T
            seen = origin.take(view, axis=1)
            for column, coordinate in zip(by_coordinate, self.state.markers.T, strict=True):
                seen += column.take(view, axis=1) * coordinate[marker]
            pixels = seen[:2] / seen[2]
        # Taken at the noisy sighting itself, a distortion could gain by squeezing the noise.
        nearly = pixels + self.state.distortion_at(pixels if stored is None else stored, self.detector)
        return pixels + self.state.distortion_at(nearly, self.detector)

    def derivatives(
        self, view: np.ndarray, marker: np.ndarray, stored: np.ndarray | None = None
    ) -> np.ndarray:
        """(2, `Columns.of_marker`, n): of the pixels by the common unknowns, then by the marker's position.

        Motion and distortion are too small to change the derivatives, and are left out of them.
        """
        columns, turned = self.state.columns, self._turned(view, marker)
        points, offsets, nearness = self._rays(turned, view)
        result = np.zeros((2, columns.common.stop + len(points), len(view)))
        changes = camera_derivatives(self.state.values, self.detector) @ points
        for column, change in zip(VALUES.at(*CAMERA_VALUES), changes, strict=True):
            result[:, column] = (change[:2] - offsets * change[2]) * nearness
        result[(0, 1), VALUES.at(*SHIFTS)] = -1
        by_x, by_y, by_z = by_point = self._by_point(offsets, nearness)
        by_angle = by_y * turned[0] - by_x * turned[1]
        result[:, VALUES.index("angle_step")] = by_angle * (DEGREE * self.ticks[view])
        stored = offsets + self.central_pixel if stored is None else stored
        for name, extension in self.state.extensions.items():
            block = result[:, columns.extensions[name]]
            if name in self.on_stage:
                block += np.einsum("ipn,itn->ptn", by_point, self.on_stage[name][..., view])
            if (patterns := extension.on_detector(stored, self.detector)) is not None:
                block += patterns
        cos, sin = self.cos[view], self.sin[view]
        by_marker = result[:, columns.common.stop :].swapaxes(0, 1)
        by_marker[0], by_marker[1], by_marker[2] = by_x * cos + by_y * sin, by_y * cos - by_x * sin, by_z
        return result

    def motion_derivatives(
        self, view: np.ndarray, marker: np.ndarray, names: tuple[str, ...] = MOVES
    ) -> np.ndarray:
        """(2, names, n): of the pixels by some of the MOVES."""
        x, y, z = turned = self._turned(view, marker)
        _, offsets, nearness = self._rays(turned, view)
        by_x, by_y, by_z = by_point = self._by_point(offsets, nearness)
        by_name = dict(zip(STAGE_SHIFT, by_point, strict=True))
        by_name["angle"] = DEGREE * (by_y * x - by_x * y)
        if not by_name.keys() >= set(names):
            by_name["lean_x"] = DEGREE * (by_z * y - by_y * z)
            by_name["lean_y"] = DEGREE * (by_x * z - by_z * x)
            ratio = self.state.motion.demagnification if self.state.motion else 1.0
            by_name.update(zip(SOURCE_SHIFT, by_point * (ratio / nearness - 1), strict=True))
        return np.stack([by_name[name] for name in names], axis=1)

    def _turned(self, view: np.ndarray, marker: np.ndarray) -> np.ndarray:
        x, y, z = self.state.markers.T.take(marker, axis=1)
        cos, sin = self.cos[view], self.sin[view]
        return np.array([cos * x - sin * y, sin * x + cos * y, z])

    def _rays(self, points: np.ndarray, view: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The turned `points` in the laboratory, their offsets from the central pixel, and 1 / w."""
        if self.on_stage:
            points = points + self.travel[:, view]
        seen = self.camera @ points
        nearness = 1 / (1 + seen[2])
        return points, seen[:2] * nearness, nearness

    def _by_point(self, offsets: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        """(3, 2, n): of the pixels by a point's place in the laboratory."""
        columns = self.camera.T[..., None]
        return (columns[:, :2] - offsets * columns[:, 2:]) * nearness
