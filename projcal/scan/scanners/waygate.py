"""Waygate and GE phoenix: <name>.pca."""

from __future__ import annotations

import math
import re
from pathlib import Path

from projcal.scan.scanners.settings import Settings
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r".*\.pca")


def read(path: Path) -> SideFile:
    file = Settings(path)
    file.require("Geometry")
    sod, sdd = file.number("Geometry", "FOD", needed=True), file.number("Geometry", "FDD", needed=True)
    voxel = file.number("Geometry", "VoxelSizeX", needed=True)
    pixel = None
    if voxel and sod and sdd:
        # Only the voxel size is known to include binning.
        pixel = pair(voxel * sdd / sod, (file.number("Geometry", "VoxelSizeY") or voxel) * sdd / sod)
        panel = file.number("Detector", "PixelsizeX")
        binning = voxel * sdd / sod / panel if panel else 1
        if not any(math.isclose(binning, usual, rel_tol=0.01) for usual in (0.5, 1, 2, 3, 4, 8)):
            file.warnings.append(
                f"{path.name}: the voxel size gives a pixel that is no multiple of PixelsizeX "
                f"({panel:g} mm). If it is wrong, give --pixel-size."
            )
    steps = file.number("CT", "NumberImages")
    sector = abs(file.number("CT", "RotationSector", signed=True) or 0)
    return SideFile(
        path=path,
        nominal=Nominal(
            scanner="Waygate phoenix",
            pixel_size=pixel,
            sod=sod,
            sdd=sdd,
            angle_step=sector / steps if sector and steps else None,
            views=whole(file.number("CT", "NrImgCmplScan") or (steps and steps + 1)),
        ),
        stem=re.escape(path.stem) + r"\d{5}",
        shape=(file.number("Image", "DimY"), file.number("Image", "DimX")),
        corrected=True,
        warnings=file.warnings,
    )
