"""TESCAN, XRE and FleX-ray: "data settings XRE.txt" and its kin, or "scan settings.txt"."""

from __future__ import annotations

import re
from pathlib import Path

from projcal.errors import InputError
from projcal.scan.listing import list_folder
from projcal.scan.scanners.settings import Settings
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r"(scan[ _]settings|(data|dataset|acquisition)[ _]settings[ _]xre)\.txt")


def read(path: Path) -> SideFile:
    file = Settings(path)
    summary = path.name.lower().startswith("scan")
    section = "" if summary else "CT-parameters IN"
    if summary and not file.text("", "SOD") and not file.text("", "SDD"):
        raise InputError("it states neither SOD nor SDD.")
    file.require(section)
    start, last = (file.number(section, key, signed=True) for key in ("Start angle", "Last angle"))
    arc = abs(last - start) if start is not None and last is not None else None
    # "total projections" is what was planned, and can be stale.
    views = whole(file.number("", "# projections") or file.number("Camera settings", "Nr. of frames"))
    stem = re.escape(file.text("Data set settings", "basename") or "scan_")
    found = (re.fullmatch(stem + r"(\d+)\.\w+", name, re.I) for name in list_folder(path.parent).images)
    # The files count from 0. If the last ones are lost, the stated count is the better one.
    steps = max([(views or 0) - 1, *(int(match[1]) for match in found if match)])
    voxel = file.number(section, "Voxel size")
    return SideFile(
        path=path,
        nominal=Nominal(
            scanner="TESCAN XRE",
            pixel_size=pair(
                file.number(section, "Binned pixel size" if summary else "Pixel size", needed=True)
            ),
            sod=file.number(section, "SOD", needed=True),
            sdd=file.number(section, "SDD", needed=True),
            angle_step=arc / steps if arc and steps > 0 else None,
            views=views,
        ),
        stem=stem + r"\d+",
        shape=(file.number("Camera settings", "Rows"), file.number("Camera settings", "Columns")),
        voxel_mm=voxel / 1000 if voxel and summary else voxel,
        secondary=summary,
        warnings=file.warnings,
    )
