"""`geometry.json` becomes a calibration, or is refused with the field that is wrong."""

from __future__ import annotations

import json
import math
from dataclasses import fields
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from projcal.arguments import is_whole
from projcal.errors import InputError
from projcal.findings import SEVERITIES, UNSPECIFIED, Finding, matching_verdict, note
from projcal.geometry import Detector, Distortion, Seam
from projcal.geometry.parameters import LENGTHS, PARAMETERS
from projcal.plain_data import as_plain
from projcal.result.calibration import Calibration
from projcal.result.contents import Parameter, Uncertainty
from projcal.result.storage import FORMAT, VERSION, by_id, known_keys, unknown_keys

STATUSES = ("measured", "given", "assumed")


class _Damaged(Exception):
    """A field of the file is missing or wrong."""


_REQUIRED: Any = object()


def _field(holder: dict[str, Any], name: str, kind: Any, default: Any = _REQUIRED) -> Any:
    """The entry at the end of the dotted `name`."""
    value = holder.get(name.rpartition(".")[2])
    if value is None:
        if default is _REQUIRED:
            raise _Damaged(f"{name} is missing")
        return default
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise _Damaged(f"{name} cannot be {json.dumps(value)[:40]}")
    return value


def _array(holder: dict[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Finite numbers; -1 in `shape` stands for one or more."""
    try:
        values = np.array(_field(holder, name, list | int | float))
    except ValueError:
        values = np.array("ragged")
    sizes = zip(shape, values.shape, strict=False)
    fits = values.ndim == len(shape) and all(want in (-1, got) and got for want, got in sizes)
    if values.dtype.kind not in "iuf" or not fits or not np.isfinite(values).all():
        wanted = " x ".join("views" if size < 0 else str(size) for size in shape)
        raise _Damaged(f"{name} must be {f'{wanted} finite numbers' if shape else 'a finite number'}")
    return values.astype(float)


def _number(holder: dict[str, Any], name: str, default: Any = _REQUIRED, least: float = -math.inf) -> Any:
    if _field(holder, name, int | float, default) is default:
        return default
    if (value := float(_array(holder, name, ()))) < least:
        raise _Damaged(f"{name} cannot be {value:g}")
    return value


def _parameter(holder: dict[str, Any], name: str, least: float = -math.inf) -> Parameter:
    entry = _field(holder, name, dict)
    if (status := _field(entry, f"{name}.status", str)) not in STATUSES:
        raise _Damaged(f"{name}.status must be one of {', '.join(STATUSES)}")
    value, std = _number(entry, f"{name}.value", least=least), _number(entry, f"{name}.std", None, least=0)
    return Parameter(value=value, std=std, status=status)


def _detector(entry: dict[str, Any]) -> Detector:
    columns, rows = (_number(entry, f"detector.{name}", least=1) for name in ("columns", "rows"))
    width, height = _array(entry, "detector.pixel_size", (2,)).tolist()
    if columns % 1 or rows % 1 or min(width, height) <= 0:
        raise _Damaged("detector must have whole numbers of columns and rows, and a positive pixel_size")
    return Detector(
        columns=int(columns),
        rows=int(rows),
        pixel_size=(width, height),
        shear_deg=_number(entry, "detector.shear_deg", 0.0),
        mirrored=_field(entry, "detector.mirrored", bool, False),
    )


def _seam(entry: dict[str, Any]) -> Seam:
    if (axis := _field(entry, "distortion.seams.axis", str)) not in ("x", "y"):
        raise _Damaged("distortion.seams.axis must be x or y")
    across, down = _array(entry, "distortion.seams.step", (2,)).tolist()
    return Seam(axis=axis, at=_number(entry, "distortion.seams.at"), step=(across, down))


def _distortion(entry: dict[str, Any] | None, detector: Detector) -> Distortion | None:
    if entry is None:
        return None
    return Distortion(
        columns=detector.columns,
        rows=detector.rows,
        polynomial=_array(entry, "distortion.polynomial", (2, -1, -1)),
        seams=tuple(map(_seam, _listed(entry, "seams", dict))),
        kinds=tuple(_listed(entry, "kinds", str)),
        covered=_array(entry, "distortion.covered", (-1, 2)) if entry.get("covered") else np.zeros((0, 2)),
    )


def _listed(stored: dict[str, Any], name: str, kind: type) -> list[Any]:
    return [_field({name: entry}, name, kind) for entry in _field(stored, name, list, [])]


def _finding(entry: dict[str, Any]) -> Finding:
    code, severity, message = (
        _field(entry, f"findings.{key}", str) for key in ("code", "severity", "message")
    )
    views = _field(entry, "findings.views", list, [])
    if severity not in SEVERITIES or not all(is_whole(view) and view >= 0 for view in views):
        raise _Damaged(f"findings must have one of the severities {', '.join(SEVERITIES)}, and view numbers")
    return Finding(code=code, severity=severity, message=message, views=views)


def _findings(stored: dict[str, Any]) -> tuple[Finding, ...]:
    """Files of the first release have none. Theirs are made from the notes, the warnings and the flag."""
    findings = [_finding(entry) for entry in _listed(stored, "findings", dict)]
    notes = _field(stored, "provenance", dict, {}).get("notes")
    if stored.get("findings") is None and isinstance(notes, list):
        findings = [note(UNSPECIFIED, str(text)) for text in notes]
    return matching_verdict(
        findings, _listed(stored, "warnings", str), _field(stored, "doubtful", bool, False)
    )


def _from_stored(stored: dict[str, Any]) -> Calibration:
    angles = _array(stored, "angles_deg", (-1,))
    matrices = _array(stored, "projection_matrices", (len(angles), 3, 4))
    if not (np.linalg.det(matrices[..., :3]) * matrices[:, 2, 3]).all():
        raise _Damaged("projection_matrices holds a matrix that projects nothing")
    if (unit := _field(stored, "unit", str)) not in ("mm", "pixel"):
        raise _Damaged("unit must be mm or pixel")
    entries, detector = _field(stored, "parameters", dict), _detector(_field(stored, "detector", dict))
    spread, counts = _field(stored, "uncertainty", dict, None), _field(stored, "sightings", dict, None)
    result = Calibration(
        unit=unit,
        detector=detector,
        parameters={
            name: _parameter(entries, f"parameters.{name}", math.ulp(0) if name in LENGTHS else -math.inf)
            for name in PARAMETERS
        },
        angles_deg=angles,
        projection_matrices=matrices,
        markers={
            _field(entry, "markers.id", int | str): _array(entry, "markers.position", (3,))
            for entry in _listed(stored, "markers", dict)
        },
        rms_px=_number(stored, "rms_px", least=0),
        findings=_findings(stored),
        method=_field(stored, "method", str, "refined"),
        voxel_size=None if stored.get("voxel_size") is None else _parameter(stored, "voxel_size"),
        uncertainty=None
        if spread is None
        else Uncertainty(**{f.name: _number(spread, f"uncertainty.{f.name}") for f in fields(Uncertainty)}),
        sightings=counts and {name: _field(counts, f"sightings.{name}", int) for name in ("used", "total")},
        per_view=as_plain(_field(stored, "per_view", dict, None)),
        travel=None if stored.get("travel") is None else _parameter(stored, "travel"),
        distortion=_distortion(_field(stored, "distortion", dict, None), detector),
        provenance=as_plain(_field(stored, "provenance", dict, {})),
    )
    result.extra.update(unknown_keys(by_id(stored), by_id(known_keys(result))))
    return result


def load(path: str | PathLike[str]) -> Calibration:
    """Read a `geometry.json`, or the one in a folder. Keys that this release does not know are kept.

    Parameters
    ----------
    path : path

    Returns
    -------
    Calibration
        Without `tracks`, which `projcal.solve` reads from `tracks.csv`.

    Raises
    ------
    InputError
        If the file is missing, is no geometry, is damaged or comes from a later release.

    Examples
    --------
    >>> projcal.load("testdata/scan/truth.json").parameters["sdd"].value
    300.0
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"load takes the path of a geometry.json, not {type(path).__name__}.")
    remedy = "Give the geometry.json that `projcal calibrate` or `align` wrote."
    try:
        path = Path(path, "geometry.json") if Path(path).is_dir() else Path(fspath(path))
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({str(error)[:80]}). {remedy}") from error
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f'{path} is no projcal geometry: its format is not "{FORMAT}". {remedy}')
    try:
        if (version := _number(stored, "version", least=1)) > VERSION:
            raise InputError(
                f"{path} has version {version:g}, from a newer projcal. Upgrade projcal to read it."
            )
        return _from_stored(stored)
    except _Damaged as error:
        raise InputError(f"{path} is damaged: {error}. Restore the file, or calibrate again.") from error
    except RecursionError as error:
        raise InputError(f"{path} is damaged: a value in it is nested too deeply. {remedy}") from error
