"""Bruker SkyScan: <prefix>.log, and the shifts of drift correction in <prefix>_TS.csv."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from projcal.errors import InputError
from projcal.files.text import parse_number, read_text, split_rows
from projcal.scan.formats.registry import split_ending
from projcal.scan.listing import list_folder
from projcal.scan.scanners.settings import Settings
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r".*\.log")

_MAX_TABLE_BYTES = 16 << 20


def read(path: Path) -> SideFile | None:
    """None for the log of any other program."""
    try:
        file = Settings(path)
    except InputError:
        return None
    scanner = file.text("System", "Scanner")
    if "skyscan" not in scanner.lower():
        return None
    file.require("Acquisition")

    def number(key: str, *, needed: bool = False, signed: bool = False) -> float | None:
        return file.number("Acquisition", key, needed=needed, signed=signed)

    sod, sdd = number("Object to Source (mm)", needed=True), number("Camera to Source (mm)", needed=True)
    camera_um = file.number("System", "Camera Pixel Size (um)", needed=True)
    voxel_um = number("Image Pixel Size (um)")
    binning = re.fullmatch(r"([1-9]) *[x×] *([1-9])", file.text("Acquisition", "Camera binning").lower())
    factors = (int(binning[1]), int(binning[2])) if binning else None
    if not factors and camera_um and voxel_um and sod and sdd:
        # The voxel size is off by some per cent on some models, but it still shows the binning.
        factors = (max(1, round(voxel_um * sdd / sod / camera_um)),) * 2
    if camera_um and not factors:
        file.warnings.append(f"{path.name} does not state Camera binning, so the pixel size is unknown.")
    if (number("Number Of Horizontal Offset Positions") or 1) > 1:
        file.warnings.append(
            f"{path.name}: each image is joined from several camera positions, and is fitted as one detector."
        )
    ratio = file.number("System", "Camera X/Y Ratio") or file.number("System", "CameraXYRatio") or 1
    pixel = pair(*(camera_um * n / 1000 for n in factors)) if camera_um and factors else None
    # The scanner's geometrical correction is taken to make the pixels square.
    if pixel and file.text("Acquisition", "Geometrical Correction").upper().startswith("OFF"):
        pixel = pixel[0], pixel[1] / ratio
    prefix = file.text("Acquisition", "Filename Prefix") or path.stem
    digits = whole(number("Filename Index Length"))
    index = rf"\d{{{digits}}}" if digits and digits < 20 else r"\d+"
    tables = [name for name in list_folder(path.parent).others if name.lower() == f"{prefix}_ts.csv".lower()]
    table = path.with_name(tables[0]) if tables else None
    return SideFile(
        path=path,
        nominal=Nominal(
            scanner=f"Bruker {scanner[:40]}",
            pixel_size=pixel,
            sod=sod,
            sdd=sdd,
            angle_step=abs(number("Rotation Step (deg)", signed=True) or 0) or None,
            views=whole(number("Number Of Files")),
            camera_ratio=ratio if pixel and ratio != 1 else None,
        ),
        # The log of one sub-scan speaks for the others too.
        stem=re.escape(re.sub(r"~\d\d$", "", prefix)) + r"(~\d\d)?" + index,
        shape=(number("Number Of Rows"), number("Number Of Columns")),
        voxel_mm=voxel_um / 1000 if voxel_um else None,
        corrected=file.text("Acquisition", "Flat Field Correction").upper().startswith("ON"),
        secondary=path.stem.lower() != prefix.lower(),
        shifts_px=_read_shifts(table, prefix, digits or 4) if table else {},
        shifts_file=table,
        warnings=file.warnings,
    )


def _read_shifts(path: Path, prefix: str, digits: int) -> dict[str, tuple[float, float]]:
    """From the rows that hold a projection's name or number, and two numbers. Empty if it cannot be read."""
    shifts = {}
    with suppress(InputError):
        text = read_text(path, max_bytes=_MAX_TABLE_BYTES)
        for _, cells in split_rows(text, next((mark for mark in ";\t" if mark in text), ",")):
            name, *rest = [cell.strip() for cell in cells if cell.strip()]
            x, y = map(parse_number, rest[:2]) if len(rest) > 1 else (None, None)
            if x is not None and y is not None:
                stem = split_ending(PureWindowsPath(name).name)[0]
                is_number = name.isdecimal() and len(name) <= digits
                shifts[(prefix + name.zfill(min(digits, 20)) if is_number else stem).lower()] = x, y
    return shifts
