"""Series that the files themselves state, whatever their names: DICOM's, and an OME-TIFF in several files."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from projcal.scan.folder import roles
from projcal.scan.folder.series import Series
from projcal.scan.formats import tiff
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.registry import DICOM, TIFF, format_of
from projcal.scan.listing import natural_key

# On DICOM media a name is any eight letters and digits, so the FF in 8FF34739 does not make a flat.
_MEDIA_NAME = re.compile(r"(?!flat|dark)[0-9a-z]{8}(\.\w+)?", re.IGNORECASE)


def as_stated(found: list[Series], headers: Headers) -> list[Series]:
    """The series of one folder, with those joined that their files state to be one."""
    joined = [*_ome_series(found), *_dicom_series(found, headers)]
    taken = {name for series in joined for name in series.names}
    rests = ((series, [at for at, name in enumerate(series.names) if name not in taken]) for series in found)
    kept = [series.subset(rest) for series, rest in rests if rest] if joined else found
    return sorted(joined + kept, key=lambda series: natural_key(series.names[0]))


def _nameless(folder: Path, names: list[str], planes: list[tuple[str, int]] | None = None) -> Series:
    return Series(folder, names, [[""]] * len(names), planes or [])


def _ome_series(found: list[Series]) -> list[Series]:
    """Micro-Manager goes on in a new file at 4 GB. Files of one plane each are left to their names."""
    free, joined = {name for series in found for name in series.names}, []
    for series in found:
        name = series.names[0]
        if name in free and ".ome." in name.lower() and format_of(name) is TIFF:
            with suppress(Exception):  # a damaged file is named when its frames are looked for
                axes, planes = tiff.read_planes(series.paths()[0])
                files = dict.fromkeys(file for file, _ in planes)
                is_one_series = sum(length > 1 for length in axes) == 1
                if name in files and 1 < len(files) < len(planes) and is_one_series:
                    joined.append(_nameless(series.folder, [file for file in files if file in free], planes))
                    free -= set(files)
    return joined


def _dicom_series(found: list[Series], headers: Headers) -> list[Series]:
    """Where the names form no series, the files of each SeriesInstanceUID, if each has its own number."""
    dicom = [
        series
        for series in found
        if headers.format(series.names[0]) is DICOM
        and (not roles.role(series.names[0]) or _MEDIA_NAME.fullmatch(series.names[0]))
    ]
    sizes = [len(series.names) for series in dicom if not roles.role(series.names[0])]
    if len(sizes) < 2 or 2 * max(sizes) > sum(sizes):
        return []
    groups: dict[str, dict[str, int | None]] = defaultdict(dict)
    damaged = []
    for series in dicom:
        for name, content in zip(series.names, map(headers.content, series.paths()), strict=True):
            if not content.frames[0].layout:
                damaged.append(name)
            elif len(content.frames) == 1:
                groups[content.series][name] = content.number
    named = [set(series.names) for series in dicom]
    members = [
        sorted(numbers, key=lambda name: bool(roles.role(name)))  # a series is judged by its first name
        for numbers in groups.values()
        if 1 < len(numbers) == len(set(numbers.values()) - {None}) and set(numbers) not in named
    ]
    return [_nameless(dicom[0].folder, names + damaged * (len(members) == 1)) for names in members]
