"""Nikon and X-Tek: <Name>.xtekct."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath

from projcal.errors import InputError
from projcal.scan.scanners.settings import Settings
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r".*\.xtekct")


def read(path: Path) -> SideFile:
    file = Settings(path)
    file.require("XTekCT")
    if (unit := file.text("XTekCT", "Units")).lower() not in ("", "mm"):
        raise InputError(f"its lengths are in {unit[:20]!r}, not in mm.")

    def number(key: str, *, needed: bool = False, signed: bool = False) -> float | None:
        return file.number("XTekCT", key, needed=needed, signed=signed)

    names = {file.text("XTekCT", "InputName"), file.text("XTekCT", "Name"), path.stem} - {""}
    separator = re.escape(file.text("XTekCT", "InputSeparator")) or "[_ ]?"
    return SideFile(
        path=path,
        nominal=Nominal(
            scanner="Nikon",
            pixel_size=pair(number("DetectorPixelSizeX", needed=True), number("DetectorPixelSizeY")),
            sod=number("SrcToObject", needed=True),
            sdd=number("SrcToDetector", needed=True),
            angle_step=abs(number("AngularStep", signed=True) or 0) or None,
            views=whole(number("Projections")),
        ),
        stem=rf"({'|'.join(map(re.escape, sorted(names)))}){separator}\d+",
        subfolder=PureWindowsPath(file.text("XTekCT", "InputFolderName")).name,
        shape=(number("DetectorPixelsY"), number("DetectorPixelsX")),
        voxel_mm=number("VoxelSizeX"),
        white_level=number("WhiteLevel"),
        secondary=path.stem.lower().endswith("_recon"),
        warnings=file.warnings,
    )
