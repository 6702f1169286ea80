"""The two places that frames come from: files and arrays."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.scan.formats import rows
from projcal.scan.formats.frame_cache import KeptFrames
from projcal.scan.formats.layout import (
    CHANGED,
    Boxes,
    DamagedError,
    Frame,
    FrameError,
    Layout,
    damaged_frame,
    working_type,
)
from projcal.scan.formats.registry import format_module
from projcal.scan.limits import check_frame_fits, check_frame_size, check_view_count


def frame_name(frame: Frame) -> str:
    name = Path(frame.path).name + (f":{frame.part}" if frame.part else "")
    return name if frame.page is None else f"{name}, page {frame.page + 1}"


class FileFrames:
    """Frames in files, by view. Each read opens its own handle, so threads share nothing."""

    def __init__(self, frames: Mapping[int, Frame]) -> None:
        self._frames = frames
        self._kept = KeptFrames()
        self._lock = threading.Lock()
        self.views = sorted(view for view, frame in frames.items() if frame.layout)
        layout = cast(Layout, frames[self.views[0]].layout)
        self.shape, self.dtype = layout.shape, layout.dtype
        self.bytes_read = self.frames_decoded = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy finds the same files from any working folder, and has a cache of its own."""
        frames = self._frames.items()
        return FileFrames, (
            {view: own._replace(path=str(Path(own.path).absolute())) for view, own in frames},
        )

    @property
    def paths(self) -> set[str]:
        return {frame.path for frame in self._frames.values()}

    def exposure_s(self, view: int) -> float | None:
        return self._frames[view].exposure_s

    def uncounted(self) -> FileFrames:
        """The same frames, for a glance that leaves nothing in the cache and the counts."""
        return FileFrames(self._frames)

    def name(self, view: int) -> str:
        return frame_name(self._frames[view]) if view in self._frames else f"view {view} (missing)"

    def read(self, view: int, boxes: Boxes | None, keep: bool = False) -> list[NDArray[Any]]:
        """The windows, or with no boxes the whole frame as the only item."""
        frame = self._frames.get(view)
        if frame is None:
            raise FrameError(f"View {view} is missing: there is a gap in the numbering. Use scan.views.")
        if frame.layout is None:
            raise self._unreadable(frame)
        packed = frame.layout.coding != "plain" and frame.layout.compressed
        if packed and (images := self._kept.fetch(view, boxes)) is not None:
            return images
        try:
            images, count = _read(frame, frame.layout, boxes)
        except MemoryError:
            raise
        except Exception as error:
            raise self._unreadable(damaged_frame(frame.path, error, frame.page)) from error
        with self._lock:
            self.bytes_read += count
            self.frames_decoded += packed
        if keep and packed:
            self._kept.store(view, images[0])
        return images

    def close(self) -> None:
        self._kept.close()

    @staticmethod
    def _unreadable(frame: Frame) -> FrameError:
        remedy = frame.remedy or "Copy it again from the scanner."
        return FrameError(f"{frame_name(frame)} {frame.damage}. {remedy}")


def _read(frame: Frame, layout: Layout, boxes: Boxes | None) -> tuple[list[NDArray[Any]], int]:
    if layout.coding == "plain":
        with FileIO(frame.path) as file:
            if frame.tiles is not None:
                return rows.read_tiled(file, frame.tiles + frame.offset, layout, layout.or_whole(boxes))
            source = rows.Scattered(file, frame.pieces) if frame.pieces else file
            if boxes is not None:
                return rows.read_boxes(source, frame.offset, layout, boxes)
            image, count = rows.read_whole(source, frame.offset, layout)
            return [image], count
    samples, count = format_module(layout.coding).decode(frame, layout, boxes)
    if isinstance(samples, list):
        sizes = [(bottom - top, right - left) for top, bottom, left, right in layout.or_whole(boxes)]
        if [window.shape[:2] for window in samples] != sizes:
            raise DamagedError(CHANGED)
        return list(map(layout.grey, samples)), count
    if samples.shape[:2] != layout.shape:
        raise DamagedError(CHANGED)
    if boxes is None:
        return [layout.grey(samples)], count
    return [layout.grey(samples[top:bottom, left:right].copy()) for top, bottom, left, right in boxes], count


def of_one_type(frames: dict[int, Frame]) -> dict[int, Frame]:
    """Where each frame has its own slope, those whose slope happens to be 1 become floats like the rest."""
    layouts = {frame.layout for frame in frames.values() if frame.layout}
    if len({own.dtype for own in layouts}) < 2 or all(own.rescale == (1, 0) for own in layouts):
        return frames
    floats = {own: replace(own, as_float=True) for own in layouts}
    return {view: own._replace(layout=own.layout and floats[own.layout]) for view, own in frames.items()}


def check_frames(frames: Mapping[int, Frame], origin: str) -> list[str]:
    """Refuse frames that make no scan. Returns a warning that names the damaged ones."""
    damaged = [f"{frame_name(frame)} {frame.damage}" for frame in frames.values() if not frame.layout]
    if 2 * len(damaged) > len(frames):
        share = f"{len(damaged)} of the {len(frames)} frames of " if len(frames) > 1 else ""
        first = next(frame for frame in frames.values() if not frame.layout)
        cause = f"it {first.damage}" if origin.endswith(frame_name(first)) else damaged[0]
        raise InputError(f"Cannot read {share}{origin}: {cause}. {first.remedy or 'Copy the scan again.'}")
    kinds: Counter[tuple[tuple[int, int], np.dtype[Any]]] = Counter()
    for layout, count in Counter(frame.layout for frame in frames.values()).items():
        if layout:
            kinds[layout.shape, layout.dtype] += count
    (shape, dtype), usual = kinds.most_common(1)[0]
    check_frame_size(shape, origin)
    check_frame_fits(shape, dtype.itemsize, origin)
    for frame in frames.values() if len(kinds) > 1 else ():
        if frame.layout and frame.layout.shape != shape:
            height, width = frame.layout.shape
            raise InputError(
                f"{origin} has frames of mixed sizes: {frame_name(frame)} is {width} × {height} pixels, but "
                f"{usual} others are {shape[1]} × {shape[0]}. Move the odd ones out, or give a pattern."
            )
        if frame.layout and frame.layout.dtype != dtype:
            raise InputError(
                f"{origin} has frames of mixed types: {frame_name(frame)} is {frame.layout.dtype}, but "
                f"{usual} others are {dtype}. Save all alike, or move the odd ones out."
            )
    if len(damaged) > _MAX_NAMED:
        damaged[_MAX_NAMED:] = [f"and {len(damaged) - _MAX_NAMED} more"]
    return [f"Skipped: {'; '.join(damaged)}."] if damaged else []


# A warning is one line.
_MAX_NAMED = 10


class ArrayFrames:
    """Frames in an array, or in anything that slices like one (memory map, HDF5, Zarr)."""

    def __init__(self, array: Any, origin: str) -> None:
        if len(array.shape) != 3 or 0 in array.shape or np.dtype(array.dtype).kind not in "buif":
            raise InputError(
                f"{origin} has shape {tuple(array.shape)} and type {array.dtype}. "
                "Give real numbers of shape (views, rows, columns)."
            )
        self._array = array
        self.shape = int(array.shape[1]), int(array.shape[2])
        check_view_count(array.shape[0], origin)
        check_frame_size(self.shape, origin)
        self.views = list(range(array.shape[0]))
        self.paths = {str(array.filename)} if isinstance(array, np.memmap) else set[str]()
        self.dtype = working_type(np.dtype(array.dtype))
        self.bytes_read = self.frames_decoded = 0

    def exposure_s(self, view: int) -> None:
        """An array states none."""

    def uncounted(self) -> ArrayFrames:
        return self

    def name(self, view: int) -> str:
        return f"view {view}"

    def read(self, view: int, boxes: Boxes | None, keep: bool = False) -> list[NDArray[Any]]:
        boxes = [[0, self.shape[0], 0, self.shape[1]]] if boxes is None else boxes
        # Copies, so that no later stage can change the caller's array.
        parts = (self._array[view, top:bottom, left:right] for top, bottom, left, right in boxes)
        return [np.asarray(part).astype(self.dtype, order="C") for part in parts]

    def close(self) -> None:
        """An array holds nothing open."""


Frames = FileFrames | ArrayFrames
