"""TIFF files: their frames, and the strips or tiles of one frame."""

from __future__ import annotations

import logging
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from projcal.scan.formats import strips
from projcal.scan.formats.content import FileContent, Hints, stack_shape
from projcal.scan.formats.layout import (
    CHANGED,
    Boxes,
    DamagedError,
    Decoded,
    Frame,
    Layout,
    Spans,
    damaged_frame,
)
from projcal.scan.formats.stacks import page_order, stated_frames
from projcal.scan.limits import check_view_count

# Tags whose values decide where the pixels are and what they mean.
_LAYOUT_TAGS = (258, 273, 279, 320, 324, 325, 338, 339)
_WHITE_IS_ZERO, _PALETTE = 0, 3
_COLOUR = (2, 6)
_MAX_SAMPLES = 4  # red, green, blue, alpha

# tifffile logs what it finds odd. While we read, our own messages name the damage instead.
_reading: ContextVar[bool] = ContextVar("reading", default=False)
logging.getLogger("tifffile").addFilter(lambda _: not _reading.get())


@contextmanager
def _opened(file: BinaryIO) -> Iterator[tifffile.TiffFile]:
    token = _reading.set(True)
    try:
        file.seek(0)
        # These dialects would make tifffile load every page, or sibling files, at once.
        with tifffile.TiffFile(file, is_ome=False, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
            yield tiff
    finally:
        _reading.reset(token)


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        return FileContent(find_frames(file, path, os.fstat(file.fileno()).st_size)[0])


def find_frames(file: BinaryIO, path: str, size: int) -> tuple[list[Frame], Spans]:
    """The frames of a file in order, and the (start, length) of the bytes that define the first."""
    with _opened(file) as tiff:
        directories, whole = _directories(tiff, path, size)
        if not directories:
            raise DamagedError("is truncated")
        first = tiff.pages.first
        frames: list[Frame] = []
        layouts: dict[Layout, Layout] = {}
        for offset in directories:
            try:
                page = first if offset == first.offset else _page_at(tiff, offset)
                if page.is_reduced and len(directories) > 1:
                    continue
                layout = _layout(page, size)
                start = page.dataoffsets[0] if layout.coding == "plain" else offset
                frames.append(Frame(path, len(frames), layouts.setdefault(layout, layout), start))
            except Exception as error:
                frames.append(damaged_frame(path, error, len(frames)))
        stated = stated_frames(first, path, alone=whole and len(directories) == 1)
        frames = _complete(frames, stated, whole, size)
        frames = [frames[index] for index in page_order(first.description, len(frames))]
        spans = [(0, 16), (first.offset, _directory_bytes(tiff, first.offset))]
        tags = (first.tags.get(code) for code in _LAYOUT_TAGS)
        spans += [(tag.valueoffset, tag.valuebytecount) for tag in tags if tag is not None]
    if len(frames) == 1 or _has_thumbnail(frames):
        return [frames[0]._replace(page=None)], spans if len(directories) == 1 else []
    return frames, []


def _has_thumbnail(frames: list[Frame]) -> bool:
    shapes = [frame.layout.shape for frame in frames[:2] if frame.layout]
    return len(frames) == len(shapes) == 2 and all(
        2 * small <= big for big, small in zip(*shapes, strict=True)
    )


def _directory_bytes(tiff: tifffile.TiffFile, offset: int) -> int:
    form = tiff.tiff
    tiff.filehandle.seek(offset)
    (tags,) = struct.unpack(form.tagnoformat, tiff.filehandle.read(form.tagnosize))
    return form.tagnosize + tags * form.tagsize + form.offsetsize


def _directories(tiff: tifffile.TiffFile, path: str, size: int) -> tuple[list[int], bool]:
    """The offset of each page, and whether the chain ends properly: tifffile does not tell."""
    form, found = tiff.tiff, dict[int, None]()
    offset = tiff.pages.first.offset if tiff.pages else 0
    while offset and offset not in found:
        if offset + form.tagnosize > size or (end := offset + _directory_bytes(tiff, offset)) > size:
            return list(found), False
        found[offset] = None
        check_view_count(len(found), path)
        tiff.filehandle.seek(end - form.offsetsize)
        (offset,) = struct.unpack(form.offsetformat, tiff.filehandle.read(form.offsetsize))
    return list(found), True


def _page_at(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


def _complete(frames: list[Frame], stated: int, whole: bool, size: int) -> list[Frame]:
    """Add the frames that have no page: those of a one-page stack, and those that were cut off."""
    first = frames[0]
    if stated > len(frames) == 1 and first.layout and first.layout.coding == "plain":
        length = first.layout.frame_bytes
        held = min(stated, (size - first.offset) // length)
        frames = [first._replace(page=page, offset=first.offset + page * length) for page in range(held)]
    # A lone page with a stray pointer after it is whole; a stack that breaks off is not.
    count = max(stated, len(frames) + (not whole and len(frames) > 1 and not stated))
    if count > 2 * len(frames):
        raise DamagedError(f"has a header that claims {count} frames, but the file holds {len(frames)}")
    lost = "is truncated" if stated else "is truncated, and any later pages are lost"
    return frames + [Frame(first.path, page, None, damage=lost) for page in range(len(frames), count)]


def _layout(page: tifffile.TiffPage, size: int) -> Layout:
    planes, depth, rows, columns, samples = page.shaped
    if page.dtype is None or page.dtype.kind not in "buif" or depth != 1 or not rows * columns:
        raise DamagedError("holds no plain grey or colour image")
    if planes * samples > _MAX_SAMPLES:
        raise DamagedError(f"has {planes * samples} values per pixel, not one page per view")
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise DamagedError(f"uses TIFF compression {int(page.compression)}, which is not supported")
    stack_shape((rows, columns), page.dtype)
    strips.mend_table(page, size)
    strips.check_held(page, size)
    bits = strips.sample_bits(page)
    plain = page.is_final and planes == 1 and not page.is_tiled and bits == 8 * page.dtype.itemsize
    white = None
    if page.photometric == _WHITE_IS_ZERO and 262 in page.tags and page.dtype.kind != "f":
        white = -1 if page.dtype.kind == "i" else 2**bits - 1
    return Layout(
        "plain" if plain else "tiff",
        (rows, columns),
        page.dtype.newbyteorder(page.parent.byteorder) if plain else page.dtype,
        planes * samples,
        colour=page.photometric in _COLOUR and planes * samples >= 3,
        white=white,
        palette=_grey_palette(page),
    )


def _grey_palette(page: tifffile.TiffPage) -> bytes | None:
    """A grey palette holds the values. A coloured one is only a way to show them."""
    colours = page.colormap if page.photometric == _PALETTE else None
    if colours is None or colours.shape[-1] > 256 or np.ptp(colours, axis=0).any():
        return None
    return (colours[0] >> (8 if colours.max() > 255 else 0)).astype(np.uint8).tobytes().ljust(256, b"\0")


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """Only the strips or tiles that the boxes touch. The frame's offset is that of its directory."""
    with Path(frame.path).open("rb", buffering=0) as file, _opened(file) as tiff:
        page = _page_at(tiff, frame.offset)
        strips.mend_table(page, tiff.filehandle.size)
        planes, _, rows, columns, samples = page.shaped
        if (rows, columns) != layout.shape:
            raise DamagedError(CHANGED)
        height, width = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, columns)
        wanted = np.full((planes, -(-rows // height), -(-columns // width)), boxes is None)
        for top, bottom, left, right in boxes or ():
            wanted[:, top // height : -(-bottom // height), left // width : -(-right // width)] = True
        image = np.zeros((rows, columns, planes, samples), layout.stored)
        bytes_read = 0
        for index in np.flatnonzero(wanted).tolist():
            segment, (plane, top, left) = strips.decode_segment(page, index)
            bytes_read += page.databytecounts[index]
            part = segment[: rows - top, : columns - left]
            image[top : top + part.shape[0], left : left + part.shape[1], plane] = part
    return image.reshape(rows, columns, -1), bytes_read
