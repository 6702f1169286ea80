"""What a calibration hands on to another scan, and what holds for its own scan alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.findings import Finding, concerns
from projcal.geometry.projection import turn_matrices
from projcal.result import Calibration
from projcal.result.derived import nominal_angles

REPAIRS = ("lost-frame", "repeated-frames", "uneven-steps")  # the findings that come with repaired angles
ORIGIN = "From the calibration: "
SAME_ANGLE_DEG = 1e-3


def has_repaired_angles(calibration: Calibration) -> bool:
    return any(finding.code in REPAIRS for finding in calibration.findings)


def inherited(calibration: Calibration, *, is_own_scan: bool) -> list[Finding]:
    """Its doubts and warnings. Another scan lacks the mishaps of single views, such as a lost frame."""
    kept = [
        replace(own, message=ORIGIN + own.message.removeprefix(ORIGIN))
        for own in concerns(calibration.findings)
        if is_own_scan or own.severity == "doubt" or not (own.views or own.code in REPAIRS)
    ]
    blank = [own for own in calibration.findings if own.code == "blank-views" and own.severity == "note"]
    return kept + blank * is_own_scan


def repeated_motion(calibration: Calibration, angles_deg: np.ndarray) -> np.ndarray | None:
    """The matrices at other angles, if the motion is a function of the angle, as sag and runout are.

    None where the calibration scan has not been, and for a helix, which never comes back to one place.
    """
    from scipy.interpolate import CubicSpline

    known, matrices = nominal_angles(calibration), calibration.projection_matrices
    if len(known) == len(angles_deg) and np.allclose(known, angles_deg, rtol=0, atol=SAME_ANGLE_DEG):
        return matrices
    if Acquisition.of(calibration).helix:
        return None
    # One view for each place on the circle: the first turn's.
    step, first = abs(calibration.parameters["angle_step"].value), known.min()
    in_turn = np.flatnonzero(known - first < 360 - step / 2)
    views = in_turn[np.unique(np.round(2 * known[in_turn] / step), return_index=True)[1]]
    places, wanted = known[views] - first, (angles_deg - first) % 360
    standing = turn_matrices(matrices[views], -known[views])
    if 360 - places[-1] < 2 * np.diff(places).max():
        path = CubicSpline([*places, places[0] + 360], [*standing, standing[0]], bc_type="periodic")
    elif wanted.max() < places[-1] + step:
        path = CubicSpline(places, standing)
    else:
        return None
    return turn_matrices(path(wanted), angles_deg)
