"""The calibration of one scan becomes a target's geometry. Nothing is measured or assumed here."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from projcal.arguments import check_switch, is_positive
from projcal.errors import ExportError, InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import nearest_to_stored
from projcal.exporters.handover import Export
from projcal.exporters.projections.portion import Portion
from projcal.exporters.sample_exposure import refuse_weighted
from projcal.exporters.targets import BY_NAME
from projcal.exporters.volume_grid import FieldOfView
from projcal.findings import DOUBT_PREFIX, Finding, note, texts, warning
from projcal.phrases import name_views
from projcal.result import Calibration, load
from projcal.result.derived import known_blank_views
from projcal.result.wording import volume_unit

# A voxel this many times finer or coarser than a pixel's shadow is a slip of the unit.
MAX_VOXEL_RATIO = 100


def checked_target(to: Any) -> str:
    if not isinstance(to, str) or to.lower() not in BY_NAME:
        raise InputError(f"There is no target {to!r}. Choose one of: {', '.join(BY_NAME)}.")
    return to.lower()


def as_calibration(calibration: Any) -> Calibration:
    """A calibration, read from its file if need be, whose matrices describe a scanner."""
    if isinstance(calibration, str | os.PathLike):
        calibration = load(calibration)
    if not isinstance(calibration, Calibration):
        raise InputError(
            f"A calibration cannot be a {type(calibration).__name__}. Give the result of projcal.calibrate, "
            "or the path of a geometry.json."
        )
    matrices = calibration.projection_matrices
    if (
        len(matrices) < 2
        or matrices.shape != (len(calibration.angles_deg), 3, 4)
        or not (np.isfinite(matrices).all() and np.isfinite(calibration.angles_deg).all())
        or not (np.linalg.det(matrices[..., :3]).all() and matrices[:, 2, 3].all())
    ):
        raise ExportError("The calibration's matrices describe no cone-beam scan. Calibrate again.")
    return calibration


def refuse_doubts(calibration: Calibration, accept_doubts: bool) -> None:
    if not check_switch("accept_doubts", accept_doubts) and calibration.doubtful:
        doubts = " ".join(texts(calibration.findings, "doubt")).replace(DOUBT_PREFIX, "")
        raise ExportError(
            f"The geometry is doubtful, so nothing is exported. {doubts} "
            "To use it all the same, give --accept-doubts (in Python, accept_doubts=True)."
        )


def convert(
    calibration: Calibration,
    to: str,
    *,
    present: np.ndarray | None = None,
    voxel_size: float | None = None,
    fdk: bool = False,
    portion: Portion | None = None,
    with_projections: bool = False,
) -> Export:
    """If the scan is at hand, `present` are the views that it has. The others then get no entry."""
    if check_switch("fdk", fdk):
        refuse_weighted(calibration.provenance)
    scan, findings = Acquisition.as_stored(calibration), findings_of(calibration)
    if not (fdk or with_projections):
        scan = nearest_to_stored(scan)
    views = np.arange(len(scan)) if present is None else present
    if missing := len(scan) - len(views):
        said = f"Missing views are left out ({missing}): there is one entry for each image."
        findings.append(note("missing-views", said))
    is_blank, drops_blanks = np.isin(views, known_blank_views(calibration)), fdk or present is not None
    findings += about_blank_views(views[is_blank], are_left_out=drops_blanks)
    if voxel_size is not None:
        usual = FieldOfView.of(scan).finest_pixel
        if not (is_positive(voxel_size) and 1 / MAX_VOXEL_RATIO <= voxel_size / usual <= MAX_VOXEL_RATIO):
            raise InputError(
                f"voxel_size is {voxel_size!r}. Give a length in {calibration.unit}, not far from the "
                f"{usual:.4g} that a pixel covers at the axis."
            )
    return Export(
        checked_target(to),
        scan.select(views),
        unit=volume_unit(calibration),
        findings=findings,
        voxel_size=voxel_size and float(voxel_size),
        fdk=bool(fdk),
        portion=portion,
        provenance=calibration.provenance,
        left_out=is_blank if drops_blanks else None,
        with_projections=with_projections,
    )


def findings_of(calibration: Calibration) -> list[Finding]:
    """What every export of this calibration says first. Blank views are the export's to deal with."""
    findings = [own for own in calibration.findings if own.code != "blank-views"]
    if calibration.doubtful:
        message = "The calibration is DOUBTFUL, and so is everything made from it."
        findings.insert(0, Finding(code="doubtful-calibration", severity="doubt", message=message))
    if calibration.unit == "pixel":
        said = (
            "Lengths are in the calibration's detector pixels, also where the target calls them mm: "
            "no pixel size was known. Calibrate with --pixel-size and --sod for true lengths."
        )
        findings.append(note("not-to-scale", said))
    elif calibration.parameters["sod"].status == "assumed":
        said = (
            "The volume will be sharp but not to scale, since sod was assumed. "
            "Calibrate with --sod or --distance for true lengths."
        )
        findings.append(note("not-to-scale", said))
    return findings


def about_blank_views(views: np.ndarray, *, are_left_out: bool) -> list[Finding]:
    if not len(views):
        return []
    cause = f"The scan shows no beam or no sample in view {name_views(views.tolist())}."
    if are_left_out:
        said = f"{cause} Geometry and projections leave that out; with the stored files, do so too."
        return [note("blank-views", said, views.tolist())]
    remedy = "Leave that out of its volume, as --for SCAN (in Python, for_scan=) and --fdk do."
    return [warning("blank-views", f"{cause} {remedy}", views.tolist())]
