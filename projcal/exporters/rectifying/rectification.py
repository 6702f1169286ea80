"""`rectify`: a scan resampled onto an ideal detector, for programs that know no other."""

from __future__ import annotations

import json
import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projcal.errors import InputError, OutputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.exporting import as_calibration
from projcal.exporters.flats import RECTIFIED, lacks_flats, no_flats_warning
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import Remarks, remarks_on
from projcal.exporters.rectifying.ideal import homographies, ideal_angles, ideal_scanner
from projcal.exporters.volume_grid import FieldOfView
from projcal.files.atomic import check_writable
from projcal.geometry import Geometry
from projcal.result import Calibration, Parameter

# The open beam in 16-bit output, which leaves room above it for noise.
WHITE_LEVEL = 60_000
_OWN_FILE = re.compile(r"proj_\d+\.tif|geometry\.json|geometry_[a-z]+\.(txt|xml|py)")


def rectify(
    calibration: Calibration | str | os.PathLike[str],
    scan: Any,
    out: str | os.PathLike[str],
    *,
    counts: bool = False,
    flats: Any = None,
    darks: Any = None,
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
    angle_step, angles, reverse, binning, crop, per_view : optional
        Describe `scan`, as for `export`.

    Returns
    -------
    Calibration
        The geometry of the written projections. Every target expresses it exactly.
    """
    choices = Choices.checked(
        angle_step=angle_step, angles=angles, reverse=reverse, binning=binning, crop=crop, per_view=per_view
    )
    result, plain = write_rectified(calibration, scan, out, choices, counts=counts, flats=flats, darks=darks)
    for warning in plain.warnings:
        warnings.warn(warning, ExportWarning, stacklevel=2)
    return result


def write_rectified(
    calibration: Any,
    source: Any,
    out: str | os.PathLike[str],
    choices: Choices,
    *,
    counts: bool = False,
    flats: Any = None,
    darks: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Calibration, Export]:
    """`rectify` without Python warnings. Also returns the plain geometry, whose summary tells all."""
    import tifffile
    from skimage.transform import warp

    from projcal.detection.exposure import line_integrals, recorded_polarity
    from projcal.exporters.next_scan.sample import sample_scan
    from projcal.scan import open_scan

    if not isinstance(counts, bool | np.bool_):
        raise InputError(f"counts is {counts!r}. Give True or False.")
    calibration = as_calibration(calibration)
    remarks = remarks_on(calibration)
    scan = open_scan(source, flats=flats, darks=darks, angles=choices.angles)
    folder = _checked_folder(out, scan.source)
    stored = sample_scan(calibration, scan, choices, remarks)
    ideal, angles = ideal_scanner(stored), ideal_angles(stored)
    maps = homographies(stored, ideal, angles)
    if left_px := cost_px(stored, maps @ ideal.matrices(angles), FieldOfView.of(stored).radius):
        remarks.warnings.append(
            f"Resampling cannot undo a source that moves: points off the axis stay up to {left_px:g} px off."
        )
    if len(scan.views) < len(scan):
        remarks.warnings.append(
            "Views are missing, and the file numbers keep their gaps. Tell your program so."
        )
    if lacks_flats(scan, calibration.provenance):
        remarks.warnings.append(no_flats_warning("give --flats"))
    result = _ideal_calibration(
        calibration, ideal, angles, remarks, source=scan.source, folder=folder, counts=counts
    )
    values = f"16-bit intensities with the open beam at {WHITE_LEVEL}" if counts else "-log(I/I0) in float32"
    remarks.notes += [
        "Flats and darks, if any, are applied already.",
        "Where the new detector reaches beyond the stored picture, the picture's edge is repeated.",
    ]
    aligned = Acquisition(detector=ideal.detector, angles_deg=angles, rigid=ideal.matrices(0)[0])
    plain = Export("plain", aligned, unit=calibration.unit, remarks=remarks, values=values)

    polarity = recorded_polarity(calibration.provenance, scan)
    shape = ideal.detector.rows, ideal.detector.columns
    check_writable(folder.parent, needed_bytes=len(scan.views) * shape[0] * shape[1] * (2 if counts else 4))
    with _replacing(folder) as draft:
        for done, view in enumerate(scan.views, 1):
            mapping = maps[view] / maps[view][2, 2]
            image = warp(
                line_integrals(scan, view, polarity=polarity),
                mapping,
                output_shape=shape,
                order=3,
                mode="edge",
                clip=False,
            )
            if counts:
                image = np.rint(np.minimum(WHITE_LEVEL * np.exp(-image), 65535))
            tifffile.imwrite(
                draft / f"proj_{view:05d}.tif", image.astype(np.uint16 if counts else np.float32)
            )
            if progress:
                progress(done, len(scan.views))
        (draft / plain.file_name).write_text(plain.to_text(), encoding="utf-8")
        (draft / "geometry.json").write_text(json.dumps(result.to_dict(), allow_nan=False), encoding="utf-8")
    return result, plain


def _ideal_calibration(
    calibration: Calibration,
    ideal: Geometry,
    angles: np.ndarray,
    remarks: Remarks,
    *,
    source: str,
    folder: Path,
    counts: bool,
) -> Calibration:
    chosen = {
        name: getattr(ideal, name) for name in ("sdd", "shift_h", "shift_v", "slant", "tilt", "rotation")
    }
    chosen["angle_step"] = float(np.median(np.diff(angles)))
    parameters = {name: Parameter(value=value, status="given") for name, value in chosen.items()}
    dtype, polarity = ("uint16", "dark") if counts else ("float32", "bright")
    added = remarks.warnings[len(remarks_on(calibration).warnings) :]
    return Calibration(
        unit=calibration.unit,
        detector=ideal.detector,
        parameters=parameters | {"sod": replace(calibration.parameters["sod"], value=ideal.sod)},
        angles_deg=angles,
        projection_matrices=ideal.matrices(angles),
        rms_px=calibration.rms_px,
        warnings=(*calibration.warnings, *added),
        doubtful=calibration.doubtful,
        method=calibration.method,
        provenance={"scan": str(folder), RECTIFIED: source, "dtype": dtype, "polarity": polarity},
    )


def _checked_folder(out: Any, source: str) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out is {out!r}. Give the name of a folder.")
    check_writable(out)
    folder, origin = Path(os.path.realpath(out)), Path(os.path.realpath(source))
    if folder.is_relative_to(origin) or origin.is_relative_to(folder):
        raise OutputError(f"{out} overlaps the scan, which is only read. Choose another folder with -o.")
    try:
        names = [path.name for path in folder.iterdir()] if folder.exists() else []
        ours = all(map(_OWN_FILE.fullmatch, names)) and "geometry.json" in names
        replaceable = not names or (
            ours and f'"{RECTIFIED}":'.encode() in (folder / "geometry.json").read_bytes()
        )
    except OSError as error:
        raise OutputError(f"Cannot read {out}: {error.strerror}. Choose another folder with -o.") from error
    if not replaceable:
        raise OutputError(f"{out} holds files that `rectify` did not write. Choose a new folder with -o.")
    return folder


@contextmanager
def _replacing(folder: Path) -> Iterator[Path]:
    """A draft folder that takes the place of `folder` if all goes well, and is removed if not."""
    draft, earlier = (folder.with_name(f".{os.urandom(12).hex()}.part") for _ in range(2))
    try:
        draft.mkdir(parents=True)
        yield draft
        if folder.exists():
            folder.rename(earlier)
        draft.rename(folder)
    except OSError as error:
        raise OutputError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room, or choose another with -o."
        ) from error
    finally:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        for leftover in (draft, earlier):
            shutil.rmtree(leftover, ignore_errors=True)
