"""NumPy's .npy files: one frame or a stack. Only the header is parsed, so a pickle is never loaded."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from projcal.scan.formats.content import FileContent, Hints, paged, plain_stack, stack_shape
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_COLOUR_SAMPLES = (3, 4)


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        header = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        shape, by_columns, stored = header(file)
        start, size = file.tell(), os.fstat(file.fileno()).st_size
    # No detector is so narrow, so a short last axis holds the channels of a picture.
    samples = shape[-1] if len(shape) > 2 and shape[-1] in (1, *_COLOUR_SAMPLES) else 0
    count, frame_shape = stack_shape(shape[:-1] if samples else shape, stored)
    coding = "npy" if by_columns else "plain"
    layout = Layout(coding, frame_shape, stored, samples or 1, colour=samples in _COLOUR_SAMPLES)
    if not by_columns:
        return FileContent(plain_stack(path, layout, count, start=start, size=size))
    if start + count * layout.frame_bytes > size:
        raise DamagedError(f"is truncated: its header claims {' × '.join(map(str, shape))} values")
    return FileContent(paged([Frame(path, page, layout, page) for page in range(count)]))


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """Of an array in Fortran order, whose frames are interleaved. The offset is the frame's index."""
    array = np.load(frame.path, mmap_mode="r", allow_pickle=False)
    whole = array.reshape((-1, *layout.shape, layout.samples), order="F")[frame.offset]
    windows = [np.array(whole[top:bottom, left:right]) for top, bottom, left, right in layout.or_whole(boxes)]
    return windows, sum(window.nbytes for window in windows)
