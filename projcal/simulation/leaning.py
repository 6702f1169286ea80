"""Laminography: the beam crosses the rotation axis obliquely, and meets the detector squarely."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from projcal.arguments import check_number
from projcal.errors import InputError
from projcal.geometry import Geometry

STEEPEST_DEG = 60


class Leaning(NamedTuple):
    """A scanner whose beam rises, an upright one that magnifies alike, and where beam and axis meet."""

    geometry: Geometry
    upright: Geometry
    height_mm: float


def leaning(geometry: Geometry, lean_deg: float) -> Leaning:
    """`geometry` with its beam raised by `lean_deg`. It keeps sdd and sod, which run across the axis."""
    lean = np.radians(check_number("lean", lean_deg, -STEEPEST_DEG, STEEPEST_DEG))
    if not lean:
        return Leaning(geometry, geometry, 0.0)
    tilted = replace(geometry, tilt=geometry.tilt + lean_deg, shift_h=0.0, shift_v=0.0)
    vectors, beam = tilted.vectors(), np.array([0, np.cos(lean), np.sin(lean)])
    steps = np.column_stack([vectors.column_step, vectors.row_step, -beam])
    across, down, to_detector = np.linalg.solve(steps, vectors.source - vectors.detector_center).tolist()
    to_axis = float(geometry.sod / np.cos(lean))
    if to_detector < to_axis:
        raise InputError(
            f"With a lean of {lean_deg:g}° the detector stands in front of the axis. Raise sdd, or lower sod."
        )
    return Leaning(
        replace(tilted, shift_h=geometry.shift_h + across, shift_v=geometry.shift_v + down),
        replace(geometry, sdd=to_detector, sod=to_axis),
        float(geometry.sod * np.tan(lean)),
    )
