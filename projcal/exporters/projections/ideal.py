"""The ideal detector onto which a scan is resampled: upright, aligned, and with square pixels."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from projcal.errors import ExportError
from projcal.exporters.acquisition import Acquisition, directions, turned
from projcal.exporters.helix import lifted
from projcal.exporters.volume_grid import FieldOfView
from projcal.geometry import Detector, Geometry, project
from projcal.geometry.projection import turn_matrices

# A sane scanner's pictures grow less than this, by oblong pixels, a turned detector and a far-off centre.
MAX_GROWTH = 32
# The columns of a matrix that act on the plane y = 0: x, z and 1.
_PLANE = [0, 2, 3]


def ideal_scanner(scan: Acquisition, *, symmetric: bool = False) -> Geometry:
    """An aligned detector with square pixels, as fine as the stored ones, that holds all of the picture.

    The central ray meets its middle. Unless it must be `symmetric`, a half-fan scan keeps its sideways
    shift, since the side that was never measured must not look as if it had been.
    Under a leaning axis it stays where the beam is.
    """
    vectors, stored = scan.rigid_vectors, scan.detector
    normal = np.cross(*directions(vectors))
    sdd = float(normal @ (vectors.detector_center - vectors.source) / normal[1])
    sod, pitch = float(-vectors.source[1]), float(min(stored.pixel_size))

    def scanner(columns: int, rows: int, shift_h: float = 0.0, shift_v: float = 0.0) -> Geometry:
        detector = Detector(columns=columns, rows=rows, pixel_size=(pitch, pitch))
        return Geometry(detector=detector, sdd=sdd, sod=sod, shift_h=shift_h, shift_v=shift_v)

    # On a detector of one pixel, coordinates count from the central ray.
    reach = picture_on(scanner(1, 1), scan)
    # Rounding first keeps a detector that is ideal already from gaining a pixel.
    columns, rows = (math.ceil(round(2 * half, 6)) for half in np.abs(reach).max(0))
    shift_h = shift_v = 0.0
    if FieldOfView.of(scan).half_fan and not symmetric:
        columns, shift_h = _count_and_middle(reach[:, 0])
    if scan.lean_deg:
        rows, shift_v = _count_and_middle(reach[:, 1])
    if columns * rows > MAX_GROWTH * stored.columns * stored.rows:
        raise ExportError(
            f"An aligned detector would need {columns} x {rows} pixels to hold this one. "
            "Export to a target that takes the geometry as it is, such as astra or rtk, without --fdk."
        )
    return scanner(columns, rows, shift_h, shift_v)


def _count_and_middle(positions: np.ndarray) -> tuple[int, float]:
    """Of the whole pixels that hold `positions`."""
    first, last = math.floor(round(positions.min(), 6)), math.ceil(round(positions.max(), 6))
    return last - first, (first + last) / 2


def with_rows(ideal: Geometry, start: int, stop: int) -> Geometry:
    """Only these rows of the detector."""
    shift_v = ideal.shift_v + (start + stop - ideal.detector.rows) / 2
    return replace(ideal, detector=replace(ideal.detector, rows=stop - start), shift_v=shift_v)


def ideal_angles(scan: Acquisition) -> np.ndarray:
    """Each view's angle, such that the ideal source is as near as can be to the true one."""
    if scan.moving is None:
        return scan.angles_deg
    x, y, _ = turned(scan.vectors, scan.angles_deg).source.T
    return scan.angles_deg - np.degrees(np.arctan2(x, -y))


def homographies(scan: Acquisition, ideal: Geometry) -> np.ndarray:
    """The map from ideal pixels to stored ones: (3, 3), or (views, 3, 3) for a scanner that moves.

    It is exact for the plane through the axis that faces the source, and for all points if the
    source is where the ideal one is.
    """
    facing = scan.rigid
    if scan.moving is not None:
        angles = ideal_angles(scan)
        facing = turn_matrices(lifted(scan.moving, -replace(scan, angles_deg=angles).heights), -angles)
    return facing[..., _PLANE] @ np.linalg.inv(ideal.matrices(0)[0][:, _PLANE])


def outer_corners(detector: Detector) -> np.ndarray:
    """(4, 2): the top and the bottom of the left edge, then those of the right one."""
    return np.array([(x, y) for x in (-0.5, detector.columns - 0.5) for y in (-0.5, detector.rows - 0.5)])


def mapped(maps: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`pixels` (n, 2) under homographies (..., 3, 3)."""
    return project(np.insert(maps, 2, 0, axis=-1), np.c_[pixels, np.zeros(len(pixels))])


def picture_on(ideal: Geometry, scan: Acquisition) -> np.ndarray:
    """(4, 2): where the corners of a box around the picture lie on the `ideal` detector, motion aside."""
    to_stored = homographies(replace(scan, moving=None), ideal)
    xs, ys = scan.picture_box(inner=False).T
    return mapped(np.linalg.inv(to_stored), np.array([(x, y) for x in xs for y in ys]))
