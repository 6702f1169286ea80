"""Raw files: bare pixels, one frame or a stack, whose size and type something else must state."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from projcal.errors import InputError
from projcal.files.text import read_text
from projcal.findings import note
from projcal.scan.formats import metaimage
from projcal.scan.formats.content import FileContent, Hints, plain_stack, stack_shape
from projcal.scan.formats.layout import DamagedError, Layout
from projcal.scan.formats.raw.description import EXAMPLE, RawDescription, from_flag, from_name, from_text
from projcal.scan.formats.raw.guessing import likely_descriptions, looks_big_endian

_SIDE_ENDINGS = ("json", "txt", "ini", "yaml", "yml", "info")
_MAX_SIDE_BYTES = 1 << 20
_MAX_LOOKS = 6  # at files of different lengths, to offer a description


def read(path: str, hints: Hints) -> FileContent:
    file = Path(path)
    if not hints.raw and (header := file.with_suffix(".mhd")).is_file():
        content = metaimage.read(str(header), hints)
        if path in content.linked:
            return content._replace(linked=[str(header)])
    description, origin = _description(file, hints)
    size = file.stat().st_size
    if not (description.columns and description.rows and description.type):
        lacking = "type" if description.columns and description.rows else "size"
        raise DamagedError(
            f"holds raw pixels, and nothing states their {lacking}", _remedy(path, size, description, hints)
        )
    stored = np.dtype(description.type).newbyteorder(">" if description.order == "big" else "<")
    start, gap = description.offset or 0, description.gap or 0
    layout = Layout("plain", stack_shape((description.rows, description.columns), stored)[1], stored)
    count, rest = divmod(size - start + gap, layout.frame_bytes + gap)
    # A side file of a series counts all its frames, and each file holds one.
    if rest or count < 1 or (count != (description.frames or count) and count > 1):
        raise DamagedError(
            f"has {size} bytes, which does not fit {description.as_flag()} from {origin}",
            f"If it is cut off, copy it again. {_remedy(path, size, RawDescription(), hints)}",
        )
    stack_shape((count, *layout.shape), stored)
    _check_unstated_order(path, description, layout, hints)
    order = f"{description.order}-endian" if description.order else "taken as little-endian"
    said = f"Raw pixels: {replace(description, order=None).as_flag()} from {origin}; {order}."
    side_name = _side_file(file, hints)[1]
    return FileContent(
        plain_stack(path, layout, count, start=start, size=size, gap=gap),
        described_in=side_name and str(file.with_name(side_name)),
        findings=[note("projections", said)],
    )


def _description(file: Path, hints: Hints) -> tuple[RawDescription, str]:
    """What is stated about the file, and by whom."""
    flagged = from_flag(hints.raw) if hints.raw else RawDescription()
    named, (beside, side_name) = from_name(file.stem), _side_file(file, hints)
    if hints.for_references:
        flagged, beside = replace(flagged, frames=None), replace(beside, frames=None)
        sources = {"the name": named, side_name: beside, "--raw": flagged}
    elif flagged.over(named).over(beside) != flagged.over(beside).over(named):
        raise DamagedError(
            f"is {named.as_flag()} by its name, but {beside.as_flag()} by {side_name}",
            "Give the right one with --raw.",
        )
    else:
        if flagged.columns:  # the count belongs to the size that it was stated with
            named, beside = replace(named, frames=None), replace(beside, frames=None)
        sources = {"--raw": flagged, side_name: beside, "the name": named}
    found, used = RawDescription(), []
    for origin, said in sources.items():
        if found.over(said) != found:
            found = found.over(said)
            used.append(origin)
    return found, " and ".join(used)


def _side_file(file: Path, hints: Hints) -> tuple[RawDescription, str]:
    """Of the file itself, of its series, or of all raw files in the folder."""
    if file.parent not in hints.memory:
        hints.memory[file.parent] = {name.lower(): name for name in os.listdir(file.parent)}  # noqa: PTH208
    names = hints.memory[file.parent]
    for stem in (file.name, file.stem, re.sub(r"[-_ .#]*[0-9]+$", "", file.stem), "raw"):
        for name in filter(None, (names.get(f"{stem.lower()}.{ending}") for ending in _SIDE_ENDINGS)):
            side = file.with_name(name)
            if side not in hints.memory:
                hints.memory[side] = _read_side_file(side)
            if hints.memory[side] != RawDescription():
                return hints.memory[side], name
    return RawDescription(), ""


def _read_side_file(path: Path) -> RawDescription:
    try:
        found = from_text(read_text(path, max_bytes=_MAX_SIDE_BYTES))
    except (InputError, ValueError):
        return RawDescription()
    # Without a size or a type, it is some other text, whose "offset" may be anything.
    return found if (found.columns and found.rows) or found.type else RawDescription()


def _remedy(path: str, size: int, known: RawDescription, hints: Hints) -> str:
    looked_at = hints.memory.setdefault("offers", {})
    if size not in looked_at and len(looked_at) < _MAX_LOOKS:
        looked_at[size] = likely_descriptions(path, size, known)
    offers = [f"--raw {description.as_flag()}" for description in looked_at.get(size, ())]
    if not offers:
        return f"State columns, rows and type like this: --raw {EXAMPLE}"
    return f"State columns, rows and type. These would fit its {size} bytes: {' or '.join(offers)}"


def _check_unstated_order(path: str, description: RawDescription, layout: Layout, hints: Hints) -> None:
    if description.order or layout.stored.itemsize == 1:
        return
    key = "is big", Path(path).parent, description
    if key not in hints.memory:
        hints.memory[key] = looks_big_endian(path, description, layout.frame_bytes)
    if hints.memory[key]:
        raise DamagedError(
            "looks big-endian, but nothing states its byte order", "Give --raw big, or --raw little."
        )
