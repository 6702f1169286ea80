"""Read windows of a plain frame, touching only the rows that they cover."""

from __future__ import annotations

from bisect import bisect_right
from io import RawIOBase
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.layout import Boxes, DamagedError, Layout


class Scattered(RawIOBase):
    """Pieces of a file, each a start and a length, read as if they lay in one row."""

    def __init__(self, file: RawIOBase, pieces: tuple[tuple[int, int], ...]) -> None:
        self._file, self._pieces, self._at = file, pieces, 0
        self._ends = list(accumulate(length for _, length in pieces))

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset
        return offset

    def readinto(self, memory: Any) -> int:
        index = bisect_right(self._ends, self._at)
        if index == len(self._pieces):
            return 0
        (start, length), left = self._pieces[index], self._ends[index] - self._at
        self._file.seek(start + length - left)
        count = self._file.readinto(memory[:left]) or 0
        self._at += count
        return count


def read_whole(file: RawIOBase, offset: int, layout: Layout) -> tuple[NDArray[Any], int]:
    """The frame, and the bytes read."""
    samples = np.empty((*layout.shape, layout.samples), layout.stored)
    _fill(file, offset, _bytes_of(samples))
    return layout.grey(samples), samples.nbytes


def read_boxes(file: RawIOBase, offset: int, layout: Layout, boxes: Boxes) -> tuple[list[NDArray[Any]], int]:
    """One window per box, and the bytes read. Boxes that share rows share one read."""
    bands: list[tuple[int, int, list[int]]] = []
    for index in sorted(range(len(boxes)), key=boxes.__getitem__):
        top, bottom = boxes[index][:2]
        if bands and top <= bands[-1][1]:
            start, stop, members = bands[-1]
            members.append(index)
            bands[-1] = start, max(stop, bottom), members
        else:
            bands.append((top, bottom, [index]))
    height = max((stop - start for start, stop, _ in bands), default=0)
    band = np.empty((height, layout.shape[1], layout.samples), layout.stored)
    memory = _bytes_of(band)
    row_bytes = layout.shape[1] * layout.samples * layout.stored.itemsize
    windows: list[Any] = [None] * len(boxes)
    for start, stop, members in bands:
        _fill(file, offset + start * row_bytes, memory[: (stop - start) * row_bytes])
        for index in members:
            top, bottom, left, right = boxes[index]
            windows[index] = layout.grey(band[top - start : bottom - start, left:right].copy())
    return windows, sum(stop - start for start, stop, _ in bands) * row_bytes


def read_tiled(
    file: RawIOBase, starts: NDArray[np.int64], layout: Layout, boxes: Boxes
) -> tuple[list[NDArray[Any]], int]:
    """Like `read_boxes`, for a frame in tiles of plain rows, which begin at `starts` (down, across)."""
    (height, width), windows, count = layout.tile or layout.shape, [], 0
    for top, bottom, left, right in boxes:
        first, last = left // width, -(-right // width)
        strips = np.empty((last - first, bottom - top, width), layout.stored)
        for down in range(top // height, -(-bottom // height)):
            start, stop = max(top, down * height), min(bottom, (down + 1) * height)
            skipped = (start - down * height) * width * layout.stored.itemsize
            for strip, place in zip(strips, starts[down, first:last].tolist(), strict=True):
                _fill(file, place + skipped, _bytes_of(strip[start - top : stop - top]))
        band = strips.swapaxes(0, 1).reshape(bottom - top, (last - first) * width, 1)
        windows.append(layout.grey(band[:, left - first * width : right - first * width]))
        count += strips.nbytes
    return windows, count


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _fill(file: RawIOBase, offset: int, memory: memoryview) -> None:
    file.seek(offset)
    while len(memory):
        if not (count := file.readinto(memory)):
            raise DamagedError("is truncated")
        memory = memory[count:]
