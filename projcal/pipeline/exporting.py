"""`export`: check a calibration against the next scan, and convert it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projcal.alignment.adapting import adapt
from projcal.alignment.next_scan.choices import Choices
from projcal.alignment.next_scan.geometry import next_scan
from projcal.arguments import check_switch
from projcal.errors import ExportError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.converting import as_calibration, checked_target, convert, refuse_doubts
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.projections.portion import Portion
from projcal.exporters.sample_exposure import refuse_weighted
from projcal.exporters.volume_grid import FieldOfView
from projcal.exposure import expose
from projcal.files.own_files import geometry_files
from projcal.phrases import name_views
from projcal.result import Calibration
from projcal.result.derived import known_blank_views, nominal_angles
from projcal.scan.identity import is_scan_of
from projcal.scan.opening import ScanSource, open_scan
from projcal.scan.reader import Reader

HARMLESS_PX = 0.25  # by which a scan that an export reads may differ from it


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
    per_view: bool | None = None,
    voxel_size: float | None = None,
    fdk: bool = False,
    downsample: int = 1,
    slices: Sequence[int] | None = None,
    travel: float | None = None,
    as_calibrated: bool = False,
    accept_doubts: bool = False,
) -> Export:
    """The geometry in a reconstructor's form: of the calibration scan, or of the next scan.

    Parameters
    ----------
    calibration : Calibration, or the path of a geometry.json
    to : str
        astra, tomosipo, rtk, tigre, leap, cil, odl, mbirjax, matrices, or plain for programs that take
        only a centre of rotation and two distances.
    for_scan : path, pattern, array or Scan, optional
        The scan to be reconstructed. Its pictures check the calibration: the sense of rotation, the angles,
        any drift and any per-view corrections follow what they prove. Missing and blank views are left out.
        It is refused if it cannot belong to the calibration.
    views : int, optional
        The number of views; by default they make one turn and stop a step short of 360°.
    angle_step : float, optional
        Degrees from one view to the next, without sign.
    angles : path or (views,) array, optional
        Degrees. Like the step, they say nothing of the sense of rotation.
    reverse : bool
        The stage turned the other way than in the calibration scan.
    binning : float or (float, float), optional
        Calibrated pixels in one new pixel, for columns and rows; 0.5 if the new ones are half the size.
    crop : (left, top, columns, rows), optional
        The part of the detector that was read, in the calibration's pixels, before binning.
    per_view : bool, optional
        Whether another scan gets the calibration's per-view corrections. By default it does if its pictures
        show the same motion.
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
    as_calibrated : bool
        Do not check the calibration against any scan's pictures.
    accept_doubts : bool
        Export a doubtful geometry, which is otherwise refused.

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
    reader = None if for_scan is None else Reader(open_scan(for_scan, angles=choices.angles))
    conversion: dict[str, Any] = {"voxel_size": voxel_size, "fdk": fdk, "portion": portion}
    result = prepare(
        calibration,
        to,
        choices,
        reader,
        as_calibrated=as_calibrated,
        accept_doubts=accept_doubts,
        **conversion,
    )
    for message in result.warnings:
        warnings.warn(message, ExportWarning, stacklevel=2)
    return result


def prepare(
    calibration: Any,
    to: str,
    choices: Choices,
    reader: Reader | None = None,
    *,
    as_calibrated: bool = False,
    accept_doubts: bool = False,
    exposure: Mapping[str, Any] | None = None,
    **conversion: Any,
) -> Export:
    """`export` without Python warnings, for the scan of `reader` if there is one."""
    to, read, calibration = checked_target(to), geometry_files(calibration), as_calibration(calibration)
    if conversion.get("fdk"):
        refuse_weighted(calibration.provenance)
    if reader is None:
        refuse_doubts(result := next_scan(calibration, choices), accept_doubts)
    else:
        result = for_sample(calibration, reader, choices, as_calibrated, accept_doubts, exposure or {})
    made = convert(result, to, present=reader.scan.views if reader else None, **conversion)
    vet = None if as_calibrated else partial(_refuse_other_scan, result, accept_doubts)
    return made._guarded(read=[*read, *(reader.scan.paths if reader else ())], vet=vet)


def for_sample(
    calibration: Calibration,
    reader: Reader,
    choices: Choices,
    as_calibrated: bool,
    accept_doubts: bool,
    overrides: Mapping[str, Any],
) -> Calibration:
    """The calibration of that scan, if it may go to a reconstructor."""
    refuse_doubts(calibration, accept_doubts)
    exposure = partial(expose, reader.scan, workers=reader.workers, **overrides)
    result = adapt(
        calibration, reader, choices, None if check_switch("as_calibrated", as_calibrated) else exposure
    )
    refuse_doubts(result, accept_doubts)
    return result


def _refuse_other_scan(
    exported: Calibration, accept_doubts: bool, reader: Reader, overrides: Mapping[str, Any]
) -> None:
    """An export is made before it is given a scan to read, so it cannot follow that scan any more."""
    if is_scan_of(exported.provenance, reader.scan) or len(reader.scan) != len(exported.angles_deg):
        return
    before, scan = Acquisition.of(exported), open_scan(reader.scan, angles=nominal_angles(exported))
    choices = Choices(angles=scan.angles_deg, per_view=True if before.moving is not None else None)
    checked = for_sample(exported, Reader(scan, reader.workers), choices, False, accept_doubts, overrides)
    off_px = cost_px(before, checked.projection_matrices, FieldOfView.of(before).radius)
    blank = np.setdiff1d(known_blank_views(checked), known_blank_views(exported)).tolist()
    if off_px > HARMLESS_PX or blank:
        cause = (
            f"view {name_views(blank)} is blank" if blank else f"its geometry differs by up to {off_px:g} px"
        )
        raise ExportError(
            f"This export was not made for this scan: {cause}. Export with for_scan=, which adapts the "
            "geometry, or with as_calibrated=True to use it as it is."
        )
