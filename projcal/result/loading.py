"""`geometry.json` becomes a calibration, or is refused with the field that is wrong."""

from __future__ import annotations

import json
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from projcal.arguments import is_number
from projcal.errors import InputError
from projcal.findings import UNSPECIFIED, Finding, matching_verdict, note
from projcal.geometry import Detector, Distortion
from projcal.geometry.parameters import LENGTHS, PARAMETERS
from projcal.plain_data import as_plain
from projcal.result.calibration import Calibration
from projcal.result.storage import FORMAT, VERSION, by_id, known_keys, unknown_keys


def _checked(stored: dict[str, Any]) -> Any:
    """The known fields, with their defaults. Raises ValueError with the first one that is wrong."""
    from pydantic import ValidationError  # slow to import, and `calibrate` loads no file

    from projcal.result.schema import StoredGeometry

    known = {key: value for key, value in stored.items() if value is not None}
    if isinstance(entries := known.get("parameters"), dict):
        known["parameters"] = {name: entries.get(name) for name in PARAMETERS}
    try:
        fields = StoredGeometry.model_validate(known)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].lower() if first["input"] is not None else "missing"
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {cause}") from error
    for name, entry in fields.parameters.items():
        if (entry.std or 0) < 0 or (name in LENGTHS and entry.value <= 0):
            raise ValueError(f"parameters.{name} has a length or a deviation that is not positive")
    return fields


def _distortion(entry: Any, detector: Detector) -> Distortion:
    if np.array(entry.polynomial, object).ndim != 3 or not np.size(entry.polynomial):
        raise ValueError("distortion.polynomial must be two tables of one size")
    arrays: Any = {"polynomial": np.array(entry.polynomial), "covered": np.reshape(entry.covered, (-1, 2))}
    return Distortion(columns=detector.columns, rows=detector.rows, **dict(entry) | arrays)


def _findings(fields: Any) -> tuple[Finding, ...]:
    """Files of the first release have none. Theirs are made from the notes, the warnings and the flag."""
    findings = fields.findings or []
    if fields.findings is None and isinstance(notes := fields.provenance.get("notes"), list):
        findings = [note(UNSPECIFIED, str(text)) for text in notes]
    return matching_verdict(findings, fields.warnings, fields.doubtful)


def _from_stored(stored: dict[str, Any]) -> Calibration:
    fields = _checked(stored)
    angles, matrices = np.array(fields.angles_deg), np.array(fields.projection_matrices)
    if len(matrices) != len(angles):
        raise ValueError(f"projection_matrices must be {len(angles)} x 3 x 4 numbers")
    if not (np.linalg.det(matrices[..., :3]) * matrices[:, 2, 3]).all():
        raise ValueError("projection_matrices holds a matrix that projects nothing")
    detector = Detector(**dict(fields.detector))
    result = Calibration(
        unit=fields.unit,
        detector=detector,
        parameters=fields.parameters,
        angles_deg=angles,
        projection_matrices=matrices,
        markers={entry.id: np.array(entry.position) for entry in fields.markers},
        rms_px=fields.rms_px,
        findings=_findings(fields),
        method=fields.method,
        voxel_size=fields.voxel_size,
        uncertainty=fields.uncertainty,
        sightings=fields.sightings and dict(fields.sightings),
        per_view=as_plain(fields.per_view),
        travel=fields.travel,
        distortion=fields.distortion and _distortion(fields.distortion, detector),
        provenance=as_plain(fields.provenance),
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
        Without `tracks`, which `projcal.load_tracks` reads from `tracks.csv`.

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
    if is_number(version := stored.get("version", 0)) and version > VERSION:
        raise InputError(f"{path} has version {version:g}, from a newer projcal. Upgrade projcal to read it.")
    try:
        return _from_stored(stored)
    except (ValueError, InputError) as error:
        raise InputError(
            f"{path} is damaged: {str(error).rstrip('.')}. Restore the file, or calibrate again."
        ) from error
    except RecursionError as error:
        raise InputError(f"{path} is damaged: a value in it is nested too deeply. {remedy}") from error
