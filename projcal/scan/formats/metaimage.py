"""MetaImage, as ITK and RTK write it: a header of text, with the pixels behind it or in other files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from projcal.scan.formats.content import (
    FileContent,
    Hints,
    Statement,
    both_sides,
    length_mm,
    plain_stack,
    stack_shape,
)
from projcal.scan.formats.inflating import deflated
from projcal.scan.formats.layout import DamagedError, Frame, Layout, damaged_frame

# MetaIO's LONG has four bytes on every platform.
_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()} | {
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_MAX_HEADER_BYTES = 16 << 20
_MAX_DEFLATE_RATIO = 1032
_BLOCK_BYTES = 1 << 16
_NUMBERED_FILES = re.compile(r"([^%]*%0?\d?d[^%]*?)(?: +(\d+)(?: +(\d+)(?: +([1-9]\d*))?)?)?")
_AT_THE_END = -1  # as HeaderSize: the pixels are the last bytes of their file


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        keys = _read_keys(file)
        count, layout = _layout(keys)
        is_local, start = keys["elementdatafile"].upper() == "LOCAL", file.tell()
        files = [path] if is_local else _data_files(keys["elementdatafile"], file, Path(path).parent, count)
    start = int(keys.get("headersize", 0)) or start * is_local
    if len(files) == 1:
        frames = _frames_in(files[0], layout, count, start)
    else:
        frames = [_frame_in(name, layout, start) for name in files]
    return FileContent(frames, stated=[_statement(keys)], linked=() if is_local else files)


def _read_keys(file: BinaryIO) -> dict[str, str]:
    keys: dict[str, str] = {}
    while "elementdatafile" not in keys:
        line = file.readline(_BLOCK_BYTES)
        if not line or b"\0" in line or file.tell() > _MAX_HEADER_BYTES:
            raise DamagedError("is truncated, or no MetaImage: its header has no ElementDataFile")
        key, _, value = line.decode("utf-8-sig", "surrogateescape").partition("=")
        keys[key.strip().lower()] = value.strip()
    return keys


def _is_true(keys: dict[str, str], key: str, default: str = "False") -> bool:
    return keys.get(key, default)[:1] in ("T", "t", "1")


def _layout(keys: dict[str, str]) -> tuple[int, Layout]:
    code = _TYPES.get(keys.get("elementtype", "").upper().removeprefix("MET_"))
    if code is None or not re.fullmatch(r"[0-9 \t]+", keys.get("dimsize", "")):
        raise DamagedError("has a header without a usable DimSize and ElementType")
    samples = int(keys.get("elementnumberofchannels", 1))
    if not _is_true(keys, "binarydata", "True") or samples not in (1, 3, 4):
        raise DamagedError("holds text or vectors, not grey values", "Save it as a binary, scalar image.")
    is_big = _is_true(keys, "binarydatabyteordermsb", keys.get("elementbyteordermsb", "False"))
    stored = np.dtype((">" if is_big else "<") + code)
    count, shape = stack_shape([int(length) for length in reversed(keys["dimsize"].split())], stored)
    coding = "inflating" if _is_true(keys, "compresseddata") else "plain"
    return count, Layout(coding, shape, stored, samples, colour=samples > 1)


def _data_files(value: str, rest: BinaryIO, folder: Path, count: int) -> list[str]:
    """One file with all frames, or one for each: listed below the header, or numbered by a pattern."""
    if re.fullmatch(r"LIST( +2D?)?", value, re.IGNORECASE):
        lines = rest.read(_MAX_HEADER_BYTES).decode("utf-8", "surrogateescape").splitlines()
        names = [line.strip() for line in lines if line.strip()]
    elif (numbered := _NUMBERED_FILES.fullmatch(value)) and not (folder / value).is_file():
        first = int(numbered[2] or 1)
        last = int(numbered[3] or first + count - 1)
        # Without a step, MetaIO spreads the frames over the range.
        step = int(numbered[4] or max(1, (last - first) // count))
        names = [numbered[1] % number for number in range(first, last + 1, step)[:count]]
    else:
        return [str(folder / value)]
    if len(names) < count:
        raise DamagedError(f"names {len(names)} files for its {count} frames")
    return [str(folder / name) for name in names[:count]]


def _frames_in(path: str, layout: Layout, count: int, start: int) -> list[Frame]:
    if not Path(path).is_file():
        raise DamagedError(f"has its pixels in {Path(path).name}, which is missing", "Copy that file too.")
    size, needed = Path(path).stat().st_size, count * layout.frame_bytes
    if layout.coding != "plain":
        if needed > _MAX_DEFLATE_RATIO * size:
            raise DamagedError(f"has a header that claims {needed} bytes, more than the file holds")
        return deflated(plain_stack(path, layout, count, start=0, size=needed), max(start, 0))
    start = size - needed if start == _AT_THE_END else start
    if start < 0:
        raise DamagedError("is truncated")
    return plain_stack(path, layout, count, start=start, size=size)


def _frame_in(path: str, layout: Layout, start: int) -> Frame:
    try:
        return _frames_in(path, layout, 1, start)[0]
    except DamagedError as error:
        return damaged_frame(path, error if Path(path).is_file() else DamagedError("is missing"))


def _statement(keys: dict[str, str]) -> Statement:
    spacing = (keys.get("elementspacing") or keys.get("elementsize", "")).split()[:2]
    pixel = both_sides(*map(length_mm, spacing)) if len(spacing) == 2 else None
    # ITK writes 1 where nobody has set a spacing.
    return Statement(pixel_size=None if pixel == (1, 1) else pixel)
