"""RX Solutions: unireconstruction.xml and geom.csv, one folder above Proj/."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from projcal.errors import InputError
from projcal.files.text import parse_number, read_text, split_rows
from projcal.scan.listing import list_folder
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r"unireconstruction\.xml|geom(etry)?\.csv")

_MAX_TABLE_BYTES = 64 << 20
_IN_PROJ = re.compile(r"proj[\\/]", re.IGNORECASE)


def read(path: Path) -> SideFile | None:
    """The XML with the table beside it, or the table alone. None for a table of another kind."""
    side = SideFile(path=path, nominal=Nominal(), stem=r"(img|proj)_\d+", subfolder="Proj", corrected=True)
    names = [name.lower() for name in list_folder(path.parent).folders]
    if path.suffix.lower() == ".csv":
        if "proj" not in names and not _IN_PROJ.search(read_text(path, max_bytes=_MAX_TABLE_BYTES)):
            return None
        side.secondary = True
        _read_table(side, path)
    else:
        _read_xml(side)
        for name in list_folder(path.parent).others:
            if name.lower().endswith(".csv") and NAME.fullmatch(name.lower()):
                # A table that cannot be read gets its warning when it is read alone.
                with suppress(InputError):
                    _read_table(side, path.with_name(name))
    side.nominal = replace(side.nominal, scanner="RX Solutions")
    return side


def _read_xml(side: SideFile) -> None:
    from xml.etree import ElementTree

    text = read_text(side.path, max_bytes=_MAX_TABLE_BYTES)
    try:
        # The text is decoded already, whatever its declaration says.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not well-formed XML ({error}).") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}

    def number(place: str, key: str) -> float | None:
        element = root.find(f".//conebeam/{place}")
        value = None if element is None else parse_number(element.get(key, ""))
        return value if value and value > 0 else None

    sod, sdd = number("acquisitioninfo/geometry", "sod"), number("acquisitioninfo/geometry", "sdd")
    if not (sod and sdd):
        raise InputError("it states no usable sod and sdd.")
    acquired = number("volume_acquisition/voxelsize", "x")
    voxel = acquired or number("volume/voxelsize", "x")
    side.pixel_doubtful = not acquired
    images, turns = number("profile", "images"), number("profile", "turns") or 1
    if turns != 1:
        side.warnings.append(f"{side.path.name} states {turns:g} turns, so the scan may be helical.")
    side.nominal = Nominal(
        pixel_size=pair(voxel * sdd / sod if voxel else None),
        sod=sod,
        sdd=sdd,
        angle_step=360 / images if images and turns == 1 else None,
        views=whole(images),
    )


def _read_table(side: SideFile, path: Path) -> None:
    """Each row: a path, then source, detector centre, top edge and right edge, with y as the axis."""
    text = read_text(path, max_bytes=_MAX_TABLE_BYTES)
    separator = next((mark for mark in ";\t|" if mark in text), ",")
    points: dict[str, list[float | None]] = {}
    for line, cells in split_rows(text, separator):
        at = next((at for at, cell in enumerate(cells) if _IN_PROJ.search(cell)), None)
        if at is not None:
            values = [parse_number(cell) for cell in cells[at + 1 :] if cell.strip()]
            if len(values) < 12 or None in values[:12] or (separator == "," and len(values) > 12):
                raise InputError(f"line {line} does not hold 12 coordinates.")
            stem = PureWindowsPath(cells[at].strip()).stem.lower()
            if points.setdefault(stem, values[:12]) != values[:12]:
                raise InputError(f"line {line} lists {stem} a second time.")
    if len(points) < 2:
        raise InputError("it lists no projections in Proj.")
    source, centre, top, right = (
        np.array(list(points.values()), np.float64).reshape(-1, 4, 3).transpose(1, 0, 2)
    )
    width, height, sdd, sod = (
        float(np.median(np.linalg.norm(vectors, axis=1)))
        for vectors in (2 * (right - centre), 2 * (top - centre), (centre - source)[:, ::2], source[:, ::2])
    )
    angles = np.degrees(np.unwrap(np.arctan2(source[:, 0], source[:, 2])))
    side.detector_mm = width, height
    side.angles_deg, side.angles_file = dict(zip(points, angles.tolist(), strict=True)), path.name
    if side.nominal.sod is None:
        step = float(abs(angles[-1] - angles[0])) / (len(angles) - 1)
        side.nominal = Nominal(sod=sod or None, sdd=sdd or None, angle_step=step or None, views=len(angles))
