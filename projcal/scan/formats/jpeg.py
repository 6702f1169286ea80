"""JPEG files, through Pillow: one frame each."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from projcal.scan.formats.content import FileContent, Hints, stack_shape
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_END_MARK = b"\xff\xd9"
# Even a blank block of 8 x 8 pixels takes one bit.
_MAX_PIXELS_PER_BYTE = 512


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        size, image = os.fstat(file.fileno()).st_size, JpegImageFile(file)
        _, (rows, columns) = stack_shape(image.size[::-1], np.dtype(np.uint8))
        if rows * columns > _MAX_PIXELS_PER_BYTE * size:
            raise DamagedError(f"has a header that claims {columns} × {rows} pixels, more than it holds")
        file.seek(-len(_END_MARK), os.SEEK_END)
        if file.read() != _END_MARK:
            image.load()  # raises if the file is cut off, and not if a camera has appended something
    layout = Layout("jpeg", (rows, columns), np.dtype(np.uint8), colour=image.mode != "L")
    return FileContent([Frame(path, None, layout)])


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    with Path(frame.path).open("rb") as file:
        image = JpegImageFile(file).convert("RGB" if layout.colour else "L")
        return np.atleast_3d(np.array(image)), os.fstat(file.fileno()).st_size
