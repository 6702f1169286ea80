"""`align`: open, expose, find the axis roughly, choose the angles, refine, write."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from projcal.alignment.angles import about_angles, choose_angles
from projcal.alignment.knowledge import Knowledge, gather_knowledge
from projcal.alignment.motion import motion_px
from projcal.alignment.outcome import as_result, what_was_found
from projcal.alignment.pictures import read_pictures
from projcal.alignment.refinement import refined
from projcal.alignment.rough import rough_alignment
from projcal.alignment.seen import SampleEvidence
from projcal.alignment.undistorting import undistorted
from projcal.alignment.verdict import judge_alignment
from projcal.errors import OutputError, ProjcalError
from projcal.exporters.fdk.coverage import around_the_circle
from projcal.exporters.next_scan.choices import Choices
from projcal.exposure import Exposure, expose
from projcal.exposure.exposing import ONLY_FOR_VOLUMES
from projcal.exposure.response import Polarity, ValueKind
from projcal.exposure.sinograms import naming_sinograms
from projcal.findings import ranked
from projcal.outputs import Folder, check_output, reporting_refusals, write
from projcal.plain_data import as_settings
from projcal.result import Calibration
from projcal.result.loading import load
from projcal.scan import Scan
from projcal.scan.identity import identity
from projcal.scan.opening import AngleSource, ReferenceSource, ScanSource, open_scan
from projcal.scan.reader import Progress, Reader
from projcal.version import __version__

__all__ = ["align"]

TASK = "comparing the views"


def align(
    scan: ScanSource,
    *,
    start: Calibration | str | PathLike[str] | None = None,
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    sdd: float | None = None,
    angle_step: float | None = None,
    angles: AngleSource = None,
    out: Folder | None = None,
    report: bool = True,
    to: str | Sequence[str] = (),
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    raw: str | None = None,
    dataset: str | None = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    mirrored: bool = False,
    binning: float | Sequence[float] | None = None,
    crop: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """The geometry of a sample's own scan, with no markers: its centre of rotation, and more where it shows.

    Parameters
    ----------
    scan : path, pattern, Scan, or (views, rows, columns) array
    start : Calibration, or the path of a geometry.json, optional
        An earlier calibration of the same scanner. Then only the drift since is measured, and its
        distortion is kept. One of a helical scan or a leaning axis is refused.
    pixel_size, sod, sdd : mm, optional
        A sample does not show them. By default from `start`, or else from the scanner's own file.
    angle_step : degrees, optional
        Without sign. By default the views choose among the step of `start`, the scanner's, and a full turn
        with or without a closing view.
    angles, out, report, to, flats, darks, raw, dataset, polarity, values, mirrored, workers, progress
        As for `calibrate`.
    binning, crop : optional
        How the frames differ from those of `start`, as for `export`.

    Returns
    -------
    Calibration
        With no markers. Check `doubtful` before use.

    Raises
    ------
    ProjcalError
        If the distances are unknown, or nothing in the scan turns about an axis.

    Examples
    --------
    >>> result = projcal.align("testdata/sample", pixel_size=0.4, sod=100, sdd=300)
    >>> round(result.parameters["angle_step"].value), result.doubtful
    (6, False)
    """
    choices = Choices.checked(angle_step=angle_step, angles=angles, binning=binning, crop=crop)
    given: dict[str, Any] = {"pixel_size": pixel_size, "sod": sod, "sdd": sdd, "mirrored": mirrored}
    refuse_replacing_markers(out)
    with reporting_refusals(out, report=report, progress=progress):
        scan = open_scan(scan, flats=flats, darks=darks, angles=angles, raw=raw, dataset=dataset)
        check_output(out, views=len(scan), report=report, to=to)
        knowledge = gather_knowledge(scan, start, choices, **given)
        exposure = expose(scan, polarity=polarity, values=values, workers=workers)
        reader = Reader(scan, workers, progress)
        pictures, about_views = read_pictures(reader, exposure, _in_order(scan.views, knowledge))
        pictures = undistorted(pictures, knowledge.distortion)
        if progress:
            progress(TASK, 0, 1)
        with ThreadPoolExecutor(reader.workers) as pool, naming_sinograms(scan):
            rough = rough_alignment(knowledge, pictures, pool.map)
            stepping, _ = chosen = choose_angles(knowledge, rough)
            balance = refined(knowledge, rough, stepping, pictures)
            result = as_result(knowledge, balance, stepping, motion_px(rough.balance, balance))
            verdict = list(judge_alignment(knowledge, rough, balance, result))
        if progress:
            progress(TASK, 1, 1)
    settled = (*ONLY_FOR_VOLUMES, *["pixel-ratio"] * (pixel_size is not None or start is not None))
    about_exposure = (own for own in exposure.findings if own.code not in settled)
    given |= {"mirrored": mirrored or None, "angle_step": angle_step, "binning": binning, "crop": crop}
    given["start"] = fspath(start) if isinstance(start, str | PathLike) else start and "result"
    result = replace(
        result,
        findings=ranked(
            knowledge.findings, about_exposure, about_views, about_angles(chosen, verdict), verdict
        ),
        provenance=_what_was_read(scan, exposure, as_settings(**given))
        | what_was_found(knowledge, balance, stepping, result),
        evidence=SampleEvidence(scan),
    )
    if out is not None:
        write(result, out, report=report, to=to, progress=progress)
    return result


def refuse_replacing_markers(out: Folder | None) -> None:
    """A calibration with markers may be all that is left of their scan."""
    if not isinstance(out, str | PathLike):
        return
    replaced = Path(out, "geometry.json")
    try:
        has_markers = bool(load(replaced).markers)
    except ProjcalError:
        return
    if has_markers:
        raise OutputError(
            f"The result would replace {replaced}, a calibration with markers. Choose another folder with -o."
        )


def _in_order(views: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    """By angle if the angles jump about, so that every other view is still an even sample."""
    angles = knowledge.steppings[0].angles_deg[views]
    steps = np.diff(angles)
    return views if (steps > 0).all() or (steps < 0).all() else views[around_the_circle(angles)[0]]


def _what_was_read(scan: Scan, exposure: Exposure, settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "projcal": __version__,
        **identity(scan),
        "dtype": scan.dtype.name,
        "polarity": exposure.polarity,
        "values": exposure.values,
        "nominal": {name: value for name, value in asdict(scan.nominal).items() if value is not None},
        "settings": scan.settings | exposure.settings | settings,
    }
