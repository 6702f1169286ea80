"""A scan resampled onto an ideal detector, for programs that know no other."""

from __future__ import annotations

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.converting import about_blank_views, findings_of
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.fdk.limits import judge_scan
from projcal.exporters.fdk.preparing import FdkPreparation
from projcal.exporters.handover import Export
from projcal.exporters.helix import Helix
from projcal.exporters.paths import LEANED, lean_of, refuse_fdk
from projcal.exporters.projections.ideal import homographies, ideal_angles, ideal_scanner
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.rectifying.plain_turn import Files, plain_turn
from projcal.exporters.rectifying.view_files import describe_values, how_stored, write_views
from projcal.exporters.remarks import about_distortion, about_motion, motion_left_px
from projcal.exporters.sample_exposure import WEIGHTED, expose_sample
from projcal.exporters.volume_grid import FieldOfView
from projcal.exposure.exposing import remarks_on
from projcal.files.output import Output
from projcal.files.own_files import GEOMETRY, RECTIFIED
from projcal.findings import Finding, note, warning
from projcal.geometry import Geometry
from projcal.geometry.parameters import RIGID_PARAMETERS
from projcal.result import Calibration, Parameter
from projcal.result.derived import known_blank_views
from projcal.result.storage import to_json
from projcal.result.wording import volume_unit
from projcal.scan import open_scan
from projcal.scan.identity import content_hash, scan_name
from projcal.scan.reader import Reader


def write_rectified(
    calibration: Calibration, reader: Reader, output: Output, *, counts: bool, fdk: bool, **overrides: Any
) -> tuple[Calibration, Export]:
    """`calibration` is that of the scan. Returns that of the new files, and their plain geometry."""
    scan, stored, findings = reader.scan, Acquisition.as_stored(calibration), list[Finding]()
    if fdk:
        refuse_fdk(stored, calibration.provenance)
    lean_deg = lean_of(stored, calibration.provenance)
    blank = np.intersect1d(scan.views, known_blank_views(calibration))
    views = np.setdiff1d(scan.views, blank)
    ideal, field = ideal_scanner(stored, symmetric=fdk), FieldOfView.of(stored.select(views))
    angles = ideal_angles(stored)
    if fdk:
        files = plain_turn(angles, views, field.radius / field.finest_pixel)
    else:
        files = Files(views, angles, [[view] for view in views.tolist()])
    preparation = _preparation(stored.select(files.used), ideal, len(files.numbers) if fdk else None)
    exposure = expose_sample(scan, calibration.provenance, **overrides)
    preparation = preparation.under(exposure)
    take = preparation.from_scan(scan, exposure, files.used)

    findings += remarks_on(exposure) + about_motion(motion_left_px(preparation, field.radius))
    findings += about_distortion(stored, is_applied=True) + _about_lean(lean_deg)
    # The new geometry must not take these numbers for those of its own files, which are not blank.
    findings += [replace(own, views=()) for own in about_blank_views(blank.astype(int), are_left_out=True)]
    if isinstance(preparation, FdkPreparation):
        findings += judge_scan(preparation.weights, field.grid(), volume_unit(calibration))
        findings += preparation.look_at_sample(take, files.used) + _about_turn(views, files)
    else:
        findings += _about_gaps(len(scan), views)
    provenance: dict[str, Any] = {"scan": output.folder.resolve().name, RECTIFIED: scan_name(scan)}
    provenance |= how_stored(counts)
    provenance |= {WEIGHTED: "fdk"} if fdk else {}
    provenance |= {LEANED: lean_deg} if lean_deg else {}

    needed_bytes = len(files.numbers) * prod(preparation.given.shape) * np.dtype(provenance["dtype"]).itemsize
    output.check(needed_bytes=needed_bytes)
    with output.drafting() as draft:
        findings += write_views(draft, files, preparation, take, reader, counts=counts)
        provenance["scan_hash"] = content_hash(open_scan(draft))
        written = _on(ideal, files.angles_deg, stored.helix)
        result = _ideal_calibration(calibration, ideal, written, findings, provenance)
        plain = Export(
            "matrices" if stored.helix else "plain",
            written,
            unit=volume_unit(calibration),
            findings=[*findings_of(calibration), *findings],
            provenance=provenance,
            values=describe_values(counts),
        )
        (draft / plain.file_name).write_text(plain.to_text(), encoding="utf-8")
        (draft / GEOMETRY).write_text(to_json(result.to_dict()), encoding="utf-8")
    return result, plain


def _on(ideal: Geometry, angles_deg: np.ndarray, helix: Helix | None) -> Acquisition:
    return Acquisition(
        detector=ideal.detector, angles_deg=angles_deg, rigid=ideal.matrices(0)[0], helix=helix
    )


def _preparation(stored: Acquisition, ideal: Geometry, files_in_turn: int | None) -> Preparation:
    """Resampling onto `ideal`, and weights for a program that takes so many files for one even turn."""
    resampling = Preparation.of(stored).resampled(
        homographies(stored, ideal), _on(ideal, ideal_angles(stored), stored.helix)
    )
    if files_in_turn is None:
        return resampling
    habits = FdkHabits(view_weights=lambda angles: np.full(len(angles), np.pi / files_in_turn))
    return FdkPreparation.after(resampling, ideal, habits)


def _about_lean(lean_deg: float) -> list[Finding]:
    said = (
        f"The axis leans by {lean_deg:.0f}°. The new detector is upright, but far from the source's plane, "
        "where FDK gives wrong values. Reconstruct with an iterative method."
    )
    return [warning("leaning-axis", said)] if lean_deg else []


def _about_gaps(count: int, views: np.ndarray) -> list[Finding]:
    edges = "Where the new detector reaches beyond the stored picture, the picture's edge is repeated."
    findings = [note("rectified", f"The new files need no flat or dark correction. {edges}")]
    if len(missing := np.setdiff1d(np.arange(count), views)):
        cause = "Views are missing, and the file numbers keep their gaps. Tell your program so."
        findings.append(warning("missing-views", cause, missing))
    return findings


def _about_turn(views: np.ndarray, files: Files) -> list[Finding]:
    said = (
        "The new files are weighted for FDK, and wrong for iterative methods. Reconstruct all of them as one "
        "full turn, with no flat or dark correction and no half-fan or short-scan weights."
    )
    if blank := sum(not added for added in files.views):
        said += f" {blank} of them are blank, where the scan has no view."
    if len(dropped := np.setdiff1d(views, files.used)):
        said += f" Beyond the first turn, {len(dropped)} views fall between its angles and are left out."
    uneven = (
        "The angles make no even turn. The volume is right only if your program will weigh all files alike, "
        "which RTK and LEAP do not. For those, use `projcal export --fdk`."
    )
    return [note("rectified", said, dropped)] + (
        [] if files.is_even else [warning("fdk-uneven-turn", uneven)]
    )


def _ideal_calibration(
    calibration: Calibration,
    ideal: Geometry,
    written: Acquisition,
    findings: list[Finding],
    provenance: dict[str, Any],
) -> Calibration:
    chosen = {name: getattr(ideal, name) for name in RIGID_PARAMETERS}
    angles, helix, steps = written.angles_deg, written.helix, np.diff(written.angles_deg)
    chosen["angle_step"] = float(np.median(steps[steps != 0]))
    parameters = {name: Parameter(value=value, status="given") for name, value in chosen.items()}
    return Calibration(
        unit=calibration.unit,
        detector=ideal.detector,
        parameters=parameters | {"sod": replace(calibration.parameters["sod"], value=ideal.sod)},
        angles_deg=angles,
        projection_matrices=written.matrices,
        travel=Parameter(value=helix.travel, status="given") if helix else None,
        rms_px=calibration.rms_px,
        findings=(
            *(own for own in calibration.findings if own.severity == "doubt" or not own.views),
            *findings,
        ),
        method=calibration.method,
        provenance=provenance,
    )
