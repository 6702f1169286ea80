"""Zeiss Xradia's .txrm and .xrm, through olefile: compound files with one stream for each image and value."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import olefile
from numpy.typing import NDArray

from projcal.findings import warning
from projcal.scan.formats.content import (
    FileContent,
    Hints,
    Shifts,
    Statement,
    as_positive,
    length_mm,
    paged,
    stack_shape,
)
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_TYPES = {5: "<u2", 10: "<f4"}
_IMAGES_PER_STORAGE = 100
_CONE_BEAM = 1


class _Streams:
    """The streams of a file by their names, in which case does not matter."""

    def __init__(self, path: str, ole: Any) -> None:
        self._path, self._ole, self._size = path, ole, Path(path).stat().st_size
        self._entries = {
            f"{storage.name}/{stream.name}".lower(): stream
            for storage in ole.root.kids
            for stream in storage.kids
        }
        self._following = np.asarray(ole.fat, np.int64)
        self._run_ends = np.flatnonzero(self._following != np.arange(1, len(self._following) + 1))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._entries

    def data(self, name: str) -> bytes:
        return self._ole.openstream(name).read() if name in self else b""

    def numbers(self, name: str, code: str = "<f4") -> NDArray[Any]:
        data = self.data(name)
        return np.frombuffer(data, code, len(data) // 4)

    def whole(self, name: str) -> int | None:
        values = self.numbers(name, "<i4")
        return int(values[0]) if len(values) else None

    def frame(self, name: str, page: int | None, shape: tuple[int, int], stored: np.dtype[Any]) -> Frame:
        entry, layout = self._entries.get(name.lower()), Layout("plain", shape, stored)
        if entry is None or entry.size != layout.frame_bytes:
            damage = "is missing from the file" if entry is None else "is not of the stated size"
            return Frame(self._path, page, None, damage=damage)
        if entry.is_minifat:
            return Frame(self._path, page, Layout("zeiss", shape, stored), part=name)
        if pieces := self._pieces(entry.isectStart, entry.size):
            return Frame(self._path, page, layout, pieces=pieces)
        return Frame(self._path, page, None, damage="is truncated")

    def _pieces(self, sector: int, length: int) -> tuple[tuple[int, int], ...]:
        """Where a stream's runs of sectors lie, so that single rows can be read. Empty if it breaks off."""
        pieces, sector_bytes = [], self._ole.sectorsize
        while length:
            run = np.searchsorted(self._run_ends, sector)
            if run == len(self._run_ends):
                return ()
            last = int(self._run_ends[run])
            start, held = (sector + 1) * sector_bytes, min(length, (last + 1 - sector) * sector_bytes)
            if start + held > self._size:
                return ()
            pieces.append((start, held))
            sector, length = int(self._following[last]), length - held
        return tuple(pieces)


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file, olefile.OleFileIO(file) as ole:
        streams = _Streams(path, ole)
        sizes = [
            streams.whole(f"ImageInfo/{key}") or 0 for key in ("NoOfImages", "ImageHeight", "ImageWidth")
        ]
        if not all(sizes):
            raise DamagedError("is truncated, or no Zeiss scan: it does not state the size of its images")
        stored = _stored_type(streams, "ImageInfo")
        count, shape = stack_shape(sizes, stored)
        if count * shape[0] * shape[1] * stored.itemsize > 2 * Path(path).stat().st_size:
            raise DamagedError(f"is truncated: its header claims {count} × {shape[1]} × {shape[0]} pixels")
        names = (f"ImageData{page // _IMAGES_PER_STORAGE + 1}/Image{page + 1}" for page in range(count))
        angles = streams.numbers("ImageInfo/Angles")[:count].tolist()
        frames = [streams.frame(name, page, shape, stored) for page, name in enumerate(names)]
        shifts = [streams.numbers(f"Alignment/{axis}-Shifts")[:count] for axis in "XY"]
        is_listed = all(len(own) in (0, count) and np.isfinite(own).all() for own in shifts)
        px = np.column_stack([own if len(own) else np.zeros(count) for own in shifts]) if is_listed else None
        unusable = f"{Path(path).name} lacks the shifts of some views, so none is applied. Export it again."
        return FileContent(
            paged(_timed(frames, streams, "ImageInfo")),
            flats=_flats(streams, shape),
            angles_deg=angles if len(angles) == count else None,
            stated=[_statement(streams)],
            shifts=None if px is None else Shifts(px.astype(float), Path(path).name, "defined"),
            findings=[] if is_listed else [warning("stated-shifts", unusable)],
        )


def _timed(frames: list[Frame], streams: _Streams, storage: str) -> list[Frame]:
    """The frames with their exposure times, of which a file lists one for each or one for all."""
    times = streams.numbers(f"{storage}/ExpTimes")[: len(frames)].tolist()
    if len(times) < len(frames):
        times = (streams.numbers(f"{storage}/ExpTime")[:1].tolist() or [None]) * len(frames)
    return [frame._replace(exposure_s=as_positive(time)) for frame, time in zip(frames, times, strict=True)]


def _stored_type(streams: _Streams, storage: str) -> np.dtype[Any]:
    code = streams.whole(f"{storage}/DataType")
    if code not in _TYPES:
        raise DamagedError(f"has images of the unknown data type {code}", "Export the scan as TIFF.")
    return np.dtype(_TYPES[code])


def _flats(streams: _Streams, shape: tuple[int, int]) -> list[Frame]:
    names = ["ReferenceData/Image"] if "ReferenceData/Image" in streams else []
    if not names:
        while (name := f"MultiReferenceData/Image{len(names) + 1}") in streams:
            names.append(name)
    storage = names[0].partition("/")[0] if names else ""
    flats = [
        streams.frame(name, None, shape, _stored_type(streams, storage))._replace(part=name) for name in names
    ]
    return _timed(flats, streams, storage)


def _statement(streams: _Streams) -> Statement:
    """Instruments with X-ray optics state distances too, but those mean nothing."""
    to_source, to_detector, voxel_um = (
        np.abs(streams.numbers(f"ImageInfo/{key}")[:1]).sum()
        for key in ("StoRADistance", "DtoRADistance", "PixelSize")
    )
    unit, is_cone = _unit_of_distances(streams), streams.whole("ImageInfo/XrayGeometry") in (_CONE_BEAM, None)
    sod, sdd = length_mm(to_source, unit), length_mm(float(to_source) + float(to_detector), unit)
    if not (is_cone and sod and sdd and to_detector):
        return Statement("Zeiss")
    # PixelSize is that at the axis, so it includes binning and the objective.
    pixel = length_mm(float(voxel_um) * sdd / sod, "um")
    return Statement("Zeiss", (pixel, pixel) if pixel else None, sod, sdd)


def _unit_of_distances(streams: _Streams) -> str:
    names, units = (
        [text.decode("latin-1") for text in streams.data(f"PositionInfo/{key}").split(b"\0") if text]
        for key in ("AxisNames", "AxisUnits")
    )
    return dict(zip(names, units, strict=False)).get("Source Z", "mm")


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """Of an image so small that it shares its sectors with other streams."""
    with Path(frame.path).open("rb") as file, olefile.OleFileIO(file) as ole:
        data = bytearray(ole.openstream(frame.part).read())
    return np.frombuffer(data, layout.stored).reshape(*layout.shape, 1), len(data)
