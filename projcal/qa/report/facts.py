"""The report in words: the verdict, how far a refused scan got, and what was read."""

from __future__ import annotations

from typing import Any

from markupsafe import Markup

from projcal.display.markup import macros
from projcal.errors import MarkerError, ProjcalError
from projcal.findings import Finding, doubt, texts
from projcal.phrases import name_size
from projcal.qa.command import flags, recorded_command_line
from projcal.result import Calibration
from projcal.result.cells import Grade, grade_of, verdict_box
from projcal.result.wording import recorded
from projcal.scan.identity import scan_name
from projcal.scan.scan import scan_rows
from projcal.tracking.evidence import Evidence

TEMPLATE = "qa/report/page.html"
REFUSED = Grade("refused", "✕", "Refused: no geometry was found")


def grade(outcome: Calibration | ProjcalError) -> Grade:
    return REFUSED if isinstance(outcome, ProjcalError) else grade_of(outcome.findings)


def _findings_to_show(outcome: Calibration | ProjcalError) -> tuple[Finding, ...]:
    if isinstance(outcome, Calibration):
        return outcome.findings
    return doubt("refused", str(outcome)), *(outcome.evidence.findings if outcome.evidence else ())


def verdict(outcome: Calibration | ProjcalError) -> Markup:
    return verdict_box(grade(outcome), _findings_to_show(outcome))


def stages(error: ProjcalError) -> Markup:
    """How far a refused scan got."""
    evidence: Evidence = error.evidence
    scan, survey, tracks = evidence.scan, evidence.survey, evidence.tracks
    reached = {"Read the scan": f"{len(scan.views)} views of {scan.shape[1]} × {scan.shape[0]} pixels"}
    if survey is not None:
        reached["Look for spots"] = f"{len(survey.spots)} that move, in {len(survey.views)} views"
    if tracks is not None:
        markers = tracks["marker"].nunique()
        reached["Follow markers"] = f"{markers} found, with {tracks['used'].sum()} usable sightings"
    names = ["Read the scan", "Look for spots", "Follow markers", "Solve"]
    failed = min(len(reached), 2) if isinstance(error, MarkerError) else len(reached)
    states = ["done"] * failed + ["stopped"] + ["skipped"] * len(names)
    reached[names[failed]] = "stopped here"
    steps = [
        (name, state, reached.get(name, "not reached")) for name, state in zip(names, states, strict=False)
    ]
    return macros(TEMPLATE).stages(steps)


def record(outcome: Calibration | ProjcalError) -> Markup:
    """What was read, and with which settings."""
    evidence = outcome.evidence
    rows: dict[str, Any] = {**scan_rows(evidence.scan), "Scan": scan_name(evidence.scan)} if evidence else {}
    if isinstance(outcome, Calibration):
        provenance, detector = outcome.provenance, outcome.detector
        rows.setdefault("Scan", provenance.get("scan"))
        rows.setdefault("Frames", f"{detector.columns} × {detector.rows} pixels")
        source = recorded(provenance.get("sources"), "pixel_size", str)
        size = f"{name_size(detector.pixel_size)} mm" + (f", from {source}" if source else "")
        rows["Pixel size"] = size if outcome.unit == "mm" else "unknown, so lengths are in pixels"
        if marker_px := provenance.get("marker_size_px"):
            rows["Markers"] = f"{provenance.get('polarity')}, about {marker_px:.0f} px across"
        rows["Method"] = outcome.method + ", corrected view by view" * bool(outcome.per_view)
        if "settings" in provenance:
            rows["To repeat"] = macros(TEMPLATE).command(recorded_command_line(outcome))
    elif evidence and evidence.survey and evidence.survey.settings:
        rows["Search"] = macros(TEMPLATE).command(" ".join(flags(evidence.survey.settings)))
    return macros().definitions(rows | {"Notes": texts(_findings_to_show(outcome), "note")})
