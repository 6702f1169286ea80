"""Pick the side file of a series, and check what it states against the frames."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from projcal.findings import Finding, note, warning
from projcal.scan.folder.ordering import Floats, Order
from projcal.scan.folder.series import Series
from projcal.scan.formats.content import Shifts
from projcal.scan.formats.registry import split_ending
from projcal.scan.scanners.sidefile import Nominal, SideFile

# Stated values are rounded, the coarsest (a voxel of 1 µm to 0.01 µm) by half of this.
_AGREEMENT = 0.01
# Coordinates with six digits give angles to about 0.0002°; less than ten times that is an even step.
_UNEVEN_DEG = 0.002


def pick_side_file(
    found: list[SideFile], series: Series, wanted: Path | None
) -> tuple[SideFile | None, list[str]]:
    """The file that describes the series, if that is clear, and warnings."""
    asked = [side for side in found if side.path == wanted]
    claiming = [side for side in found if series.is_named_in(side)]
    files = [side for side in asked if side in claiming] or asked or claiming or found
    # A sub-scan's own log comes before those of the others.
    files = [s for s in files if not s.secondary] or files
    named = [side for side in files if series.names[0].lower().startswith(side.path.stem.lower())]
    longest = max((len(side.path.stem) for side in named), default=0)
    files = [side for side in named if len(side.path.stem) == longest] or files
    if not files:
        return None, []
    side = files[0]
    for other in (own for own in files if own.path != side.path):
        if replace(other.nominal, file=None) != replace(side.nominal, file=None):
            return None, [
                f"{side.path.name} and {other.path.name} state different values, so neither is used. "
                "Give the right one in place of the folder."
            ]
    if asked or claiming:
        return side, []
    return side, [
        f"{side.path.name} is used, but it names other files than {series.pattern}. Check that it belongs."
    ]


def unread_logs(series: Series, names: list[str]) -> list[str]:
    """Warnings for a log that is named like SkyScan's for this series, but was not recognised."""
    stem = series.names[0].rpartition(".")[0].lower()
    expected = {f"{stem[:-digits]}.log" for digits in (4, 8) if stem[-digits:].isdigit()}
    return [
        f"{name} is not used: it cannot be read as a SkyScan log. Give --pixel-size and --sod instead."
        for name in names
        if name.lower() in expected
    ]


def fit_to_scan(
    side: SideFile, series: Series, order: Order, shape: tuple[int, int]
) -> tuple[Nominal, Floats | None, list[str]]:
    """The nominal geometry of the frames as they are, uneven angles if listed, and warnings."""
    nominal, warnings = side.nominal, list(side.warnings)
    if nominal.sod and nominal.sdd and nominal.sod >= nominal.sdd:
        warnings.append(f"{nominal.file} puts the object behind the detector, so its distances are not used.")
        nominal = replace(nominal, sod=None, sdd=None)
    nominal = replace(nominal, pixel_size=_pixel_size(side, nominal, shape, warnings))
    stride = order.stride or 1
    step = nominal.angle_step and nominal.angle_step * stride
    if nominal.views and abs(nominal.views / stride - order.count) > 1:
        warnings.append(f"{nominal.file} states {nominal.views} views, but there are {order.count}.")
    return replace(nominal, angle_step=step), _uneven_angles(side, series, order, warnings), warnings


def about_camera_ratio(nominal: Nominal) -> list[Finding]:
    """No maker says whether the saved frames are corrected for it, and markers cannot show that."""
    if not (nominal.camera_ratio and nominal.pixel_size):
        return []
    (width, height), ratio = nominal.pixel_size, nominal.camera_ratio
    # Binning may be uneven too, but only by whole factors.
    sides = max(width / height, height / width)
    is_applied = not math.isclose(sides, round(sides))
    taken, other = ("not to be", height * ratio) if is_applied else ("to be", height / ratio)
    said = (
        f"{nominal.file} states a camera X/Y ratio of {ratio:g}. The frames are taken {taken} corrected for "
        f"it, with pixels of {width:.6g} × {height:.6g} mm. If that is wrong, so are the tilt and a volume's "
        f"heights: then give --pixel-size {width:.6g},{other:.6g}. Either size, once given, settles it."
    )
    return [warning("pixel-ratio", said)]


def about_mirroring(nominal: Nominal) -> list[Finding]:
    """No marker shows it. For two makes, the readers of other programs disagree."""
    if nominal.mirrored:
        said = (
            f"{nominal.file} states that its pictures are flipped, so they are taken as mirror images. The "
            "pixels stay as stored. If the flip was undone before they were saved, give --no-mirrored."
        )
        return [warning("stated-mirroring", said)]
    if nominal.scanner in ("Nikon", "Zeiss"):
        said = (
            f"{nominal.scanner}'s pictures are taken as seen from the source, but CIL takes them as mirror "
            "images. Scan a handed object once, and give --mirrored if its volume is a mirror image."
        )
        return [note("unknown-mirroring", said)]
    return []


def listed_shifts(side: SideFile, series: Series, order: Order) -> tuple[Shifts | None, list[Finding]]:
    """Those of the side file's table, by view."""
    if side.shifts_file is None:
        return None, []
    rows = [side.shifts_px.get(split_ending(name)[0].lower()) for name in series.names]
    if None in rows or len(rows) != len(order.views):
        said = (
            f"{side.shifts_file.name} does not list two shifts for every projection, so none is applied. "
            "If the volume is blurred, shift the views in the scanner's software."
        )
        return None, [warning("stated-shifts", said)]
    px = np.zeros((order.count, 2))
    px[order.views] = np.array(rows)
    return Shifts(px, side.shifts_file.name, "open"), []


def _pixel_size(
    side: SideFile, nominal: Nominal, shape: tuple[int, int], warnings: list[str]
) -> tuple[float, float] | None:
    pixel, name = nominal.pixel_size, nominal.file
    if side.detector_mm:
        width, height = side.detector_mm[0] / shape[1], side.detector_mm[1] / shape[0]
        # Square pixels show that the frames are the whole detector, binned or not.
        if width and math.isclose(width, height, rel_tol=_AGREEMENT):
            agrees = pixel and math.isclose(width, pixel[0], rel_tol=_AGREEMENT)
            if pixel and not agrees and not side.pixel_doubtful:
                warnings.append(
                    f"{name} gives pixels of {pixel[0]:.4g} mm, but the detector in {side.angles_file} gives "
                    f"{width:.4g} mm, which is used. If the frames were cropped, give --pixel-size."
                )
            return pixel if agrees else (width, width)
    if pixel is None:
        return None
    if side.pixel_doubtful:
        warnings.append(
            f"The pixel size follows from the reconstruction's voxel size in {name}. "
            "If that was changed from the default, give --pixel-size."
        )
    if side.voxel_mm and nominal.sod and nominal.sdd:
        implied = side.voxel_mm * nominal.sdd / nominal.sod
        if not math.isclose(implied, pixel[0], rel_tol=_AGREEMENT):
            warnings.append(
                f"{name} states pixels of {pixel[0]:.4g} mm, which is used, but its voxel size implies "
                f"{implied:.4g} mm. Check it, and --sod."
            )
    rows, columns = side.shape
    if rows and columns and sorted((rows, columns)) != sorted(shape):
        sizes = f"{name} states {columns:g} × {rows:g} pixels, but the frames have {shape[1]} × {shape[0]}"
        factor = round(columns / shape[1])
        if factor > 1 and (rows // factor, columns // factor) == shape:
            warnings.append(
                f"{sizes}, so its pixel size is not used. If they were binned, "
                f"give --pixel-size {pixel[0] * factor:.6g}."
            )
            return None
        warnings.append(f"{sizes}. Its pixel size holds if they were cropped; if not, give --pixel-size.")
    return pixel


def _uneven_angles(side: SideFile, series: Series, order: Order, warnings: list[str]) -> Floats | None:
    if not side.angles_deg:
        return None
    angles = [side.angles_deg.get(name.rpartition(".")[0].lower()) for name in series.names]
    if None in angles or len(angles) != len(order.views):
        warnings.append(f"{side.angles_file} does not list every projection, so its angles are not used.")
        return None
    listed = np.array(angles, float)
    residuals = listed - np.polyval(np.polyfit(order.views, listed, 1), order.views)
    return order.per_view(listed) if np.abs(residuals).max() > _UNEVEN_DEG else None
