"""What went wrong in the calibration scan, and holds for that scan alone: lost frames and blank views."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from projcal.findings import Finding, concerns, note, warning
from projcal.phrases import name_views
from projcal.result import Calibration

REPAIRS = ("lost-frame", "repeated-frames", "uneven-steps")  # the findings that come with repaired angles


def has_repaired_angles(calibration: Calibration) -> bool:
    return any(finding.code in REPAIRS for finding in calibration.findings)


def lasting(findings: Iterable[Finding]) -> list[Finding]:
    """The doubts and warnings that a result for another scan inherits."""
    return [
        finding
        for finding in concerns(findings)
        if finding.severity == "doubt" or finding.code not in (*REPAIRS, "blank-views")
    ]


def known_blank_views(calibration: Calibration) -> np.ndarray:
    """The views of the calibration scan that show no sample: flats, darks, or a tube that was off."""
    listed = [view for own in calibration.findings if own.code == "blank-views" for view in own.views]
    return np.unique(np.array(listed, int))


def about_blank_views(views: np.ndarray, *, are_left_out: bool) -> list[Finding]:
    if not len(views):
        return []
    cause = f"The calibration scan shows nothing in view {name_views(views.tolist())}."
    if are_left_out:
        return [note("blank-views", f"{cause} Geometry and projections leave that out.", views.tolist())]
    remedy = "Leave that out of its volume, as --for SCAN (in Python, for_scan=) and --fdk do."
    return [warning("blank-views", f"{cause} {remedy}", views.tolist())]


def about_repaired_angles() -> Finding:
    return warning(
        "repaired-angles",
        "The angles are the calibration scan's own, with its uneven steps, and fit no other scan. For "
        "another, give --for, --views or --angle-step.",
    )
