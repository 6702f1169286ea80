"""PNG files: one frame each."""

from __future__ import annotations

import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.layout import DamagedError, Layout

SIGNATURE = b"\x89PNG\r\n\x1a\n"
# Deflate cannot shrink data further.
_MAX_DEFLATE_RATIO = 1032
_COLOUR_BIT = 2


def read_layout(file: BinaryIO, size: int) -> Layout:
    file.seek(16)
    columns, rows, bits, colour_type = struct.unpack(">IIBB", file.read(10))
    file.seek(max(0, size - 4096))
    if b"IEND" not in file.read():
        raise DamagedError("is truncated")
    if not 0 < rows * columns * bits <= 8 * _MAX_DEFLATE_RATIO * size:
        raise DamagedError(f"has a header that claims {columns} × {rows} pixels, more than the file holds")
    stored = np.dtype(np.uint16 if bits == 16 else np.uint8)
    return Layout("png", (rows, columns), stored, colour=bool(colour_type & _COLOUR_BIT))


def decode(data: bytes, layout: Layout) -> NDArray[Any]:
    """The samples, as (rows, columns, samples)."""
    import imagecodecs

    samples = np.atleast_3d(imagecodecs.png_decode(data))
    if samples.shape[:2] != layout.shape:
        raise DamagedError("has changed since the scan was opened")
    return samples
