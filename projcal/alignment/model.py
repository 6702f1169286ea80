"""The unknowns of an alignment, and the scanner that they describe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from projcal.geometry import Detector, Geometry


class Unknowns(NamedTuple):
    """Each but the first two leaves the image of the axis in place, which the data fix by far the best.

    Attributes
    ----------
    across, along : float
        Pixels from the detector's centre to the central ray, across that image and along it.
    turn : float
        Degrees between that image and the columns: the rotation, as it shows in the picture.
    stretch : float
        By how many per cent the angles exceed the stated ones.
    """

    across: float = 0.0
    turn: float = 0.0
    along: float = 0.0
    slant: float = 0.0
    tilt: float = 0.0
    stretch: float = 0.0

    def moved(self, step: np.ndarray) -> Unknowns:
        return Unknowns(*(np.array(self) + step).tolist())


NAMES = Unknowns._fields


class Pose(NamedTuple):
    """`camera` takes a direction from the source to a small picture's (x, y, 1). `angles` are in radians."""

    camera: np.ndarray
    angles: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Scanner:
    """What is taken as given. `angles_deg` has one signed angle for each view."""

    detector: Detector
    sdd: float
    sod: float
    angles_deg: np.ndarray

    def geometry(self, unknowns: Unknowns) -> Geometry:
        rotation = unknowns.turn - _skew_deg(unknowns.slant, unknowns.tilt)
        shift_h, shift_v = -self._to_pixels(unknowns.turn) @ [unknowns.across, unknowns.along]
        return Geometry(
            detector=self.detector,
            sdd=self.sdd,
            sod=self.sod,
            shift_h=float(shift_h),
            shift_v=float(shift_v),
            slant=unknowns.slant,
            tilt=unknowns.tilt,
            rotation=rotation,
        )

    def unknowns(self, geometry: Geometry) -> Unknowns:
        turn = geometry.rotation + _skew_deg(geometry.slant, geometry.tilt)
        across, along = np.linalg.solve(
            self._to_pixels(turn), [-geometry.shift_h, -geometry.shift_v]
        ).tolist()
        return Unknowns(across=across, turn=turn, along=along, slant=geometry.slant, tilt=geometry.tilt)

    def with_axis_through(self, pixels: np.ndarray, near: Unknowns) -> Unknowns:
        """`near`, with the image of the axis moved onto two stored `pixels` (2, 2)."""
        first, second = np.linalg.solve(self._to_pixels(near.turn), (pixels - self.detector.center).T).T
        across, along = second - first
        turn = near.turn + float(np.degrees(np.arctan(across / along)))
        across, _ = np.linalg.solve(self._to_pixels(turn), pixels[0] - self.detector.center)
        return near._replace(across=float(across), turn=turn)

    def angles(self, unknowns: Unknowns) -> np.ndarray:
        return self.angles_deg * (1 + unknowns.stretch / 100)

    def pose(self, unknowns: Unknowns, to_stored: np.ndarray, views: np.ndarray) -> Pose:
        """Views agree under any tilt but for the skew that it gives with a slant. Only that is kept."""
        upright = self.geometry(unknowns._replace(tilt=0.0)).vectors().matrices(self.detector)[:, :3]
        skew = np.eye(3)
        skew[2, 0] = -np.radians(_skew_deg(unknowns.slant, unknowns.tilt))
        camera = np.linalg.solve(to_stored, upright @ skew)
        return Pose(camera, np.radians(self.angles(unknowns)[views]))

    def reversed(self) -> Scanner:
        """Turning the other way."""
        return replace(self, angles_deg=-self.angles_deg)

    def _to_pixels(self, turn: float) -> np.ndarray:
        """From across and along, counted in the finer side of a pixel, to columns and rows."""
        flat = Geometry(detector=self.detector, sdd=1, sod=1, rotation=turn).vectors()
        steps = np.column_stack([flat.column_step, flat.row_step])[::2] * [[1], [-1]]
        return np.linalg.inv(steps) * min(self.detector.pixel_size)


def _skew_deg(slant: float, tilt: float) -> float:
    """By how much slant and tilt together turn the image of the axis."""
    return float(np.degrees(np.arctan(np.tan(np.radians(slant)) * np.sin(np.radians(tilt)))))
