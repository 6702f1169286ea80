"""The fitted unknowns as a calibration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from projcal.alignment.fitting import Balance
from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.model import Scanner, Unknowns
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.volume_grid import FieldOfView
from projcal.exposure import Exposure
from projcal.geometry import project
from projcal.geometry.parameters import PARAMETERS, SHIFTS, TURNS
from projcal.plain_data import without_folders
from projcal.result import Calibration, Parameter, Uncertainty
from projcal.result.field_errors import (
    PROBES,
    as_uncertainty,
    field_points,
    in_quadrature,
    probe_angles,
    squared_errors,
)
from projcal.result.wording import ALIGNED
from projcal.scan import Scan
from projcal.scan.identity import identity
from projcal.version import __version__

SLOPE_NUDGE = 1e-4  # of pixels, degrees or voxels
MEASURED = 0.6  # of its prior's width: with a larger deviation, slant or tilt is only at its likeliest


def as_result(
    knowledge: Knowledge, balance: Balance, stepping: Stepping | None, moved_px: float
) -> Calibration:
    """Without findings or provenance."""
    scanner, at = balance.consistency.scanner, balance.at
    parameters = knowledge.distances | _measured_parameters(knowledge, balance)
    uncertainty = field_errors(scanner, at, balance.covariance)
    uncertainty = in_quadrature(uncertainty, Uncertainty(blur_voxels=moved_px, displacement_voxels=moved_px))
    if knowledge.start and knowledge.start.uncertainty:
        uncertainty = in_quadrature(uncertainty, knowledge.start.uncertainty)
    angles = scanner.angles(at)
    if abs(parameters["rotation"].value) > 90:
        # The same scanner stood on its head, since the rotation counts only to ±90°.
        angles = -angles
        values = {name: -parameters[name].value for name in ("slant", "tilt")}
        values["rotation"] = (parameters["rotation"].value + 90) % 180 - 90
        parameters |= {name: replace(parameters[name], value=value + 0.0) for name, value in values.items()}
    step = float(np.median(np.diff(angles)))
    parameters["angle_step"] = (
        Parameter(value=step, std=abs(step) * balance.deviations.stretch / 100, status="measured")
        if stepping is None
        else Parameter(value=step, status="given" if stepping.is_recorded else "assumed")
    )
    turns: dict[str, Any] = {name: parameters[name].value for name in TURNS}
    geometry = replace(scanner.geometry(at), **turns)
    is_to_scale = parameters["sod"].status != "assumed"
    return Calibration(
        unit=knowledge.start.unit if knowledge.start else "mm",
        detector=scanner.detector,
        parameters={name: parameters[name] for name in PARAMETERS},
        angles_deg=angles + 0.0,
        projection_matrices=geometry.matrices(angles),
        method=ALIGNED,
        voxel_size=Parameter(value=geometry.voxel_size, status="given" if is_to_scale else "assumed"),
        uncertainty=uncertainty,
    )


def drift_px(knowledge: Knowledge, result: Calibration) -> list[float]:
    """By how much the picture has moved since the earlier calibration, to the right and down."""
    return [getattr(knowledge.geometry, name) - result.parameters[name].value for name in SHIFTS]


def what_was_read(scan: Scan, exposure: Exposure) -> dict[str, Any]:
    """The entries of the provenance that come from the scan."""
    return {
        "projcal": __version__,
        **identity(scan),
        "dtype": scan.dtype.name,
        "polarity": exposure.polarity,
        "values": exposure.values,
        "nominal": {name: value for name, value in asdict(scan.nominal).items() if value is not None},
        "settings": without_folders(scan.settings | exposure.settings),
    }


def what_was_found(
    knowledge: Knowledge, balance: Balance, stepping: Stepping | None, result: Calibration
) -> dict[str, Any]:
    """The entries of the provenance that come from the alignment."""
    found: dict[str, Any] = {
        "sources": knowledge.sources | ({"angles": stepping.source} if stepping else {}),
        "agreement": {name: round(score.agreement, 4) for name, score in balance.scores.items()},
    }
    return found | ({"drift_px": drift_px(knowledge, result)} if knowledge.start else {})


def _measured_parameters(knowledge: Knowledge, balance: Balance) -> dict[str, Parameter]:
    scanner, at, names = balance.consistency.scanner, balance.at, (*SHIFTS, *TURNS)

    def values(unknowns: Unknowns) -> np.ndarray:
        geometry = scanner.geometry(unknowns)
        return np.array([getattr(geometry, name) for name in names])

    slopes, deviations = _slopes(lambda step: values(at.moved(step)), len(at)), balance.deviations
    variances = dict(zip(names, (slopes @ balance.covariance @ slopes.T).diagonal(), strict=True))
    variances["rotation"] += (
        np.radians(deviations.slant * deviations.tilt) ** 2
    )  # the two turn the axis' image
    assumed = [
        name
        for name in ("slant", "tilt")
        if name not in balance.free or getattr(deviations, name) > MEASURED * getattr(balance.widths, name)
    ]
    if "along" not in balance.free:
        assumed.append(SHIFTS[int(abs(at.turn) < 45)])
    parameters = {
        name: Parameter(value=value, status="assumed")
        if name in assumed
        else Parameter(value=value, std=float(np.sqrt(variances[name])), status="measured")
        for name, value in zip(names, values(at).tolist(), strict=True)
    }
    return parameters | (
        {name: knowledge.start.parameters[name] for name in TURNS} if knowledge.start else {}
    )


def field_errors(scanner: Scanner, at: Unknowns, covariance: np.ndarray) -> Uncertainty:
    """Within half the picture's width of the axis. For a half-fan scan that is its field's inner part."""
    geometry = scanner.geometry(at)
    field = FieldOfView.of(
        Acquisition(detector=scanner.detector, angles_deg=scanner.angles_deg, rigid=geometry.matrices(0)[0])
    )
    probes = field_points((field.narrow + field.wide) / 2, field.bottom, field.top)
    probed = replace(scanner, angles_deg=probe_angles(scanner.angles_deg))

    def pixels(step: np.ndarray) -> np.ndarray:
        """(probes, views and axes), after a step of the unknowns and of the probes."""
        moved = at.moved(step[:-3])
        matrices = probed.geometry(moved).matrices(probed.angles(moved))
        return project(matrices, probes + step[-3:] * geometry.voxel_size).swapaxes(0, 1).reshape(PROBES, -1)

    by_unknown, by_point = np.split(_slopes(pixels, len(at) + 3), [len(at)], axis=2)
    return as_uncertainty(*squared_errors(probes / geometry.voxel_size, by_unknown, by_point, covariance))


def _slopes(function: Callable[[np.ndarray], Any], count: int) -> np.ndarray:
    """Central differences about 0, along a new last axis."""
    return np.stack([function(step) - function(-step) for step in SLOPE_NUDGE * np.eye(count)], -1) / (
        2 * SLOPE_NUDGE
    )
