"""What follows from a calibration with no new measurement."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from projcal.files.own_files import RECTIFIED
from projcal.findings import Finding
from projcal.plain_data import FILE_SETTINGS, with_names
from projcal.result.calibration import Calibration
from projcal.result.contents import Parameter
from projcal.result.wording import recorded

SHIFTS_OF_VIEWS = ("stage_shift", "source_shift")


def nominal_angles(result: Calibration) -> np.ndarray:
    """The angles that the stage was sent to: without the error that was fitted for each view."""
    errors = np.array((result.per_view or {}).get("angle_error_deg", [0.0]))
    return result.angles_deg - errors + errors[0]


def with_findings(result: Calibration, findings: Iterable[Finding]) -> Calibration:
    return replace(result, findings=(*result.findings, *findings))


def known_blank_views(result: Calibration) -> np.ndarray:
    """The views that show no sample: flats, darks, or a tube that was off."""
    listed = [view for own in result.findings if own.code == "blank-views" for view in own.views]
    return np.unique(np.array(listed, int))


def without_paths(result: Calibration) -> Calibration:
    """For a page or a result that is made from a stored one, which may hold the folders of its inputs."""
    settings = recorded(result.provenance, "settings", dict) or {}
    given = [(result.provenance | settings).get(key) for key in ("scan", RECTIFIED, *FILE_SETTINGS)]
    paths = [
        path for own in given for path in (own if isinstance(own, list) else [own]) if isinstance(path, str)
    ]

    def named(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: named(entry) for key, entry in value.items()}
        return list(map(named, value)) if isinstance(value, list) else with_names(value, paths)

    findings = tuple(replace(own, message=named(own.message)) for own in result.findings)
    return replace(result, provenance=named(result.provenance), findings=findings)


def with_sod(result: Calibration, sod: Parameter) -> Calibration:
    """The same rays through an object of another size, which is all that sod changes."""
    scale = sod.value / result.parameters["sod"].value
    voxel, per_view, travel = scale * result.geometry.voxel_size, result.per_view, result.travel
    std = voxel * sod.std / sod.value if sod.std else None
    return replace(
        result,
        parameters=result.parameters | {"sod": sod},
        projection_matrices=result.projection_matrices * [1, 1, 1, scale],
        markers={name: scale * place for name, place in result.markers.items()},
        voxel_size=Parameter(value=voxel, std=std, status=sod.status),
        travel=travel and replace(travel, value=scale * travel.value),
        per_view=per_view
        and per_view
        | {key: (scale * np.array(per_view[key])).tolist() for key in SHIFTS_OF_VIEWS if key in per_view},
    )
