"""`export`: a calibration, and what is known of the next scan, become a target's geometry."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projcal.arguments import check_switch, is_positive
from projcal.errors import ExportError, InputError
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import findings_of, next_scan
from projcal.exporters.next_scan.mishaps import about_blank_views, known_blank_views
from projcal.exporters.next_scan.sample import is_calibration_scan, sample_scan
from projcal.exporters.projections.portion import Portion
from projcal.exporters.sample_exposure import refuse_weighted
from projcal.exporters.targets import BY_NAME
from projcal.exporters.volume_grid import FieldOfView
from projcal.findings import note
from projcal.result import Calibration, load
from projcal.scan.opening import ScanSource, open_scan

TARGETS = tuple(BY_NAME)
# A voxel this many times finer or coarser than a pixel's shadow is a slip of the unit.
MAX_VOXEL_RATIO = 100


def export(
    calibration: Calibration | str | os.PathLike[str],
    *,
    to: str,
    for_scan: ScanSource | None = None,
    views: int | None = None,
    angle_step: float | None = None,
    angles: str | os.PathLike[str] | ArrayLike | None = None,
    reverse: bool = False,
    binning: float | Sequence[float] | None = None,
    crop: Sequence[int] | None = None,
    per_view: bool = False,
    voxel_size: float | None = None,
    fdk: bool = False,
    downsample: int = 1,
    slices: Sequence[int] | None = None,
    travel: float | None = None,
) -> Export:
    """The geometry in a reconstructor's form: of the calibration scan, or of the next scan.

    Parameters
    ----------
    calibration : Calibration, or the path of a geometry.json
    to : str
        astra, tomosipo, rtk, tigre, leap, cil, odl, mbirjax, matrices, or plain for programs that take
        only a centre of rotation and two distances.
    for_scan : path, pattern, array or Scan, optional
        The scan to be reconstructed. Its size and angles are read from it, and its missing views are
        left out. It is refused if it cannot belong to the calibration.
    views : int, optional
        The number of views; by default they make one turn and stop a step short of 360°.
    angle_step : float, optional
        Degrees from one view to the next, without sign.
    angles : path or (views,) array, optional
        Degrees. Like the step, they take the calibrated sense of rotation.
    reverse : bool
        The stage turned the other way than in the calibration scan.
    binning : float or (float, float), optional
        Calibrated pixels in one new pixel, for columns and rows; 0.5 if the new ones are half the size.
    crop : (left, top, columns, rows), optional
        The part of the detector that was read, in the calibration's pixels, before binning.
    per_view : bool
        Apply the calibration scan's per-view corrections to `for_scan` too.
    voxel_size : float, optional
        In the calibration's unit. By default a voxel is a pixel as seen at the axis.
    fdk : bool
        Prepare for the target's FDK, whatever the kind of scan: `read` resamples the projections onto an
        upright detector and weighs the rays that were measured twice, and `geometry` describes that
        detector. Leave it out for iterative methods, which need the projections as measured.
        A helical scan and a leaning axis are refused.
    downsample : int
        Let `read` average blocks of so many pixels a side. The voxels grow alike.
    slices : (start, stop), optional
        Only these slices of the volume, counted from the bottom. `read` takes only the rows that they need.
    travel : float, optional
        How far the object rises per turn, in the calibration's unit; 0 for a circular scan. By default as
        in the calibration scan.

    Returns
    -------
    Export
        Its `geometry` and `volume` are the target's own objects, `read(scan)` gives the projections in
        the target's order, and `save(path)` writes the file.

    Warns
    -----
    ExportWarning
        Once for each of the result's `warnings`.

    Examples
    --------
    >>> export = projcal.export("testdata/scan/truth.json", to="matrices", views=90, binning=2)
    >>> export.geometry.shape, export.doubtful
    ((90, 3, 4), False)
    """
    choices = Choices.checked(
        views=views,
        angle_step=angle_step,
        angles=angles,
        reverse=reverse,
        binning=binning,
        crop=crop,
        per_view=per_view,
        travel=travel,
    )
    portion = Portion.checked(downsample=downsample, slices=slices)
    result = prepare(
        calibration, to, choices, for_scan=for_scan, voxel_size=voxel_size, fdk=fdk, portion=portion
    )
    for message in result.warnings:
        warnings.warn(message, ExportWarning, stacklevel=2)
    return result


def export_files(calibration: Calibration, to: str) -> dict[str, str]:
    """The calibration scan's export as text, for programs that write their own files.

    Parameters
    ----------
    calibration : Calibration
    to : str
        As for `export`.

    Returns
    -------
    dict
        The content, by the file's usual name.

    Examples
    --------
    >>> list(projcal.exporters.export_files(projcal.load("testdata/scan/truth.json"), "rtk"))
    ['geometry_rtk.xml']
    """
    result = prepare(calibration, to)
    return {result.file_name: result.to_text()}


def prepare(
    calibration: Any,
    to: str,
    choices: Choices | None = None,
    *,
    for_scan: Any = None,
    voxel_size: float | None = None,
    fdk: bool = False,
    portion: Portion | None = None,
    with_projections: bool = False,
) -> Export:
    """`export` without Python warnings, for callers that print the summary and may write the projections."""
    if not isinstance(to, str) or to.lower() not in BY_NAME:
        raise InputError(f"There is no target {to!r}. Choose one of: {', '.join(TARGETS)}.")
    calibration, choices = as_calibration(calibration), choices or Choices()
    if check_switch("fdk", fdk):
        refuse_weighted(calibration.provenance)
    if for_scan is None:
        scan, findings = next_scan(calibration, choices, same_scan=True)
        views, is_own = np.arange(len(scan)), not choices.other_angles
    else:
        sample = open_scan(for_scan, angles=choices.angles)
        scan, findings = sample_scan(calibration, sample, choices)
        scan, views, is_own = (
            scan.select(sample.views),
            sample.views,
            is_calibration_scan(calibration, sample),
        )
        if missing := len(sample) - len(sample.views):
            findings.append(
                note(
                    "missing-views",
                    f"Missing views are left out ({missing}): there is one entry for each image.",
                )
            )
    # A geometry that is not made for one scan keeps an entry for every view.
    is_blank, drops_blanks = (
        np.isin(views, known_blank_views(calibration)) & is_own,
        fdk or for_scan is not None,
    )
    findings += about_blank_views(views[is_blank], are_left_out=drops_blanks)
    if voxel_size is not None:
        usual = FieldOfView.of(scan).finest_pixel
        if not (is_positive(voxel_size) and 1 / MAX_VOXEL_RATIO <= voxel_size / usual <= MAX_VOXEL_RATIO):
            raise InputError(
                f"voxel_size is {voxel_size!r}. Give a length in {calibration.unit}, not far from the "
                f"{usual:.4g} that a pixel covers at the axis."
            )
        voxel_size = float(voxel_size)
    return Export(
        to.lower(),
        scan,
        unit=calibration.unit,
        findings=findings_of(calibration) + findings,
        voxel_size=voxel_size,
        fdk=bool(fdk),
        portion=portion,
        provenance=calibration.provenance,
        left_out=is_blank if drops_blanks else None,
        with_projections=with_projections,
    )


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
