"""PNG files: one frame each."""

from __future__ import annotations

import os
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from projcal.scan.formats.content import FileContent, Hints
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Deflate cannot shrink data further.
_MAX_DEFLATE_RATIO = 1032
_COLOUR_BIT = 2


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        return FileContent([Frame(path, None, _layout(file, os.fstat(file.fileno()).st_size))])


def _layout(file: BinaryIO, size: int) -> Layout:
    if file.read(len(_SIGNATURE)) != _SIGNATURE:
        raise DamagedError("is truncated, or no PNG image")
    file.seek(16)
    columns, rows, bits, colour_type = struct.unpack(">IIBB", file.read(10))
    file.seek(max(0, size - 4096))
    if b"IEND" not in file.read():
        raise DamagedError("is truncated")
    if not 0 < rows * columns * bits <= 8 * _MAX_DEFLATE_RATIO * size:
        raise DamagedError(f"has a header that claims {columns} × {rows} pixels, more than the file holds")
    stored = np.dtype(np.uint16 if bits == 16 else np.uint8)
    return Layout("png", (rows, columns), stored, colour=bool(colour_type & _COLOUR_BIT))


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    import imagecodecs

    data = Path(frame.path).read_bytes()
    return np.atleast_3d(imagecodecs.png_decode(data)), len(data)
