"""The report in words and numbers: the verdict, the parameters and what was read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from projcal.errors import MarkerError, ProjcalError
from projcal.qa.command import command_line, flags
from projcal.qa.report.markup import Content, Html, join, prose, tag
from projcal.result import Calibration
from projcal.result.calibration import DOUBT
from projcal.result.wording import unit_of, with_std
from projcal.scan import Scan
from projcal.tracking.evidence import Evidence

MAX_LINES, MAX_LETTERS = 40, 2000  # of warnings or notes, and of each; they can quote a user's file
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
ASSUMPTIONS = {
    "sod": "Shapes are right, lengths are not. Give --sod or --distance.",
    "tilt": "Too little slant hides it. Two --distance at different heights measure it.",
}


def grade(outcome: Calibration | ProjcalError) -> tuple[str, str, str]:
    """The verdict's class, sign and headline."""
    if isinstance(outcome, ProjcalError):
        return "refused", "✕", "Refused: no geometry was found"
    if outcome.doubtful:
        return "doubtful", "✕", "Doubtful: do not reconstruct with this geometry"
    if count := len(outcome.warnings):
        return "warned", "!", f"Calibrated, with {count} warning{'s' * (count > 1)}"
    return "good", "✓", "Calibrated, with no warnings"


def verdict(outcome: Calibration | ProjcalError) -> Html:
    kind, sign, headline = grade(outcome)
    if isinstance(outcome, ProjcalError):
        evidence = outcome.evidence
        causes, others = [str(outcome)], [*evidence.scan.warnings, *evidence.warnings] if evidence else []
    else:
        causes = [warning for warning in outcome.warnings if warning.startswith(DOUBT)]
        causes = causes or list(outcome.warnings[: outcome.doubtful])
        others = [warning for warning in outcome.warnings if warning not in causes]
    return tag(
        f"section.verdict.{kind}",
        tag("h1", tag("span.sign", sign, aria_hidden="true"), headline),
        [tag("p.cause", prose(line.removeprefix(DOUBT))) for line in _bounded(causes)],
        tag("ul", [tag("li", prose(line)) for line in _bounded(others)]) if others else None,
        id="verdict",
    )


def figures(result: Calibration) -> Html:
    """The few numbers that say how good a result is."""
    items = [(f"{result.rms_px:.2g} px", "RMS residual")]
    if result.uncertainty:
        items.append((f"{result.uncertainty.blur_voxels:.2g} voxels", "remaining blur"))
        items.append((f"{result.uncertainty.displacement_voxels:.2g} voxels", "remaining displacement"))
    views = f"in {len(result.angles_deg)} views over {np.ptp(result.angles_deg):.1f}°"
    items.append((f"{len(result.markers)} markers", views))
    if result.sightings:
        items.append((f"{result.sightings['used']} of {result.sightings['total']}", "sightings used"))
    return tag("div.figures", [tag("div", tag("b", value), tag("span", name)) for value, name in items])


def stages(error: ProjcalError) -> Html:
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
    signs, words = {"done": "✓", "stopped": "✕", "skipped": "–"}, {"stopped": "stopped here"}
    steps = [
        tag(
            f"div.{state}",
            tag("b", f"{signs[state]} {name}"),
            tag("span", words.get(state) or reached.get(name, "not reached")),
        )
        for name, state in zip(names, states, strict=False)
    ]
    return tag("div.figures", steps)


def parameters(result: Calibration) -> Html:
    rows = []
    for name, entry in (
        result.parameters | ({"voxel_size": result.voxel_size} if result.voxel_size else {})
    ).items():
        unit, derived = unit_of(name, result.unit), name == "voxel_size" and entry.status == "given"
        rows.append(
            tag(
                "tr",
                tag("th", tag("code", name), tag("small", MEANINGS.get(name, "")), scope="row"),
                tag("td.value", with_std(entry) + (unit if unit == "°" else f" {unit}")),
                tag(
                    "td",
                    tag(f"span.status.{entry.status}", "derived" if derived else entry.status),
                    tag("small", _remark(result, name)),
                ),
            )
        )
    head = tag("tr", [tag("th", title, scope="col") for title in ("Parameter", "Value ± 1 std", "Status")])
    return tag("table.parameters", tag("thead", head), tag("tbody", rows))


def _remark(result: Calibration, name: str) -> Html:
    if name == "voxel_size":
        return prose(
            "Lengths are in pixels. Give --pixel-size for mm."
            if result.unit == "pixel"
            else "pixel size × sod / sdd"
        )
    entry, remarks = result.parameters[name], []
    if entry.status == "assumed":
        remarks.append(ASSUMPTIONS.get(name, ""))
    source = (result.provenance.get("sources") or {}).get("angles" if name == "angle_step" else name)
    if entry.status == "given" and source:
        remarks.append(f"by {source}")
    if name == "angle_step":
        remarks.append(f"{'counter-' if entry.value > 0 else ''}clockwise from above")
    stated = (result.provenance.get("nominal") or {}).get(name)
    if stated and entry.status == "measured" and (result.unit == "mm" or name == "angle_step"):
        remarks.append(f"{100 * (abs(entry.value / stated) - 1):+z.2f} % from the scanner's {abs(stated):g}")
    return prose("; ".join(remarks))


def scan_rows(scan: Scan) -> dict[str, Content]:
    views, missing = scan.views, len(scan) - len(scan.views)
    stated = {name: value for name, value in asdict(scan.nominal).items() if value is not None}
    origin = ", ".join(str(stated.pop(name)) for name in ("file", "scanner") if name in stated)
    values = ", ".join(f"{name} {_numbers(value)}" for name, value in stated.items())
    return {
        "Scan": scan.source,
        "Views": f"{len(views)}{f' ({missing} missing)' * bool(missing)}, "
        f"from {scan.name(views[0])} to {scan.name(views[-1])}",
        "Frames": f"{scan.shape[1]} × {scan.shape[0]} pixels, {scan.dtype}",
        "Scanner's file": f"{origin}: {values or 'no values'}" if origin else "none",
        "Angles": scan.angles_source,
    }


def record(outcome: Calibration | ProjcalError) -> Html:
    """What was read, and with which settings."""
    evidence = outcome.evidence
    rows = scan_rows(evidence.scan) if evidence else {}
    if isinstance(outcome, Calibration):
        provenance, detector = outcome.provenance, outcome.detector
        rows.setdefault("Scan", provenance.get("scan"))
        rows.setdefault("Frames", f"{detector.columns} × {detector.rows} pixels")
        source = (provenance.get("sources") or {}).get("pixel_size")
        size = f"{_numbers(detector.pixel_size)} mm" + (f", from {source}" if source else "")
        rows["Pixel size"] = size if outcome.unit == "mm" else "unknown, so lengths are in pixels"
        if provenance.get("marker_size_px"):
            rows["Markers"] = (
                f"{provenance.get('polarity')}, about {provenance['marker_size_px']:.0f} px across"
            )
        rows["Method"] = outcome.method + ", corrected view by view" * bool(outcome.per_view)
        rows["Notes"] = lines(provenance.get("notes") or ())
        if "settings" in provenance:
            rows["To repeat"] = tag("code.command", command_line(outcome))
    elif evidence:
        chosen = {name: value for name, value in asdict(evidence.search).items() if value is not None}
        rows["Search"] = tag("code.command", " ".join(flags(chosen)))
        rows["Notes"] = lines([*evidence.scan.notes, *evidence.notes])
    return definitions(rows)


def definitions(rows: dict[str, Content]) -> Html:
    return tag("dl", [join(tag("dt", name), tag("dd", value)) for name, value in rows.items() if value])


def lines(texts: Iterable[str]) -> list[Html]:
    return [tag("div", text) for text in _bounded(list(texts))]


def _bounded(texts: list[str]) -> list[str]:
    more = [f"And {len(texts) - MAX_LINES} more."] * (len(texts) > MAX_LINES)
    return [
        text[:MAX_LETTERS] + "…" * (len(text) > MAX_LETTERS) for text in map(str, texts[:MAX_LINES])
    ] + more


def _numbers(value: Any) -> str:
    return " × ".join(f"{number:g}" for number in dict.fromkeys(np.ravel(value).tolist()))
