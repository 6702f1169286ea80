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
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import findings_of
from projcal.exporters.next_scan.sample import sample_scan
from projcal.exporters.projections.ideal import homographies, ideal_angles, ideal_scanner
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.rectifying.output_folder import checked_folder, replacing
from projcal.exporters.rectifying.plain_turn import Files, plain_turn
from projcal.exporters.rectifying.view_files import describe_values, how_stored, write_views
from projcal.exporters.remarks import about_motion, motion_left_px
from projcal.exporters.sample_exposure import RECTIFIED, WEIGHTED, expose_sample, refuse_weighted
from projcal.exporters.volume_grid import FieldOfView
from projcal.exposure.exposing import remarks_on
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.atomic import check_writable
from projcal.findings import Finding, concerns, note, warning
from projcal.geometry import Geometry
from projcal.geometry.parameters import RIGID_PARAMETERS
from projcal.result import Calibration, Parameter
from projcal.result.storage import to_json
from projcal.scan import Scan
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
    workers: int | None = None,
    progress: Progress | bool = True,
) -> Calibration:
    """Resample a scan onto an aligned detector with square pixels.

    Parameters
    ----------
    calibration : Calibration, or the path of a geometry.json
    scan : path, pattern, array or Scan
        The calibration scan, or a later one as for `export`'s `for_scan`.
    out : path
        A new or empty folder, or an earlier output, which is replaced whole. It gets `proj_*.tif`,
        `geometry_plain.txt` with the centre of rotation and the distances, and `geometry.json`.
    counts : bool
        Write 16-bit flat-corrected intensities, with the open beam at 60000, instead of float32 -log(I/I0).
    fdk : bool
        Make any scan look like one plain, centred turn to an FDK that has no weights of its own for
        half-fan, short or uneven scans. The files are then wrong for iterative methods.
    flats, darks, raw, dataset : optional
        As for `projcal.scan.open_scan`.
    polarity, values, open_beam : optional
        Override what `projcal.expose` decides from the scan.
    angle_step, angles, reverse, binning, crop, per_view : optional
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
        angle_step=angle_step, angles=angles, reverse=reverse, binning=binning, crop=crop, per_view=per_view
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
    ideal, field = ideal_scanner(stored, symmetric=fdk), FieldOfView.of(stored.select(scan.views))
    angles = ideal_angles(stored)
    if fdk:
        files = plain_turn(angles, scan.views, field.radius / field.finest_pixel)
    else:
        files = Files(scan.views, angles, [[view] for view in scan.views.tolist()])
    preparation = _preparation(stored.select(files.used), ideal, len(files.numbers) if fdk else None)
    exposure = expose_sample(scan, calibration.provenance, **overrides)
    preparation = preparation.under(exposure)
    take = preparation.from_scan(scan, exposure, files.used)

    findings += remarks_on(exposure) + about_motion(motion_left_px(preparation, field.radius))
    if isinstance(preparation, FdkPreparation):
        findings += judge_scan(preparation.weights, field.grid(), calibration.unit)
        findings += preparation.look_at_sample(take, files.used) + _about_turn(scan, files)
    else:
        findings += _about_gaps(scan)
    provenance = {"scan": str(folder), RECTIFIED: scan.source} | how_stored(counts)
    provenance |= {WEIGHTED: "fdk"} if fdk else {}

    needed_bytes = len(files.numbers) * prod(preparation.given.shape) * np.dtype(provenance["dtype"]).itemsize
    check_writable(folder.parent, needed_bytes=needed_bytes)
    with replacing(folder) as draft:
        findings += write_views(draft, files, preparation, take, reader, counts=counts)
        result = _ideal_calibration(calibration, ideal, files.angles_deg, findings, provenance)
        plain = Export(
            "plain",
            _on(ideal, files.angles_deg),
            unit=calibration.unit,
            findings=[*findings_of(calibration), *findings],
            provenance=provenance,
            values=describe_values(counts),
        )
        (draft / plain.file_name).write_text(plain.to_text(), encoding="utf-8")
        (draft / "geometry.json").write_text(to_json(result.to_dict()), encoding="utf-8")
    return result, plain


def _on(ideal: Geometry, angles_deg: np.ndarray) -> Acquisition:
    return Acquisition(detector=ideal.detector, angles_deg=angles_deg, rigid=ideal.matrices(0)[0])


def _preparation(stored: Acquisition, ideal: Geometry, files_in_turn: int | None) -> Preparation:
    """Resampling onto `ideal`, and weights for a program that takes so many files for one even turn."""
    resampling = Preparation.of(stored).resampled(
        homographies(stored, ideal), _on(ideal, ideal_angles(stored))
    )
    if files_in_turn is None:
        return resampling
    habits = FdkHabits(view_weights=lambda angles: np.full(len(angles), np.pi / files_in_turn))
    return FdkPreparation.after(resampling, ideal, habits)


def _about_gaps(scan: Scan) -> list[Finding]:
    edges = "Where the new detector reaches beyond the stored picture, the picture's edge is repeated."
    findings = [note("rectified", f"The new files need no flat or dark correction. {edges}")]
    if len(missing := np.setdiff1d(np.arange(len(scan)), scan.views)):
        cause = "Views are missing, and the file numbers keep their gaps. Tell your program so."
        findings.append(warning("missing-views", cause, missing))
    return findings


def _about_turn(scan: Scan, files: Files) -> list[Finding]:
    said = (
        "The new files are weighted for FDK, and wrong for iterative methods. Reconstruct all of them as one "
        "full turn, with no flat or dark correction and no half-fan or short-scan weights."
    )
    if blank := sum(not views for views in files.views):
        said += f" {blank} of them are blank, where the scan has no view."
    if len(dropped := np.setdiff1d(scan.views, files.used)):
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
    angles: np.ndarray,
    findings: list[Finding],
    provenance: dict[str, Any],
) -> Calibration:
    chosen = {name: getattr(ideal, name) for name in RIGID_PARAMETERS}
    chosen["angle_step"] = float(np.median(np.diff(angles)))
    parameters = {name: Parameter(value=value, status="given") for name, value in chosen.items()}
    return Calibration(
        unit=calibration.unit,
        detector=ideal.detector,
        parameters=parameters | {"sod": replace(calibration.parameters["sod"], value=ideal.sod)},
        angles_deg=angles,
        projection_matrices=ideal.matrices(angles),
        rms_px=calibration.rms_px,
        findings=(*concerns(calibration.findings), *findings),
        method=calibration.method,
        provenance=provenance,
    )
