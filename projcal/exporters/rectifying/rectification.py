"""`rectify`: a scan resampled onto an ideal detector, for programs that know no other."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projcal.arguments import check_switch
from projcal.display.progress import chosen_progress
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.exporting import as_calibration
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.fdk.limits import judge_scan
from projcal.exporters.fdk.preparing import FdkPreparation
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.helix import Helix
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import findings_of
from projcal.exporters.next_scan.mishaps import about_blank_views, known_blank_views, lasting
from projcal.exporters.next_scan.sample import is_calibration_scan, sample_scan
from projcal.exporters.paths import LEANED, lean_of, refuse_fdk
from projcal.exporters.projections.beamless import BeamWatch
from projcal.exporters.projections.ideal import homographies, ideal_angles, ideal_scanner
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.rectifying.output_folder import checked_folder, replacing
from projcal.exporters.rectifying.plain_turn import Files, plain_turn
from projcal.exporters.rectifying.view_files import describe_values, how_stored, write_views
from projcal.exporters.remarks import about_distortion, about_motion, motion_left_px
from projcal.exporters.sample_exposure import RECTIFIED, WEIGHTED, expose_sample, refuse_weighted
from projcal.exporters.volume_grid import FieldOfView
from projcal.exposure.exposing import remarks_on
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.atomic import check_writable
from projcal.findings import Finding, note, warning
from projcal.geometry import Geometry
from projcal.geometry.parameters import RIGID_PARAMETERS
from projcal.result import Calibration, Parameter
from projcal.result.storage import to_json
from projcal.scan.opening import ReferenceSource, ScanSource, open_scan
from projcal.scan.reader import Progress, Reader


def rectify(
    calibration: Calibration | str | os.PathLike[str],
    scan: ScanSource,
    out: str | os.PathLike[str],
    *,
    counts: bool = False,
    fdk: bool = False,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    raw: str | None = None,
    dataset: str | None = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    open_beam: float | None = None,
    angle_step: float | None = None,
    angles: str | os.PathLike[str] | ArrayLike | None = None,
    reverse: bool = False,
    binning: float | Sequence[float] | None = None,
    crop: Sequence[int] | None = None,
    per_view: bool = False,
    travel: float | None = None,
    workers: int | None = None,
    progress: Progress | bool = True,
) -> Calibration:
    """Resample a scan onto an aligned detector with square pixels and no distortion.

    Parameters
    ----------
    calibration : Calibration, or the path of a geometry.json
    scan : path, pattern, array or Scan
        The calibration scan, or a later one as for `export`'s `for_scan`.
    out : path
        A new or empty folder, or an earlier output, which is replaced whole. It gets `proj_*.tif`,
        `geometry_plain.txt` with the centre of rotation and the distances, and `geometry.json`. A helical
        scan gets `geometry_matrices.txt` in place of the plain file.
    counts : bool
        Write 16-bit flat-corrected intensities, with the open beam at 60000, instead of float32 -log(I/I0).
    fdk : bool
        Make any scan look like one plain, centred turn to an FDK that has no weights of its own for
        half-fan, short or uneven scans. The files are then wrong for iterative methods. A helical scan
        and a leaning axis are refused.
    flats, darks, raw, dataset : optional
        As for `projcal.scan.open_scan`.
    polarity, values, open_beam : optional
        Override what `projcal.expose` decides from the scan.
    angle_step, angles, reverse, binning, crop, per_view, travel : optional
        Describe `scan`, as for `export`.
    workers, progress : optional
        As for `Export.read`.

    Returns
    -------
    Calibration
        The geometry of the written projections. Every target expresses it exactly. It keeps the doubts and
        warnings of `calibration`.

    Examples
    --------
    >>> ideal = projcal.rectify("testdata/scan/truth.json", "testdata/scan", "rectified", angle_step=12)
    >>> ideal.geometry.rotation, len(ideal.angles_deg)
    (0.0, 30)
    """
    choices = Choices.checked(
        angle_step=angle_step,
        angles=angles,
        reverse=reverse,
        binning=binning,
        crop=crop,
        per_view=per_view,
        travel=travel,
    )
    scan = open_scan(scan, flats=flats, darks=darks, angles=choices.angles, raw=raw, dataset=dataset)
    result, plain = write_rectified(
        calibration,
        Reader(scan, workers, chosen_progress(progress)),
        out,
        choices,
        counts=counts,
        fdk=fdk,
        polarity=polarity,
        values=values,
        open_beam=open_beam,
    )
    for message in plain.warnings:
        warnings.warn(message, ExportWarning, stacklevel=2)
    return result


def write_rectified(
    calibration: Any,
    reader: Reader,
    out: str | os.PathLike[str],
    choices: Choices,
    *,
    counts: bool,
    fdk: bool,
    **overrides: Any,
) -> tuple[Calibration, Export]:
    """`rectify` without Python warnings. Also returns the plain geometry, whose summary tells all."""
    counts, fdk = check_switch("counts", counts), check_switch("fdk", fdk)
    calibration, scan = as_calibration(calibration), reader.scan
    refuse_weighted(calibration.provenance)
    folder = checked_folder(out, scan.source)
    stored, findings = sample_scan(calibration, scan, choices)
    if fdk:
        refuse_fdk(stored, calibration.provenance)
    lean_deg = lean_of(stored, calibration.provenance)
    blank = np.intersect1d(
        scan.views, known_blank_views(calibration) if is_calibration_scan(calibration, scan) else []
    )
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
    take = BeamWatch(preparation.from_scan(scan, exposure, files.used), files.used)

    findings += remarks_on(exposure) + about_motion(motion_left_px(preparation, field.radius))
    findings += about_distortion(stored, is_applied=True) + _about_lean(lean_deg)
    # The new geometry must not take these numbers for those of its own files, which are not blank.
    findings += [replace(own, views=()) for own in about_blank_views(blank.astype(int), are_left_out=True)]
    if isinstance(preparation, FdkPreparation):
        findings += judge_scan(preparation.weights, field.grid(), calibration.unit)
        findings += preparation.look_at_sample(take, files.used) + _about_turn(views, files)
    else:
        findings += _about_gaps(len(scan), views)
    provenance: dict[str, Any] = {"scan": str(folder), RECTIFIED: scan.source} | how_stored(counts)
    provenance |= {WEIGHTED: "fdk"} if fdk else {}
    provenance |= {LEANED: lean_deg} if lean_deg else {}

    needed_bytes = len(files.numbers) * prod(preparation.given.shape) * np.dtype(provenance["dtype"]).itemsize
    check_writable(folder.parent, needed_bytes=needed_bytes)
    with replacing(folder) as draft:
        findings += write_views(draft, files, preparation, take, reader, counts=counts) + take.findings()
        written = _on(ideal, files.angles_deg, stored.helix)
        result = _ideal_calibration(calibration, ideal, written, findings, provenance)
        plain = Export(
            "matrices" if stored.helix else "plain",
            written,
            unit=calibration.unit,
            findings=[*findings_of(calibration), *findings],
            provenance=provenance,
            values=describe_values(counts),
        )
        (draft / plain.file_name).write_text(plain.to_text(), encoding="utf-8")
        (draft / "geometry.json").write_text(to_json(result.to_dict()), encoding="utf-8")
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
        findings=(*lasting(calibration.findings), *findings),
        method=calibration.method,
        provenance=provenance,
    )
