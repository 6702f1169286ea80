"""Scans whose source does not circle the sample's own plane: helical ones, and those with a leaning axis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from projcal.arguments import is_number
from projcal.errors import ExportError
from projcal.exporters.acquisition import Acquisition
from projcal.findings import Finding, note

LEANED = "lean_deg"  # the key of provenance that tells of a lean after `rectify` has set the detector upright
ANY_PATH = (
    "Export to astra, rtk, tigre, leap, cil, odl or tomosipo, and reconstruct with an iterative method."
)


def lean_of(scan: Acquisition, provenance: Mapping[str, Any]) -> float:
    """The size of the lean in degrees, or 0."""
    recorded = provenance.get(LEANED, 0)
    return abs(scan.lean_deg or (recorded if is_number(recorded) else 0))


def refuse_fdk(scan: Acquisition, provenance: Mapping[str, Any]) -> None:
    """FDK's weights and its filter take the source to go round once, in a plane through the sample."""
    remedy = "Leave out --fdk (in Python, fdk=True), and reconstruct with an iterative method."
    if scan.helix:
        raise ExportError(
            f"The scan is helical, so the source leaves its plane, and FDK gives wrong values. {remedy}"
        )
    if lean_deg := lean_of(scan, provenance):
        raise ExportError(
            f"The axis leans by {lean_deg:.0f}° (laminography), so the source's plane misses the "
            f"sample, and FDK gives wrong values. {remedy}"
        )


def refuse_lean(scan: Acquisition, title: str) -> None:
    """For a target whose detector must stand upright."""
    if scan.lean_deg:
        raise ExportError(
            f"The axis leans by {abs(scan.lean_deg):.0f}° (laminography), which {title} cannot express. "
            f"{ANY_PATH} Or run `projcal rectify` first, which sets the detector upright."
        )


def about_path(scan: Acquisition, provenance: Mapping[str, Any]) -> list[Finding]:
    """What to know about such a scan. It is empty for any other."""
    findings = []
    if scan.helix:
        said = (
            f"Helical scan: the geometry includes a travel of {scan.helix.travel:.6g} per turn. The grid "
            "spans all heights that are seen, so its ends lack views. Use an iterative method, not FDK."
        )
        findings.append(note("helical", said))
    if lean_deg := lean_of(scan, provenance):
        said = (
            f"The axis leans by {lean_deg:.0f}°. Use an iterative method, not FDK. No method "
            "resolves the depth well, and a plate that is wider than the grid needs a wider one."
        )
        findings.append(note("leaning-axis", said))
    return findings
