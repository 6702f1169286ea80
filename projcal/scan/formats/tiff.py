"""TIFF files: their frames, and the strips or tiles of one frame."""

from __future__ import annotations

import os
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from projcal.scan.formats.content import FileContent, Hints, stack_shape
from projcal.scan.formats.curves import EXIF_SRGB, SRGB_UNDONE, srgb_curve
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
from projcal.scan.formats.ome import OmePlanes
from projcal.scan.formats.stacks import imagej_rescale, page_order, planes_of, stated_frames
from projcal.scan.formats.strips import Strips, sample_bits
from projcal.scan.limits import check_view_count

# Tags whose values decide where the pixels are and what they mean.
_LAYOUT_TAGS = (258, 273, 279, 320, 324, 325, 338, 339)
_DESCRIPTION = 270
_WHITE_IS_ZERO, _PALETTE = 0, 3
_COLOUR = (2, 6)
_MAX_SAMPLES = 4  # red, green, blue, alpha


def _opened(file: BinaryIO) -> tifffile.TiffFile:
    file.seek(0)
    # These dialects would make tifffile load every page, or sibling files, at once.
    return tifffile.TiffFile(file, is_ome=False, is_lsm=False, is_ndpi=False, is_scanimage=False)


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        return find_frames(file, path, os.fstat(file.fileno()).st_size)[0]


def read_planes(path: str) -> OmePlanes:
    with Path(path).open("rb") as file, _opened(file) as tiff:
        return planes_of(tiff.pages.first, path)


def find_frames(file: BinaryIO, path: str, size: int) -> tuple[FileContent, Spans]:
    """What a file holds, and if that is one frame, the (start, length) of the bytes that define it."""
    with _opened(file) as tiff:
        if not tiff.pages:
            raise DamagedError("is truncated")
        first = tiff.pages.first
        frames, is_alone, whole = _pages(tiff, path)
        frames = _complete(frames, stated_frames(first, path, alone=whole and is_alone), whole, size)
        frames = [frames[index] for index in page_order(first, path, len(frames))]
        spans = _defining_bytes(tiff) if is_alone and len(frames) == 1 else []
    if len(frames) == 1 or _has_thumbnail(frames):
        frames = [frames[0]._replace(page=None)]
    has_curve = frames[0].layout and frames[0].layout.curve
    return FileContent(frames, findings=[SRGB_UNDONE] if has_curve else []), spans


def _pages(tiff: tifffile.TiffFile, path: str) -> tuple[list[Frame], bool, bool]:
    """The frames, whether there is only one page, and whether the chain of pages ends properly."""
    frames: list[Frame] = []
    seen, layouts, rescale = (
        set[int](),
        dict[Layout | None, Layout | None](),
        imagej_rescale(tiff.pages.first),
    )
    for index in count():
        check_view_count(index, path)
        try:
            page = tiff.pages.get(index, cache=False).aspage()
            if page.offset in seen:
                return frames, index == 1, True
            seen.add(page.offset)
            if not (page.is_reduced and tiff.pages.is_multipage):
                frame = _frame(page, Frame(path, len(frames), None), rescale)
                frames.append(frame._replace(layout=layouts.setdefault(frame.layout, frame.layout)))
        except Exception as error:
            if isinstance(error, IndexError) and index >= len(tiff.pages):
                break
            frames.append(damaged_frame(path, error, len(frames)))
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return frames, index == 1, link == bytes(tiff.tiff.offsetsize)


def _defining_bytes(tiff: tifffile.TiffFile) -> Spans:
    page = tiff.pages.first
    if "ExifTag" in page.tags:
        return []
    end = (tiff.pages.next_page_offset or 0) + tiff.tiff.offsetsize
    tags = [page.tags.get(code) for code in (*_LAYOUT_TAGS, *[_DESCRIPTION] * page.is_imagej)]
    values = [(tag.valueoffset, tag.valuebytecount) for tag in tags if tag is not None]
    return [(0, 16), (page.offset, end - page.offset), *values] if end > page.offset else []


def _has_thumbnail(frames: list[Frame]) -> bool:
    shapes = [frame.layout.shape for frame in frames[:2] if frame.layout]
    return len(frames) == len(shapes) == 2 and all(
        2 * small <= big for big, small in zip(*shapes, strict=True)
    )


def _complete(frames: list[Frame], stated: int, whole: bool, size: int) -> list[Frame]:
    """Add the frames that have no page: those of a one-page stack, and those that were cut off."""
    first = frames[0]
    if stated > len(frames) == 1 and first.layout and first.layout.coding == "plain" and not first.pieces:
        length = first.layout.frame_bytes
        held = min(stated, (size - first.offset) // length)
        frames = [first._replace(page=page, offset=first.offset + page * length) for page in range(held)]
    # A lone page with a stray pointer after it is whole; a stack that breaks off is not.
    total = max(stated, len(frames) + (not whole and len(frames) > 1 and not stated))
    if total > 2 * len(frames):
        raise DamagedError(f"has a header that claims {total} frames, but the file holds {len(frames)}")
    lost = "is truncated" if stated else "is truncated, and any later pages are lost"
    return frames + [Frame(first.path, page, None, damage=lost) for page in range(len(frames), total)]


def _frame(page: tifffile.TiffPage, frame: Frame, rescale: tuple[float, float]) -> Frame:
    planes, depth, rows, columns, samples = page.shaped
    if page.dtype is None or page.dtype.kind not in "buif" or depth != 1 or not rows * columns:
        raise DamagedError("holds no plain grey or colour image")
    if planes * samples > _MAX_SAMPLES:
        raise DamagedError(f"has {planes * samples} values per pixel, not one page per view")
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise DamagedError(f"uses TIFF compression {int(page.compression)}, which is not supported")
    stack_shape((rows, columns), page.dtype)
    strips, bits = Strips(page), sample_bits(page)
    strips.check()
    white = None
    if page.photometric == _WHITE_IS_ZERO and 262 in page.tags and page.dtype.kind != "f":
        white = -1 if page.dtype.kind == "i" else 2**bits - 1
    is_srgb = (page.tags.valueof("ExifTag") or {}).get("ColorSpace") == EXIF_SRGB
    layout = Layout(
        "tiff",
        (rows, columns),
        page.dtype,
        planes * samples,
        colour=page.photometric in _COLOUR and planes * samples >= 3,
        white=white,
        palette=_grey_palette(page),
        rescale=rescale,
        curve=srgb_curve(bits) if is_srgb and page.dtype.kind == "u" and bits <= 16 else None,
    )
    if not strips.hold_rows or page.is_tiled or (page.compression, page.predictor, planes) != (1, 1, 1):
        return frame._replace(layout=layout, offset=page.offset)
    layout = replace(layout, coding="plain", stored=page.dtype.newbyteorder(page.parent.byteorder))
    if all(sum(span) == start for span, (start, _) in pairwise(strips.spans)):
        return frame._replace(layout=layout, offset=strips.spans[0][0])
    return frame._replace(layout=layout, pieces=tuple(strips.spans))


def _grey_palette(page: tifffile.TiffPage) -> bytes | None:
    """A grey palette holds the values. A coloured one is only a way to show them."""
    colours = page.colormap if page.photometric == _PALETTE else None
    if colours is None or colours.shape[-1] > 256 or np.ptp(colours, axis=0).any():
        return None
    return (colours[0] >> (8 if colours.max() > 255 else 0)).astype(np.uint8).tobytes().ljust(256, b"\0")


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """Only the strips or tiles that the boxes touch. The frame's offset is that of its directory."""
    with Path(frame.path).open("rb", buffering=0) as file, _opened(file) as tiff:
        tiff.filehandle.seek(frame.offset)
        page = tifffile.TiffPage(tiff, index=0)  # tiff.pages would walk through all the pages before it
        planes, _, rows, columns, samples = page.shaped
        if (rows, columns) != layout.shape:
            raise DamagedError(CHANGED)
        strips = Strips(page)
        (height, width), wanted = strips.shape, np.full(strips.grid, boxes is None)
        for top, bottom, left, right in boxes or ():
            wanted[:, top // height : -(-bottom // height), left // width : -(-right // width)] = True
        image = np.zeros((rows, columns, planes, samples), layout.stored)
        indices = np.flatnonzero(wanted).tolist()
        for index, (plane, down, across) in zip(indices, np.argwhere(wanted).tolist(), strict=True):
            top, left = down * height, across * width
            image[top : top + height, left : left + width, plane] = strips.decode(index)[:, : columns - left]
    return image.reshape(rows, columns, -1), sum(strips.spans[index][1] for index in indices)
