"""`align`: open, expose, find the axis roughly, choose the angles, refine, write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from os import PathLike, fspath
from typing import Any

import numpy as np

from projcal.alignment.adapting import adapt
from projcal.alignment.angles import about_angles
from projcal.alignment.blank_views import find_blank_views, name_blank_views
from projcal.alignment.knowledge import checked_lengths, gather_knowledge, likely_steppings
from projcal.alignment.measuring import comparing, measure_alignment, pictures_for
from projcal.alignment.next_scan.choices import Choices
from projcal.alignment.next_scan.lengths import with_given_lengths
from projcal.alignment.outcome import as_result, what_was_found, what_was_read
from projcal.alignment.seen import SampleEvidence
from projcal.alignment.verdict import judge_alignment
from projcal.exporters.converting import as_calibration
from projcal.exposure import Exposure, expose
from projcal.exposure.exposing import ONLY_FOR_VOLUMES
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.own_files import geometry_files
from projcal.findings import ranked
from projcal.pipeline.writing import Folder, planned, reporting_refusals
from projcal.plain_data import as_settings, without_folders
from projcal.result import Calibration
from projcal.scan.opening import AngleSource, ReferenceSource, ScanSource, open_scan
from projcal.scan.reader import Progress, Reader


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
    accept_doubts: bool = False,
    overwrite: bool = False,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    raw: str | None = None,
    dataset: str | None = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    mirrored: bool | None = None,
    per_view: bool | None = None,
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
        An earlier calibration of the same scanner. The sample then checks it, as for `export`, and only
        what it proves is changed. One of a helical scan or a leaning axis is refused.
    pixel_size, sod, sdd : mm, optional
        A sample does not show them. By default from `start`, or else from the scanner's own file.
    angle_step : degrees, optional
        Without sign. By default the views choose among the step of `start`, the scanner's, and a full turn
        with or without a closing view.
    angles, out, report, to, accept_doubts, overwrite, flats, darks, raw, dataset, polarity, values, mirrored
        As for `calibrate`.
    workers, progress
        As for `calibrate`.
    binning, crop, per_view : optional
        How the scan differs from that of `start`, as for `export`.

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
    choices = Choices.checked(
        angle_step=angle_step, angles=angles, binning=binning, crop=crop, per_view=per_view
    )
    lengths = checked_lengths(pixel_size=pixel_size, sod=sod, sdd=sdd)
    delivery = planned(out, report, to, accept_doubts, overwrite, read=geometry_files(start))
    with reporting_refusals(delivery, progress):
        scan = open_scan(scan, flats=flats, darks=darks, angles=angles, raw=raw, dataset=dataset)
        if delivery:
            delivery.made_from(scan).check(len(scan))
        reader = Reader(scan, workers, progress)
        exposure = cache(partial(expose, scan, polarity=polarity, values=values, workers=workers))
        if start is None:
            result = _aligned(reader, exposure, choices, lengths, mirrored)
        else:
            earlier, choices = with_given_lengths(as_calibration(start), choices, lengths, mirrored)
            result = adapt(earlier, reader, choices, exposure, must_measure=True)
    settled = [*ONLY_FOR_VOLUMES, *["pixel-ratio"] * (pixel_size is not None or start is not None)]
    settled += ["stated-mirroring"] * (mirrored is not None or start is not None)
    settled += ["distances-unconfirmed"] * (sod is not None)
    given: dict[str, Any] = {"pixel_size": pixel_size, "sod": sod, "sdd": sdd, "mirrored": mirrored}
    given |= {"angle_step": angle_step, "binning": binning, "crop": crop, "per_view": per_view}
    given["start"] = fspath(start) if isinstance(start, str | PathLike) else start and "result"
    provenance = result.provenance | what_was_read(scan, exposure())
    provenance["settings"] |= without_folders(as_settings(**given))
    provenance["sources"] = {
        name: source for name, source in provenance["sources"].items() if not given.get(name)
    }
    findings = [own for own in ranked(result.findings, exposure().findings) if own.code not in settled]
    result = replace(result, findings=tuple(findings), provenance=provenance, evidence=SampleEvidence(scan))
    if delivery:
        delivery.write(result, progress)
    return result


def _aligned(
    reader: Reader,
    exposure: Callable[[], Exposure],
    choices: Choices,
    lengths: dict[str, Any],
    mirrored: bool | None,
) -> Calibration:
    """With no earlier calibration."""
    scan = reader.scan
    knowledge = gather_knowledge(scan, choices, lengths, mirrored)
    shown = np.setdiff1d(scan.views, blank := find_blank_views(reader, exposure()))
    knowledge = replace(knowledge, steppings=likely_steppings(scan, choices, None, shown))
    pictures = pictures_for(knowledge, reader, exposure(), shown)
    with comparing(reader) as each:
        found = measure_alignment(knowledge, pictures, each)
        result = as_result(knowledge, found.balance, found.angles.stepping, found.motion.px)
        verdict = list(judge_alignment(found, result))
    return replace(
        result,
        findings=ranked(
            reader.findings, name_blank_views(blank), about_angles(found.angles, verdict), verdict
        ),
        provenance=what_was_found(knowledge, found.balance, found.angles.stepping, result),
    )
