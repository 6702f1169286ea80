"""Frames that lie in one deflated stream, as in compressed MetaImage and in .fits.gz.

zlib and gzip can only read such a stream from its start. So the inflater's state is kept at each frame.
"""

from __future__ import annotations

import threading
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_BLOCK_BYTES = 1 << 16
_ANY_HEADER = zlib.MAX_WBITS | 32  # zlib's or gzip's


class _Stream:
    def __init__(self, start: int) -> None:
        self._lock = threading.Lock()
        # By the bytes inflated so far: the place in the file, and the inflater's state.
        self._marks: dict[int, tuple[int, Any]] = {0: (start, zlib.decompressobj(_ANY_HEADER))}

    def read(self, file: BinaryIO, offset: int, length: int) -> tuple[bytearray, int]:
        """Inflated bytes, and how many they were in the file."""
        with self._lock:
            reached = max(mark for mark in list(self._marks) if mark <= offset)
            while reached < offset:
                reached += len(self._inflate(file, reached, (offset - reached) % length or length))
        data = self._inflate(file, offset, length)
        return data, self._marks[offset + length][0] - self._marks[offset][0]

    def _inflate(self, file: BinaryIO, offset: int, length: int) -> bytearray:
        position, inflater = self._marks[offset]
        inflater, data = inflater.copy(), bytearray()
        while len(data) < length:
            file.seek(position)
            block = file.read(_BLOCK_BYTES)
            inflated = inflater.decompress(block, length - len(data))
            if not inflated and (not block or inflater.eof):
                raise DamagedError("is truncated")
            data += inflated
            position += len(block) - len(inflater.unconsumed_tail)
        self._marks[offset + length] = position, inflater
        return data


@lru_cache(maxsize=4)
def _stream(path: str, start: int, version: tuple[int, ...]) -> _Stream:
    return _Stream(start)


def deflated(frames: list[Frame], start: int = 0) -> list[Frame]:
    """Plain frames, whose offsets count the inflated bytes of a stream that begins at `start` in its file."""
    return [
        frame._replace(layout=replace(frame.layout, coding="inflating"), pieces=((start, 0),))
        if frame.layout
        else frame
        for frame in frames
    ]


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    status = Path(frame.path).stat()
    stream = _stream(frame.path, frame.pieces[0][0], (status.st_size, status.st_mtime_ns))
    with Path(frame.path).open("rb") as file:
        data, bytes_read = stream.read(file, frame.offset, layout.frame_bytes)
    return np.frombuffer(data, layout.stored).reshape(*layout.shape, -1), bytes_read
