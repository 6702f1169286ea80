"""`rectify`: check a calibration against a scan, and resample that onto an ideal detector."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from projcal.alignment.next_scan.choices import Choices
from projcal.arguments import check_switch
from projcal.display.progress import chosen_progress
from projcal.errors import OutputError
from projcal.exporters.converting import as_calibration
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.rectifying.rectification import write_rectified
from projcal.exporters.sample_exposure import refuse_weighted
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.output import EARLIER, Output
from projcal.files.own_files import GEOMETRY, geometry_files, result_files, scan_files
from projcal.pipeline.exporting import for_sample
from projcal.result import Calibration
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
    per_view: bool | None = None,
    travel: float | None = None,
    as_calibrated: bool = False,
    accept_doubts: bool = False,
    overwrite: bool = False,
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
        A new or empty folder, or an earlier output, which is moved aside. It gets `proj_*.tif`,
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
    as_calibrated, accept_doubts : bool
        As for `export`.
    overwrite : bool
        Delete an earlier output. By default it is moved to `projcal-earlier/` within `out`.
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
    result, plain = rectify_scan(
        calibration,
        Reader(scan, workers, chosen_progress(progress)),
        out,
        choices,
        counts=counts,
        fdk=fdk,
        as_calibrated=as_calibrated,
        accept_doubts=accept_doubts,
        overwrite=overwrite,
        polarity=polarity,
        values=values,
        open_beam=open_beam,
    )
    for message in plain.warnings:
        warnings.warn(message, ExportWarning, stacklevel=2)
    return result


def rectify_scan(
    calibration: Any,
    reader: Reader,
    out: Any,
    choices: Choices,
    *,
    counts: bool,
    fdk: bool,
    as_calibrated: bool,
    accept_doubts: bool,
    overwrite: bool,
    **overrides: Any,
) -> tuple[Calibration, Export]:
    """`rectify` without Python warnings. Also returns the plain geometry, whose summary tells all."""
    counts, fdk = check_switch("counts", counts), check_switch("fdk", fdk)
    output = Output.of(out, [*geometry_files(calibration), *reader.scan.paths], overwrite)
    calibration = as_calibration(calibration)
    refuse_weighted(calibration.provenance)
    _refuse_other_folders(output, Path(reader.scan.source))
    result = for_sample(calibration, reader, choices, as_calibrated, accept_doubts, overrides)
    return write_rectified(result, reader, output, counts=counts, fdk=fdk, **overrides)


def _refuse_other_folders(output: Output, source: Path) -> None:
    """A program that is given the folder takes all that is in it for one scan."""
    folder, origin = output.folder.resolve(), source.resolve()
    if folder.is_relative_to(origin) or origin.is_relative_to(folder):
        raise OutputError(
            f"{output.folder} overlaps the scan, which is only read. Choose another folder with -o."
        )
    output.check([GEOMETRY])
    earlier = result_files(folder) if scan_files(folder) else set()
    if any(not path.name.startswith((".", EARLIER)) for path in set(folder.glob("*")) - earlier):
        raise OutputError(
            f"{output.folder} holds files that `rectify` did not write. Choose a new folder with -o."
        )
