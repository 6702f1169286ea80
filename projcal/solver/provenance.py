"""What the tracks' record of their scan adds to a calibration, and has to say against it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from projcal.findings import UNSPECIFIED, Finding, doubt, ranked, texts, warning
from projcal.result import Calibration
from projcal.result.wording import recorded
from projcal.solver.options import Options
from projcal.track_table.coverage import COVERAGE_CODES, judge_coverage
from projcal.track_table.record import COLUMN, ScanRecord

# Scanners know their own sdd to a few percent. Beyond this, the pixel size is the likely culprit.
MAX_SDD_MISMATCH = 0.1


def stated_by_scanner(record: ScanRecord, name: str) -> Any:
    """A value from the scanner's own file, or None."""
    return recorded(record.provenance.get("nominal"), name, int | float | list | str)


def with_record(
    result: Calibration, record: ScanRecord, options: Options, settings: dict[str, Any]
) -> Calibration:
    """`result` with the findings of the earlier stages that still apply, and with what was read."""
    assert result.tracks is not None
    handed_on, coverage = record.findings, []
    if record.views is not None and "expected" in result.tracks:
        # The fit has set more sightings aside, and the user may have dropped the views in question.
        handed_on = tuple(finding for finding in handed_on if finding.code not in COVERAGE_CODES)
        coverage = judge_coverage(
            result.tracks, record.missed, markers=result.markers, drop_views=options.drop_views
        )
    against = [*_judge_sdd(result, record), *_judge_detector(result, record), *_judge_sod(settings)]
    findings = ranked(coverage, against, _doubts_in_attrs(result.tracks, record), result.findings, handed_on)
    provenance = record.provenance | {
        "notes": texts(findings, "note"),
        "sources": _sources(record, options, settings),
        "settings": settings,
    }
    # The record's long cells go last, where they hide no number.
    tracks = result.tracks[sorted(result.tracks, key=lambda name: name in ("expected", COLUMN))]
    return replace(result, findings=findings, provenance=provenance, tracks=tracks)


def _doubts_in_attrs(tracks: pd.DataFrame, record: ScanRecord) -> list[Finding]:
    """Those that a program has put there, or that have outlived the record's column."""
    given = tracks.attrs.get("doubts") or []
    doubts = map(str, given if isinstance(given, list | tuple) else [given])
    return [doubt(UNSPECIFIED, text) for text in doubts if text not in texts(record.findings, "doubt")]


def _sources(record: ScanRecord, options: Options, settings: dict[str, Any]) -> dict[str, str]:
    """Who gave each value that was not measured. Of several, the one that wins."""
    scale = {"pixel_size": options.unit == "mm", "sod": options.sod is not None}
    sources = {name: stated_by_scanner(record, "file") for name, known in scale.items() if known}
    if options.angles_deg is not None:
        sources["angles"] = "--angles" if "angles" in settings else record.angles_source
    flags = [name for name in ("pixel_size", "sod", "sdd", "angle_step") if name in settings]
    sources |= {name: f"--{name.replace('_', '-')}" for name in flags}
    sources |= {name: f"--fix {name}" for name in settings.get("fix", ())}
    return {"angles" if name == "angle_step" else name: source for name, source in sources.items() if source}


def _judge_sod(settings: dict[str, Any]) -> list[Finding]:
    stated, fixed = settings.get("sod"), settings.get("fix", {}).get("sod")
    if None in (stated, fixed) or stated == fixed:
        return []
    return [
        warning("sod-given-twice", f"--fix sod={fixed:g} is used, not --sod {stated:g}. Give one of them.")
    ]


def _judge_detector(result: Calibration, record: ScanRecord) -> list[Finding]:
    given = result.detector.columns, result.detector.rows
    if record.detector in (None, given):
        return []
    cause = "The tracks come from frames of {}x{} pixels, but the detector is given as {}x{}."
    remedy = "Unless you have converted the coordinates, leave out --detector."
    return [warning("other-detector", f"{cause.format(*record.detector or (), *given)} {remedy}")]


def _judge_sdd(result: Calibration, record: ScanRecord) -> list[Finding]:
    sdd, stated = result.parameters["sdd"], recorded(record.provenance.get("nominal"), "sdd", int | float)
    if not stated or result.unit != "mm" or sdd.std is None:
        return []
    if abs(sdd.value - stated) < MAX_SDD_MISMATCH * stated + 5 * sdd.std:
        return []
    message = (
        f"The measured sdd of {sdd.value:.1f} mm is {sdd.value / stated:.2f} times the {stated:.1f} mm in "
        f"{stated_by_scanner(record, 'file')}. Either the pixel size is off by that factor, as after "
        "binning, or the file belongs to another scan. Give the stored pixels' size with --pixel-size."
    )
    return [doubt("sdd-contradicts-scanner", message)]
