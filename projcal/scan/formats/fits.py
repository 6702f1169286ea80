"""FITS files, through Astropy: one frame, a cube, or one frame in each extension."""

from __future__ import annotations

import gzip
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from projcal.findings import note
from projcal.scan.formats.content import (
    FileContent,
    Hints,
    Statement,
    as_positive,
    both_sides,
    length_mm,
    paged,
    plain_stack,
    stack_shape,
)
from projcal.scan.formats.inflating import deflated
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout
from projcal.scan.limits import check_view_count

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_REFERENCES = {"FLAT": "flats", "FLATS": "flats", "DARK": "darks", "DARKS": "darks"}
# Extensions that describe the pixels of an image, as Astropy's CCDData and observatories name them.
_COMPANIONS = {"MASK", "UNCERT", "FLAGS", "PSFIMAGE", "ERR", "ERROR", "VAR", "VARIANCE", "IVAR", "SIGMA"}
_COMPANIONS |= {"DQ", "BPM", "QUALITY", "WEIGHT", "WHT"}
_BLOCK_BYTES = 2880


def _is_gzipped(path: str) -> bool:
    return path.lower().endswith(".gz")


def _file(path: str) -> Any:
    return gzip.open(path) if _is_gzipped(path) else Path(path).open("rb")


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    # Given a name, Astropy would also fetch addresses and unpack archives.
    with _file(path) as file:
        if file.read(6) != b"SIMPLE":
            raise DamagedError("is no FITS file")
        file.seek(0)
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as units:
            yield units


def read(path: str, hints: Hints) -> FileContent:
    found: dict[str, list[Frame]] = {"views": [], "flats": [], "darks": []}
    with _file(path) as file:
        size = file.seek(0, os.SEEK_END)
    stated, told, end = Statement(), [], 0
    sources: list[int] = []
    # Instruments bend the rules for cards, and Astropy warns of each.
    with warnings.catch_warnings(action="ignore"), _opened(path) as units:
        for index, unit in enumerate(units):
            end = unit.fileinfo()["datLoc"] + unit.fileinfo()["datSpan"]
            if not unit.is_image or len(unit.shape) < 2 or unit.name in _COMPANIONS:
                continue
            kind, frames = _REFERENCES.get(unit.name, "views"), _frames(path, size, index, unit)
            if kind == "views" and not found[kind]:
                stated = _statement(unit.header)
            elif kind == "views" and (len(frames) > 1 or _size(frames[0]) != _size(found[kind][0])):
                told.append(f"Extension {index} of {Path(path).name} holds other images, and is left out.")
                continue
            exposure_s = as_positive(unit.header.get("EXPTIME", unit.header.get("EXPOSURE")))
            found[kind] += [frame._replace(exposure_s=exposure_s) for frame in frames]
            sources += [index] * (kind == "views")
            check_view_count(len(found[kind]), path)
    # Nothing states how many extensions there are, but a whole file ends with a whole one.
    if len(sources) > 1 and size != end:
        found["views"].append(Frame(path, None, None, damage="is truncated, and any later frames are lost"))
    views = found["views"] or found["flats"] or found["darks"]
    if not views:
        raise DamagedError("is truncated, or holds no image")
    views = paged([frame._replace(page=page) for page, frame in enumerate(views)])
    said = [note("projections", text) for text in told]
    return FileContent(views, found["flats"], found["darks"], stated=[stated], findings=said)


def _size(frame: Frame) -> object:
    return frame.layout and frame.layout.shape


def _frames(path: str, size: int, index: int, unit: Any) -> list[Frame]:
    stored, place = np.dtype(_TYPES[unit.header["BITPIX"]]), unit.fileinfo()
    count, shape = stack_shape(unit.shape, stored)
    rescale = float(unit.header.get("BSCALE", 1)), float(unit.header.get("BZERO", 0))
    if not isinstance(unit, fits.CompImageHDU):
        layout = Layout("plain", shape, stored, rescale=rescale)
        if index and count == 1 and place["datLoc"] + layout.frame_bytes > size:
            return [Frame(path, None, None, damage="is truncated")]
        frames = plain_stack(path, layout, count, start=place["datLoc"], size=size)
        return deflated(frames) if _is_gzipped(path) else frames
    if place["datLoc"] + place["datSpan"] - _BLOCK_BYTES >= size:
        raise DamagedError("is truncated")
    layout = Layout("fits", shape, stored, rescale=rescale)
    return [Frame(path, page, layout, page, part=str(index)) for page in range(count)]


def _statement(header: Any) -> Statement:
    """XPIXSZ is no use: it is the camera's pixel, and a lens stands between that and the screen."""
    sides = (length_mm(header.get(f"CDELT{axis}"), str(header.get(f"CUNIT{axis}", ""))) for axis in "12")
    return Statement(pixel_size=both_sides(*sides))


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """Of a tile-compressed image. The part is its extension, and the offset the frame's index."""
    with _opened(frame.path) as units:
        unit = units[int(frame.part)]
        leading = tuple(frame.offset if length > 1 else 0 for length in unit.shape[:-2])
        windows = [
            unit.section[(*leading, slice(top, bottom), slice(left, right))][..., None]
            if top < bottom and left < right
            else np.empty((bottom - top, right - left, 1), layout.stored)
            for top, bottom, left, right in layout.or_whole(boxes)
        ]
    return windows, sum(window.nbytes for window in windows)
