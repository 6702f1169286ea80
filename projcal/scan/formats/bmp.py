"""BMP files, through Pillow: one frame each."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from projcal.scan.formats.content import FileContent, Hints, stack_shape
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

# Two bytes of run-length code stand for at most 255 pixels.
_MAX_PIXELS_PER_BYTE = 128


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        size, image = os.fstat(file.fileno()).st_size, BmpImageFile(file)
    _, (rows, columns) = stack_shape(image.size[::-1], np.dtype(np.uint8))
    codec, _, start, packing = _tile(image)
    needed = start + rows * packing[1] if codec == "raw" else rows * columns // _MAX_PIXELS_PER_BYTE
    if needed > size:
        raise DamagedError(f"is truncated: its header claims {columns} × {rows} pixels, more than it holds")
    layout = Layout(
        "bmp",
        (rows, columns),
        np.dtype(np.uint8),
        colour=image.mode.startswith("RGB"),
        palette=_grey_palette(image),
        compressed=codec != "raw",
    )
    return FileContent([Frame(path, None, layout)])


def _tile(image: BmpImageFile) -> Any:
    """The codec, the extent, the start of the pixels, and for "raw" their mode, row length and direction."""
    return image.tile[0]


def _grey_palette(image: BmpImageFile) -> bytes | None:
    """A grey palette holds the values. A coloured one is only a way to show them."""
    if image.mode != "P" or image.palette is None:
        return None
    mode, entries = image.palette.getdata()
    colours = np.frombuffer(entries, np.uint8).reshape(-1, len(mode))[:256, :3]
    return None if np.ptp(colours, axis=1).any() else colours[:, 0].tobytes().ljust(256, b"\0")


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    with Path(frame.path).open("rb") as file:
        image = BmpImageFile(file)
        codec, _, start, packing = _tile(image)
        if boxes is None or codec != "raw":
            return np.atleast_3d(np.array(image, np.uint8)), os.fstat(file.fileno()).st_size
        (rows, columns), (_, row_bytes, direction) = layout.shape, packing
        samples, bytes_read = np.zeros((rows, columns, len(image.getbands())), np.uint8), 0
        for top, bottom in {(top, bottom) for top, bottom, _, _ in boxes if bottom > top}:
            file.seek(start + row_bytes * (top if direction > 0 else rows - bottom))
            data = file.read(row_bytes * (bottom - top))
            band = Image.frombytes(image.mode, (columns, bottom - top), data, codec, *packing)
            samples[top:bottom] = np.atleast_3d(np.asarray(band))
            bytes_read += len(data)
    return samples, bytes_read
