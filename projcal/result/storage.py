"""A calibration as `geometry.json`."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

from projcal.geometry import Vectors
from projcal.plain_data import as_plain
from projcal.result.contents import Contents

FORMAT, VERSION = "projcal-geometry", 1


def known_keys(result: Contents) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "unit": result.unit,
        "doubtful": result.doubtful,
        "warnings": list(result.warnings),
        "findings": [finding.to_dict() for finding in result.findings],
        "detector": asdict(result.detector) | {"pixel_size": list(result.detector.pixel_size)},
        "parameters": {name: asdict(parameter) for name, parameter in result.parameters.items()},
        "voxel_size": result.voxel_size and asdict(result.voxel_size),
        "travel": result.travel and asdict(result.travel),
        "distortion": result.distortion and result.distortion.to_dict(),
        "uncertainty": result.uncertainty and asdict(result.uncertainty),
        "rms_px": result.rms_px,
        "sightings": result.sightings,
        "method": result.method,
        "vectors": Vectors.from_matrices(result.projection_matrices[0], result.detector).to_dict(),
        "markers": [{"id": name, "position": place.tolist()} for name, place in result.markers.items()],
        "provenance": as_plain(result.provenance),
        "angles_deg": result.angles_deg.tolist(),
        "projection_matrices": result.projection_matrices.tolist(),
        "per_view": result.per_view,
    }


def by_id(stored: dict[str, Any]) -> dict[str, Any]:
    """With the markers as a mapping, so that their unknown keys are found like any others."""
    return stored | {"markers": {entry["id"]: entry for entry in stored.get("markers") or []}}


def unknown_keys(stored: dict[Any, Any], known: dict[Any, Any]) -> dict[Any, Any]:
    extra = {key: as_plain(value) for key, value in stored.items() if key not in known}
    for key, value in stored.items():
        nested = isinstance(value, dict) and isinstance(known.get(key), dict)
        if nested and (inner := unknown_keys(value, known[key])):
            extra[key] = inner
    return extra


def _add_unknown(known: dict[Any, Any], extra: dict[Any, Any]) -> None:
    for key, value in extra.items():
        if isinstance(value, dict) and isinstance(known.get(key), dict):
            _add_unknown(known[key], value)
        else:
            known.setdefault(key, value)


def to_stored(result: Contents) -> dict[str, Any]:
    stored = by_id(known_keys(result))
    _add_unknown(stored, result.extra)
    return stored | {"markers": [stored["markers"][name] for name in result.markers]}


def to_json(stored: dict[str, Any]) -> str:
    """Strict JSON with one parameter, marker or matrix to a line."""
    encode = json.JSONEncoder(allow_nan=False).encode

    def block(value: Any) -> str:
        if isinstance(value, dict) and value:
            return "{\n" + ",\n".join(f"    {encode(k)}: {encode(v)}" for k, v in value.items()) + "\n  }"
        if isinstance(value, list) and value and isinstance(value[0], list | dict | str):
            return "[\n" + ",\n".join(f"    {encode(entry)}" for entry in value) + "\n  ]"
        return encode(value)

    return "{\n" + ",\n".join(f"  {encode(key)}: {block(value)}" for key, value in stored.items()) + "\n}\n"
