"""All unknowns at one point of a fit, and the changes to them that leave the projections as they are."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from projcal.geometry import Detector
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.unknowns import (
    DRIFT,
    SOURCE_SHIFT,
    STAGE,
    STAGE_SHIFT,
    VALUES,
    Columns,
    Extension,
    ScannerMotion,
    Values,
)


@dataclass(frozen=True, eq=False)
class State:
    """The scanner's `values`, the `markers` (markers, 3), and whatever else is being fitted."""

    values: Values
    markers: np.ndarray
    motion: ScannerMotion | None = None
    extensions: dict[str, Extension] = field(default_factory=dict)

    @cached_property
    def columns(self) -> Columns:
        terms = {name: len(extension.coefficients) for name, extension in self.extensions.items()}
        return Columns(terms, len(self.markers), len(self.motion.basis) if self.motion else 0)

    @property
    def orbit_radii(self) -> np.ndarray:
        return np.hypot(*self.markers.T[:2])

    @property
    def distortions(self) -> dict[str, Extension]:
        """The extensions that act on the detector."""
        return {name: own for name, own in self.extensions.items() if own.on_stage(np.zeros(1)) is None}

    def distortion_at(self, stored: np.ndarray, detector: Detector) -> np.ndarray:
        """How far the detector has moved what is seen at the pixels `stored` (2, n)."""
        moved = np.zeros((2, 1))
        for extension in self.extensions.values():
            if (patterns := extension.on_detector(stored, detector)) is not None:
                moved = moved + extension.coefficients @ patterns
        return moved

    def stage_travel(self, ticks: np.ndarray) -> np.ndarray:
        """(3, views): the voxels by which the extensions shift the stage."""
        travel = np.zeros((3, len(ticks)))
        for extension in self.extensions.values():
            if (patterns := extension.on_stage(ticks)) is not None:
                travel += extension.coefficients @ patterns
        return travel

    def with_value(self, name: str, value: float) -> State:
        """The same state with one value set. A new tilt takes the markers along."""
        markers = self._retilted(value) if name == "tilt" else self.markers
        return replace(self, values=self.values.but(**{name: value}), markers=markers)

    def _retilted(self, tilt: float) -> np.ndarray:
        """The markers that a detector of another tilt sees in the same places (exactly so at zero slant).

        This is the homography of equation 23.
        """
        old, new, slant = self.values["tilt"] * DEGREE, tilt * DEGREE, self.values["slant"] * DEGREE
        gamma = self.values["perspective"] * (np.sin(old) - np.sin(new)) / (np.cos(old) * np.cos(slant))
        return self.markers * [1, 1, np.cos(new) / np.cos(old)] / (1 + gamma * self.markers[:, 2:])

    def _retilting_rate(self) -> np.ndarray:
        """(markers, 3): the derivative of `_retilted`."""
        tilt, slant = self.values.take("tilt", "slant") * DEGREE
        rate = self.values["perspective"] / np.cos(slant) * self.markers[:, 2:] - [0, 0, np.tan(tilt)]
        return DEGREE * rate * self.markers

    def moved(self, step: np.ndarray, motion: ScannerMotion | None) -> State:
        """After a `step` in `columns`. The tilt's valley is curved, so its share follows the valley."""
        columns, tilt = self.columns, self.values["tilt"]
        change = Values(step[columns.values])
        values = Values(self.values.array + change.array).but(tilt=tilt)
        markers = self.markers + step[columns.markers] - change["tilt"] * self._retilting_rate()
        extensions = {
            name: replace(extension, coefficients=extension.coefficients + step[columns.extensions[name]])
            for name, extension in self.extensions.items()
        }
        # Beyond ±90° the detector is seen from behind, and the mirror image of the markers fits as well.
        if abs(tilt := tilt + change["tilt"]) > 90:
            tilt = np.arcsin(np.sin(DEGREE * tilt)) / DEGREE
        return State(values, markers, motion, extensions).with_value("tilt", tilt)


def upright_signs(values: Values, near_rotation: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The signs by which `upright` multiplies the values, and the x, y and z of every point."""
    signs, flip = np.ones(len(VALUES)), np.ones(3)
    if values["perspective"] < 0:  # the view from behind
        signs[VALUES.at("perspective", "slant", "tilt", "angle_step")] *= -1
        flip *= [1, -1, 1]
    if _half_turns(values, near_rotation) % 2:  # the axis upside down
        signs[VALUES.at("slant", "tilt", "angle_step")] *= -1
        flip *= [-1, 1, -1]
    return signs, flip


def _half_turns(values: Values, near_rotation: float) -> int:
    return round((values["rotation"] - near_rotation) / 180)


def upright(state: State, near_rotation: float = 0.0) -> State:
    """Of the four states that project alike, the one with a positive sdd and a rotation nearest the given."""
    signs, flip = upright_signs(state.values, near_rotation)
    rotation = state.values["rotation"] - 180 * _half_turns(state.values, near_rotation)
    values, motion = Values(signs * state.values.array).but(rotation=rotation), state.motion
    if motion:
        # A mirror reverses the turns about the axes that it leaves alone.
        spin = dict(zip(("lean_x", "lean_y", "angle"), flip * flip.prod(), strict=True))
        stage, source = (dict(zip(names, flip, strict=True)) for names in (STAGE_SHIFT, SOURCE_SHIFT))
        motion = replace(
            motion,
            stage=motion.stage * STAGE.vector(**stage, **spin),
            drift=motion.drift * DRIFT.vector(**stage, **source)[:, None],
        )
    extensions = {name: _flipped(extension, flip) for name, extension in state.extensions.items()}
    return State(values, state.markers * flip, motion, extensions)


def _flipped(extension: Extension, flip: np.ndarray) -> Extension:
    if (patterns := extension.on_stage(np.arange(2.0))) is None:
        return extension
    axes = np.abs(patterns).sum(axis=2).argmax(axis=0)
    return replace(extension, coefficients=extension.coefficients * flip[axes])
