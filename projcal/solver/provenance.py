"""What the tracks' record of their scan adds to a calibration, and has to say against it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from projcal.findings import Finding, concern, doubt, ranked, texts, warning
from projcal.result import Calibration, Uncertainty
from projcal.result.field_errors import in_quadrature
from projcal.result.wording import recorded
from projcal.solver.checks.blind_views import with_blind_ends_judged, with_unknown_angles_judged
from projcal.solver.checks.plausibility import CERTAIN
from projcal.solver.checks.verdict import judge_blur, judge_displacement
from projcal.solver.options import Options
from projcal.solver.sightings import MOVED, STRAY
from projcal.track_table.coverage import (
    COVERAGE_CODES,
    MISPLACED,
    WITNESSES,
    expected_places,
    judge_coverage,
    missed_in,
    misses_px,
)
from projcal.track_table.record import ScanRecord
from projcal.version import __version__

# Scanners know their own sdd to a few percent. Beyond this, the pixel size is the likely culprit.
MAX_SDD_MISMATCH = 0.1
HARMFUL_PIXEL_RATIO = 0.01  # off 1; that much can tilt the detector by most of a degree


def stated_by_scanner(record: ScanRecord, name: str) -> Any:
    """A value from the scanner's own file, or None."""
    return recorded(record.provenance.get("nominal"), name, int | float | list | str)


def views_without_picture(record: ScanRecord) -> tuple[int, ...]:
    """Those that the tracker found blank, or could not read."""
    return tuple(sorted(_views_of(record.findings, "blank-views", "unreadable-view")))


def with_record(
    result: Calibration, record: ScanRecord, options: Options, settings: dict[str, Any]
) -> Calibration:
    """`result` with the findings of the earlier stages that still apply, and with what was read."""
    assert result.tracks is not None
    handed_on = ranked(record.findings)
    astray = _views_of(result.findings, "unfitted-views")
    if record.last_used_view is not None and "expected" in result.tracks:
        tracks, handed_on = _with_coverage_renewed(result, record, options)
        astray |= _views_of(handed_on, MISPLACED) | _slightly_off(tracks)
        result = replace(result, tracks=tracks)
    result = _with_cost_of(astray - {*options.drop_views}, result)
    result = with_unknown_angles_judged(result, options.unused_views)
    of_known_flaws = result.uncertainty  # what blind ends add is only possible
    if options.angles_deg is None:
        result = with_blind_ends_judged(result, options.unused_views | _views_of(handed_on, MISPLACED))
    handed_on = _with_pixel_ratio_judged(handed_on, record, settings)
    handed_on = tuple(
        own for own in handed_on if own.code != "stated-mirroring" or "mirrored" not in settings
    )
    against = [*_judge_sdd(result, record), *_other_detector(result, record), *_sod_given_twice(settings)]
    doubts = (own for own in handed_on if own.severity == "doubt")
    findings = ranked(doubts, against, _judge_angles(record, options), result.findings, handed_on)
    findings = ranked(judge_blur(of_known_flaws, findings), findings, judge_displacement(result))
    return replace(result, findings=findings, provenance=_provenance(record, options, settings, findings))


def _with_coverage_renewed(
    result: Calibration, record: ScanRecord, options: Options
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """The tracks and their findings, now that the fit has set sightings aside and views may be dropped."""
    tracks = result.tracks
    assert tracks is not None
    places = expected_places(tracks, record.missed)
    # A marker that has moved says nothing against a view that others bear out.
    is_excused = (places["reason"] == MOVED) & (places["fits"] > 0)
    in_result = places[(places["frame"] < len(result.angles_deg)) & ~is_excused]
    coverage = judge_coverage(in_result, result.markers, drop_views=options.drop_views)
    findings = ranked(coverage, (own for own in record.findings if own.code not in COVERAGE_CODES))
    tracks = tracks[sorted(tracks, key=lambda name: name == "expected")]
    record = replace(record.ending_with(tracks), missed=missed_in(places), findings=findings)
    return record.written_into(tracks), findings


def _provenance(
    record: ScanRecord, options: Options, settings: dict[str, Any], findings: tuple[Finding, ...]
) -> dict[str, Any]:
    sources = _sources(record, options, settings)
    if "pixel_size" in sources and any(own.code == "pixels-from-shadows" for own in findings):
        sources["pixel_size"] += " and the shadows"
    solved = {"notes": texts(findings, "note"), "sources": sources, "settings": settings}
    return {"projcal": __version__} | record.provenance | solved


def _views_of(findings: Iterable[Finding], *codes: str) -> set[int]:
    return {view for own in findings if own.code in codes for view in own.views}


def _slightly_off(tracks: pd.DataFrame) -> set[int]:
    """The views in which all markers miss. That may be by too little to be named, and still blur."""
    by_view = tracks.assign(stray=tracks["reason"] == STRAY).groupby(pd.to_numeric(tracks["frame"]))
    is_off = (by_view["stray"].sum() >= WITNESSES) & ~by_view["used"].any()
    return set(is_off.index[is_off])


def _with_cost_of(views: set[int], result: Calibration) -> Calibration:
    """A view whose markers are not in place blurs too. One that lacks them is off by a shadow's radius."""
    if not views or result.tracks is None or result.uncertainty is None:
        return result
    table = result.tracks.reindex(columns=["frame", "radius"]).apply(pd.to_numeric, errors="coerce")
    misses = misses_px(result.tracks).groupby(table["frame"]).median()
    misses = misses.reindex(list(views)).fillna(table["radius"].dropna().median())
    cost = Uncertainty(
        blur_voxels=math.sqrt((misses**2).sum() / len(result.angles_deg)), displacement_voxels=0
    )
    return replace(result, uncertainty=in_quadrature(result.uncertainty, cost))


def _with_pixel_ratio_judged(
    findings: tuple[Finding, ...], record: ScanRecord, settings: dict[str, Any]
) -> tuple[Finding, ...]:
    """A given pixel size settles whether the frames were corrected for their camera's oblong pixels."""
    ratio = recorded(record.provenance.get("nominal"), "camera_ratio", float) or 1
    others = [own for own in findings if own.code != "pixel-ratio"]
    unsettled = [own for own in findings if own.code == "pixel-ratio" and "pixel_size" not in settings]
    harmful = abs(ratio - 1) > HARMFUL_PIXEL_RATIO
    return ranked(others, (concern(own.code, own.text, harmful=harmful) for own in unsettled))


def _judge_angles(record: ScanRecord, options: Options) -> list[Finding]:
    if record.angles_deg is None or options.angles_deg is not None or "angle_step" in options.fix:
        return []
    cause = f"The scan lists {len(record.angles_deg)} angles, too few for {options.views} views,"
    return [
        warning("angles-not-used", f"{cause} so an even step is fitted. Leave out --views, or give --angles.")
    ]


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


def _sod_given_twice(settings: dict[str, Any]) -> list[Finding]:
    stated, fixed = settings.get("sod"), settings.get("fix", {}).get("sod")
    if None in (stated, fixed) or stated == fixed:
        return []
    return [
        warning("sod-given-twice", f"--fix sod={fixed:g} is used, not --sod {stated:g}. Give one of them.")
    ]


def _other_detector(result: Calibration, record: ScanRecord) -> list[Finding]:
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
    if abs(sdd.value - stated) < MAX_SDD_MISMATCH * stated + CERTAIN * sdd.std:
        return []
    message = (
        f"The measured sdd of {sdd.value:.1f} mm is {sdd.value / stated:.2f} times the {stated:.1f} mm in "
        f"{stated_by_scanner(record, 'file')}. Either the pixel size is off by that factor, as after "
        "binning, or the file belongs to another scan. Give the stored pixels' size with --pixel-size."
    )
    return [doubt("sdd-contradicts-scanner", message)]
