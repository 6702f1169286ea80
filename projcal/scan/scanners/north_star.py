"""North Star Imaging: <name>.nsipro, above the folders of the scan and of the scanner's own bead tool."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath

from projcal.errors import InputError
from projcal.files.text import parse_number, read_text
from projcal.scan.scanners.sidefile import Nominal, SideFile, pair, whole

NAME = re.compile(r".*\.nsipro")

_MAX_BYTES = 4 << 20
_MM_PER_UNIT = {"[mm]": 1.0, "[in]": 25.4, "[inch]": 25.4, "[cm]": 10.0}
_TECHNIQUE = "ct project configuration/technique configuration"


class _Tags:
    """The file looks like XML, but only sections are closed, and names have spaces."""

    def __init__(self, text: str) -> None:
        lines = re.findall(r"<(/?)([^<>\r\n]{1,80})>([^\r\n]*)", text)
        sections = {name.lower() for closing, name, _ in lines if closing}
        self._values: dict[str, str] = {}
        place: list[str] = []
        for closing, name, value in lines:
            name, value = name.lower(), value.strip()
            if closing and name in place:
                del place[len(place) - 1 - place[::-1].index(name) :]
            elif name in sections and not (closing or value):
                place.append(name)
            elif not closing:
                self._values.setdefault(
                    "/".join([*place, name]).removeprefix("nsi reconstruction project/"), value
                )

    def text(self, path: str) -> str:
        return self._values.get(path, "")

    def numbers(self, path: str) -> list[float]:
        values = [parse_number(word) for word in self.text(path).split()]
        return [] if None in values else [value for value in values if value is not None]

    def size(self, path: str) -> float | None:
        return next((abs(value) or None for value in self.numbers(path)), None)


def read(path: Path) -> list[SideFile]:
    tags = _Tags(read_text(path, max_bytes=_MAX_BYTES))
    if not tags.text("object radiograph/file"):
        raise InputError("it names no Object Radiograph.")
    sections = [name for name in ("object radiograph", "geometry/radiograph") if tags.text(f"{name}/file")]
    return [_scan_in(section, tags, path) for section in sections]


def _scan_in(section: str, tags: _Tags, path: Path) -> SideFile:
    files, warnings = PureWindowsPath(tags.text(f"{section}/file")), []
    pitch = [side for side in tags.numbers("object radiograph/pitch")[:2] if side > 0]
    sod, sdd = _distances(tags)
    if not (pitch and sod and sdd):
        warnings.append(f"{path.name} does not state the pitch and both distances.")
    if section == "object radiograph":
        warnings += _about_motion(tags, path.name)
    flips = [tags.text(f"correction/flip{axis}").lower() for axis in "hv"]
    return SideFile(
        path=path,
        nominal=Nominal(
            scanner="North Star",
            pixel_size=pair(*pitch) if pitch else None,
            sod=sod,
            sdd=sdd,
            angle_step=tags.size(f"{section}/anglestep"),
            views=whole(tags.size(f"{section}/number")),
            mirrored=flips.count("true") == 1 if any(flips) else None,
        ),
        stem=r"\d+".join(map(re.escape, files.stem.split("*", 1))),
        subfolder=files.parent.name,
        shape=(
            tags.size(f"{_TECHNIQUE}/detector/height pixels"),
            tags.size(f"{_TECHNIQUE}/detector/width pixels"),
        ),
        references={"flats": _correction(tags, "gain", path), "darks": _correction(tags, "offset", path)},
        warnings=warnings,
    )


def _about_motion(tags: _Tags, name: str) -> list[str]:
    """The project lists no position for each view, so neither can be corrected from it."""
    said = []
    if tags.text("ct project configuration/ring reduction").lower() == "true":
        said.append(
            f"{name} has Ring Reduction on, and does not say whether the saved views were moved back. "
            "If the volume is blurred, scan without it."
        )
    if (kind := tags.text("ct project configuration/scan type")).lower() not in ("", "step", "continuous"):
        said.append(f"{name} states the scan type {kind[:40]!r}. Check that the scan is one plain circle.")
    return said


def _distances(tags: _Tags) -> tuple[float | None, float | None]:
    """As the axes read them, or else as the scanner's own calibration found them."""
    factor = _MM_PER_UNIT.get(tags.text(f"{_TECHNIQUE}/setup/units").lower())
    sod, sdd = (tags.size(f"{_TECHNIQUE}/setup/source to {end} distance") for end in ("table", "detector"))
    if factor and sod and sdd:
        return factor * sod, factor * sdd
    source, corner = (tags.numbers(f"geometry/result/{name}") for name in ("source", "reference"))
    if len(source) == len(corner) == 3:
        return abs(source[2]) or None, abs(corner[2] - source[2]) or None
    return None, None


def _correction(tags: _Tags, kind: str, path: Path) -> list[str]:
    """The stated path is that on the scanner's computer; only its name holds in a copy."""
    stated = PureWindowsPath(tags.text(f"ct project configuration/flat field status/{kind}/filename"))
    default = "gain0.tif" if kind == "gain" else "offset.tif"
    file = path.parent / "Corrections" / (stated.name or default)
    return [str(file)] if file.is_file() else []
