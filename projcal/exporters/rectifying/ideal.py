"""The ideal detector that `rectify` resamples onto."""

from __future__ import annotations

import math

import numpy as np

from projcal.errors import ExportError
from projcal.exporters.acquisition import Acquisition, directions, turned
from projcal.exporters.volume_grid import FieldOfView
from projcal.geometry import Detector, Geometry, project, turn_matrices

# A sane scanner's pictures grow less than this, by oblong pixels, a turned detector and a far-off centre.
MAX_GROWTH = 32
# The columns of a matrix that act on the plane y = 0: x, z and 1.
_PLANE = [0, 2, 3]


def ideal_scanner(scan: Acquisition) -> Geometry:
    """An aligned detector with square pixels, as fine as the stored ones, that holds all of the picture.

    The central ray meets its middle. Only a half-fan scan keeps its sideways shift, since the side that
    was never measured must not look as if it had been.
    """
    vectors, stored = scan.rigid_vectors, scan.detector
    normal = np.cross(*directions(vectors))
    sdd = float(normal @ (vectors.detector_center - vectors.source) / normal[1])
    sod, pitch = float(-vectors.source[1]), min(stored.pixel_size)

    def scanner(columns: int, rows: int, shift_h: float = 0.0) -> Geometry:
        detector = Detector(columns=columns, rows=rows, pixel_size=(pitch, pitch))
        return Geometry(detector=detector, sdd=sdd, sod=sod, shift_h=shift_h)

    # On a detector of one pixel, coordinates count from the central ray.
    to_centred = scanner(1, 1).matrices(0)[0][:, _PLANE] @ np.linalg.inv(scan.rigid[:, _PLANE])
    corners = [(x, y, 1) for x in (-0.5, stored.columns - 0.5) for y in (-0.5, stored.rows - 0.5)]
    reach = project(np.c_[to_centred, np.zeros(3)], corners)
    # Rounding first keeps a detector that is ideal already from gaining a pixel.
    columns, rows = (math.ceil(round(2 * half, 6)) for half in np.abs(reach).max(0))
    shift_h = 0.0
    if FieldOfView.of(scan).half_fan:
        left, right = math.floor(round(reach[:, 0].min(), 6)), math.ceil(round(reach[:, 0].max(), 6))
        columns, shift_h = right - left, (left + right) / 2
    if columns * rows > MAX_GROWTH * stored.columns * stored.rows:
        raise ExportError(
            f"An aligned detector would need {columns} x {rows} pixels to hold this one. "
            "Export to a target that takes the geometry as it is, such as astra or rtk."
        )
    return scanner(columns, rows, shift_h)


def ideal_angles(scan: Acquisition) -> np.ndarray:
    """Each view's angle, such that the ideal source is as near as can be to the true one."""
    if scan.moving is None:
        return scan.angles_deg
    x, y, _ = turned(scan.vectors, scan.angles_deg).source.T
    return scan.angles_deg - np.degrees(np.arctan2(x, -y))


def homographies(scan: Acquisition, ideal: Geometry, angles_deg: np.ndarray) -> np.ndarray:
    """For each view, the (3, 3) map from ideal pixels to stored ones.

    It is exact for the plane through the axis that faces the source, and for all points if the
    source is where the ideal one is.
    """
    facing = turn_matrices(scan.matrices, -angles_deg)
    return facing[..., _PLANE] @ np.linalg.inv(ideal.matrices(0)[0][:, _PLANE])
