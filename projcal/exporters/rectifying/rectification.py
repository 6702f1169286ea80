"""`rectify`: a scan resampled onto an ideal detector, for programs that know no other."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike

from projcal.arguments import check_switch
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.exporting import as_calibration
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import findings_of
from projcal.exporters.next_scan.sample import sample_scan
from projcal.exporters.rectifying.ideal import homographies, ideal_angles, ideal_scanner
from projcal.exporters.rectifying.output_folder import checked_folder, replacing
from projcal.exporters.sample_exposure import RECTIFIED, expose_sample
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
from projcal.scan.reader import Progress

# The open beam in 16-bit output, which leaves room above it for noise.
WHITE_LEVEL = 60_000


def rectify(
    calibration: Calibration | str | os.PathLike[str],
    scan: ScanSource,
    out: str | os.PathLike[str],
    *,
    counts: bool = False,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    open_beam: float | None = None,
    angle_step: float | None = None,
    angles: str | os.PathLike[str] | ArrayLike | None = None,
    reverse: bool = False,
    binning: float | Sequence[float] | None = None,
    crop: Sequence[int] | None = None,
    per_view: bool = False,
) -> Calibration:
    """Resample a scan onto an aligned detector with square pixels, one view at a time.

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
    flats, darks : optional
        As for `projcal.scan.open_scan`.
    polarity, values, open_beam : optional
        Override what `projcal.expose` decides from the scan.
    angle_step, angles, reverse, binning, crop, per_view : optional
        Describe `scan`, as for `export`.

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
    scan = open_scan(scan, flats=flats, darks=darks, angles=choices.angles)
    result, plain = write_rectified(
        calibration, scan, out, choices, counts=counts, polarity=polarity, values=values, open_beam=open_beam
    )
    for message in plain.warnings:
        warnings.warn(message, ExportWarning, stacklevel=2)
    return result


def write_rectified(
    calibration: Any,
    scan: Scan,
    out: str | os.PathLike[str],
    choices: Choices,
    *,
    counts: bool,
    polarity: Polarity | None,
    values: ValueKind | None,
    open_beam: float | None,
    progress: Progress | None = None,
) -> tuple[Calibration, Export]:
    """`rectify` without Python warnings. Also returns the plain geometry, whose summary tells all."""
    dtype = np.dtype(np.uint16 if check_switch("counts", counts) else np.float32)
    calibration = as_calibration(calibration)
    folder = checked_folder(out, scan.source)
    stored, findings = sample_scan(calibration, scan, choices)
    ideal, angles = ideal_scanner(stored), ideal_angles(stored)
    maps = homographies(stored, ideal, angles)
    exposure = expose_sample(
        scan, calibration.provenance, polarity=polarity, values=values, open_beam=open_beam
    )
    findings += remarks_on(exposure)
    findings += _what_remains(
        scan, cost_px(stored, maps @ ideal.matrices(angles), FieldOfView.of(stored).radius)
    )

    provenance = {"scan": str(folder), RECTIFIED: scan.source, "dtype": dtype.name}
    provenance |= (
        {"values": "counts", "polarity": "dark"}
        if counts
        else {"values": "attenuation", "polarity": "bright"}
    )
    result = _ideal_calibration(calibration, ideal, angles, findings, provenance)
    plain = Export(
        "plain",
        Acquisition(detector=ideal.detector, angles_deg=angles, rigid=ideal.matrices(0)[0]),
        unit=calibration.unit,
        findings=[*findings_of(calibration), *findings],
        values=f"16-bit intensities with the open beam at {WHITE_LEVEL}"
        if counts
        else "-log(I/I0) in float32",
    )
    shape = ideal.detector.rows, ideal.detector.columns
    check_writable(folder.parent, needed_bytes=len(scan.views) * shape[0] * shape[1] * dtype.itemsize)
    with replacing(folder) as draft:
        for done, view in enumerate(scan.views, 1):
            image = _resampled(exposure.line_integrals(scan.read(view)), maps[view], shape)
            if counts:
                image = np.rint(np.minimum(WHITE_LEVEL * np.exp(-image), np.iinfo(np.uint16).max))
            tifffile.imwrite(draft / f"proj_{view:05d}.tif", image.astype(dtype))
            if progress:
                progress("resampling", done, len(scan.views))
        (draft / plain.file_name).write_text(plain.to_text(), encoding="utf-8")
        (draft / "geometry.json").write_text(to_json(result.to_dict()), encoding="utf-8")
    return result, plain


def _resampled(image: np.ndarray, homography: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    from skimage.transform import warp

    return warp(image, homography / homography[2, 2], output_shape=shape, order=3, mode="edge", clip=False)


def _what_remains(scan: Scan, left_px: float) -> list[Finding]:
    edges = "Where the new detector reaches beyond the stored picture, the picture's edge is repeated."
    findings = [note("rectified", f"The new files need no flat or dark correction. {edges}")]
    if left_px:
        cause = (
            f"Resampling cannot undo a source that moves: points off the axis stay up to {left_px:g} px off."
        )
        findings.append(warning("motion-remains", cause))
    if len(missing := np.setdiff1d(np.arange(len(scan)), scan.views)):
        cause = "Views are missing, and the file numbers keep their gaps. Tell your program so."
        findings.append(warning("missing-views", cause, missing))
    return findings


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
