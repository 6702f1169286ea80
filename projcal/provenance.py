"""Where each value of a calibration came from, and what the scan's folder has to say against it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from projcal.detection.search import DEFAULT_THRESHOLD
from projcal.result import Calibration
from projcal.result.calibration import DOUBT
from projcal.scan import Nominal
from projcal.tracking.coverage import judge_coverage
from projcal.tracking.evidence import Evidence

# Scanners know their own sdd to a few percent. Beyond this, the pixel size is the likely culprit.
MAX_SDD_MISMATCH = 0.1


def fill_from_scanner(options: dict[str, Any], nominal: Nominal) -> dict[str, Any]:
    """`options` with the scanner's pixel size and sod where the user gave none."""
    pixel_size = nominal.pixel_size if options["pixel_size"] is None else options["pixel_size"]
    # Without a pixel size the unit is the pixel, and the scanner's millimetres do not apply.
    sod = nominal.sod if options["sod"] is None and pixel_size is not None else options["sod"]
    return options | {"pixel_size": pixel_size, "sod": sod}


def with_provenance(result: Calibration, evidence: Evidence, settings: dict[str, Any]) -> Calibration:
    """`result` with the record of what was read, and the warnings of the earlier stages."""
    scan, nominal = evidence.scan, evidence.scan.nominal
    settings = {name: _plain(value) for name, value in settings.items()}
    if settings.get("threshold") == DEFAULT_THRESHOLD:
        del settings["threshold"]
    settings = {name: value for name, value in settings.items() if value not in (None, [], {})}
    if settings.get("method") == "refined":
        del settings["method"]
    sources = {"angles": "--angle-step" if "angle_step" in settings else scan.angles_source}
    for name in ("pixel_size", "sod"):
        from_file = nominal.file if getattr(nominal, name) is not None and result.unit == "mm" else None
        sources[name] = f"--{name.replace('_', '-')}" if name in settings else from_file
    provenance = {
        "scan": scan.source if scan.source == "array" else str(Path(scan.source).absolute()),
        "dtype": scan.dtype.name,
        "notes": scan.notes + evidence.notes,
        "sources": {name: source for name, source in sources.items() if source},
        "nominal": _plain(asdict(nominal)) if nominal.scanner else None,
        "settings": settings,
        "marker_size_px": evidence.marker_size_px,
        "polarity": evidence.survey and evidence.survey.response.polarity,
    }
    assert evidence.due is not None
    due = evidence.due.drop(index=settings.get("drop_views", []), errors="ignore")[list(result.markers)]
    doubts, warnings = judge_coverage(due, result.tracks)
    doubts = [DOUBT + doubt for doubt in doubts + _doubts(result, nominal)]
    return replace(
        result,
        provenance=result.provenance | provenance,
        doubtful=result.doubtful or bool(doubts),
        warnings=(*doubts, *result.warnings, *warnings, *scan.warnings, *evidence.warnings),
    )


def _doubts(result: Calibration, nominal: Nominal) -> list[str]:
    sdd = result.parameters["sdd"]
    if nominal.sdd is None or result.unit != "mm" or sdd.std is None:
        return []
    if abs(sdd.value - nominal.sdd) < MAX_SDD_MISMATCH * nominal.sdd + 5 * sdd.std:
        return []
    return [
        f"The measured sdd of {sdd.value:.1f} mm is {sdd.value / nominal.sdd:.2f} times the "
        f"{nominal.sdd:.1f} mm in {nominal.file}. Either the pixel size is off by that factor, as after "
        "binning, or the file belongs to another scan. Give the stored pixels' size with --pixel-size."
    ]


def _plain(value: Any) -> Any:
    """`value` as JSON can hold it. Images given as arrays are only mentioned."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) and value.ndim > 1 and value.shape[-1] > 4:
        return "array"
    if value is None or isinstance(value, str | int | float):
        return value
    return [_plain(item) for item in value]
