"""A rigid scanner as two distances, two shifts and three angles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from projcal.geometry.detector import Detector
from projcal.geometry.projection import rotation_about, turn_matrices
from projcal.geometry.vectors import Vectors

LENGTHS, SHIFTS, TURNS = ("sdd", "sod"), ("shift_h", "shift_v"), ("slant", "tilt", "rotation")
RIGID_PARAMETERS = (*LENGTHS, *SHIFTS, *TURNS)  # the fields of `Geometry`
PARAMETERS = (*RIGID_PARAMETERS, "angle_step")  # in the order in which every output lists them


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """A rigid scanner that turns about z, with its source at (0, -sod, 0).

    Attributes
    ----------
    sdd, sod : float
        Distances along y from the source to the detector and to the axis, in the pixel size's unit.
    shift_h, shift_v : float
        Pixels from where the y axis meets the detector to the detector's centre.
    slant, tilt, rotation : float
        Degrees. The detector's orientation is ``Rz(slant) Rx(tilt) Ry(rotation)``.
    """

    detector: Detector
    sdd: float
    sod: float
    shift_h: float = 0.0
    shift_v: float = 0.0
    slant: float = 0.0
    tilt: float = 0.0
    rotation: float = 0.0

    @property
    def voxel_size(self) -> float:
        """The width of a pixel, as seen at the axis."""
        return self.detector.pixel_size[0] * self.sod / self.sdd

    def vectors(self) -> Vectors:
        """Source and detector at angle 0."""
        turn = rotation_about("z", self.slant) @ rotation_about("x", self.tilt)
        turn = turn @ rotation_about("y", self.rotation)
        width, height = self.detector.pixel_size
        shear, side = np.radians(self.detector.shear_deg), -1 if self.detector.mirrored else 1
        column_step = width * turn @ [side, 0, 0]
        row_step = height * turn @ [side * np.sin(shear), 0, -np.cos(shear)]
        center = np.array([0, self.sdd - self.sod, 0]) + self.shift_h * column_step + self.shift_v * row_step
        return Vectors(
            source=np.array([0.0, -self.sod, 0.0]),
            detector_center=center,
            column_step=column_step,
            row_step=row_step,
        )

    def matrices(self, angles_deg: ArrayLike) -> np.ndarray:
        """One 3x4 matrix per angle, from (x, y, z, 1) in the object's frame to (column, row, 1)."""
        return turn_matrices(self.vectors().matrices(self.detector), angles_deg)
