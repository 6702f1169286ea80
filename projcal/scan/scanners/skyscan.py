"""Bruker SkyScan: <prefix>.log."""

from __future__ import annotations

import re
from pathlib import Path

from projcal.errors import InputError
from projcal.scan.scanners.settings import Settings
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r".*\.log")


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
        warnings=file.warnings,
    )
