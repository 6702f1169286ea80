"""A calibration's verdict and parameters as HTML, for the report and for a notebook's cell."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from projcal.display.markup import macros
from projcal.findings import Finding, any_doubt, texts, warnings_of
from projcal.result.contents import Contents
from projcal.result.wording import ALIGNED, listed_parameters, recorded, remark_on, unit_of, with_std

MEANINGS = {
    "sdd": "source to detector",
    "sod": "source to axis",
    "shift_h": "detector centre, along its rows",
    "shift_v": "detector centre, along its columns",
    "slant": "detector turned about the axis",
    "tilt": "detector leaning from upright",
    "rotation": "detector turned in its plane",
    "angle_step": "from view to view",
    "voxel_size": "a pixel, as seen at the axis",
}


class Grade(NamedTuple):
    kind: str  # the class in the style sheet
    sign: str
    headline: str


def grade_of(findings: Sequence[Finding]) -> Grade:
    if any_doubt(findings):
        return Grade("doubtful", "✕", "Doubtful: do not reconstruct with this geometry")
    if count := len(warnings_of(findings)):
        return Grade("warned", "!", f"Calibrated, with {count} warning{'s' * (count > 1)}")
    return Grade("good", "✓", "Calibrated, with no warnings")


def verdict_box(grade: Grade, findings: Sequence[Finding]) -> Markup:
    return macros().verdict(grade, texts(findings, "doubt"), texts(findings, "warning"))


def figures(result: Contents) -> Markup:
    """The few numbers that say how good a result is."""
    is_aligned = result.method == ALIGNED
    items = [] if is_aligned else [(f"{result.rms_px:.2g} px", "RMS residual")]
    if drift := recorded(result.provenance, "drift_px", list):
        items.append((f"{np.linalg.norm(drift):.2f} px", "drift since the earlier calibration"))
    if result.uncertainty:
        items.append((f"{result.uncertainty.blur_voxels:.2g} voxels", "remaining blur"))
        items.append((f"{result.uncertainty.displacement_voxels:.2g} voxels", "remaining displacement"))
    views = f"in {len(result.angles_deg)} views over {np.ptp(result.angles_deg):.1f}°"
    items.append(("No markers" if is_aligned else f"{len(result.markers)} markers", views))
    if result.sightings:
        items.append((f"{result.sightings['used']} of {result.sightings['total']}", "sightings used"))
    return macros().figures(items)


def parameters(result: Contents) -> Markup:
    rows = []
    for name, entry in listed_parameters(result).items():
        unit, derived = unit_of(name, result), name == "voxel_size" and entry.status == "given"
        rows.append(
            {
                "name": name,
                "meaning": MEANINGS.get(name, ""),
                "value": with_std(entry) + (unit if unit == "°" else f" {unit}"),
                "status": entry.status,
                "label": "derived" if derived else entry.status,
                "remark": remark_on(result, name).removeprefix(entry.status).lstrip("; "),
            }
        )
    return macros().parameters(rows)


def result_html(result: Contents) -> Markup:
    return macros().cell(
        verdict_box(grade_of(result.findings), result.findings), figures(result), parameters(result)
    )
