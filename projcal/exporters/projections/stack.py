"""The prepared views gathered in a target's order, in memory or in a file."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from mmap import PAGESIZE
from pathlib import Path
from typing import Any

import numpy as np

from projcal.errors import ExportError, InputError, OutputError
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.projections.pieces import PieceSource, ViewSource
from projcal.exporters.projections.preparation import Preparation
from projcal.files.memory import free_bytes
from projcal.files.output import Output
from projcal.files.own_files import NPY_MARK
from projcal.scan import Scan
from projcal.scan.reader import Reader

TASK = "reading"
ITEM = np.dtype("<f4")
HEADER_BYTES = 192  # a multiple of 64, so that the pixels can be mapped
SPARE_IMAGES = 32  # memory beside the stack, for flats, tables and the views in work
MOST_AT_ONCE = 4  # views that one thread works on; more gain nothing
SHARE_AT_ONCE = 1 / 15  # of the views, in all threads together

_WAYS_THROUGH = (
    'Keep it on disk with read(..., out="projections.npy"), or export with downsample=2 for an eighth of '
    "the voxels, or with slices=(start, stop) for a part of the volume."
)


@dataclass(frozen=True)
class Destination:
    """A target's array. `holder` is `Target.holder` for this shape, where the target takes no plain array."""

    shape: tuple[int, ...]
    layout: AxisOrder
    holder: Callable[[np.ndarray | None], tuple[Any, np.ndarray]] | None

    def in_memory(self, preparation: Preparation, take: ViewSource, reader: Reader | None = None) -> Any:
        with _room_for(self.shape, len(preparation.given)):
            stack, pixels = self.holder(None) if self.holder else [np.empty(self.shape, ITEM)] * 2
            _fill(pixels, self.layout, preparation.in_pieces(take), reader)
        return stack

    def checked(self, out: Any, read: Iterable[Path], scan: Scan, overwrite: bool) -> tuple[Output, str]:
        """The folder and the name of a file that can take the projections."""
        if not isinstance(out, str | os.PathLike) or Path(out).suffix != ".npy":
            raise InputError(
                f"The projections cannot go to {out!r}. Give the name of a file that ends in .npy."
            )
        if Path(out).resolve().is_relative_to(Path(scan.source).resolve()):
            raise OutputError(f"{out} lies in the scan, which is only read. Choose another place.")
        output = Output.of(Path(out).parent, [*read, *scan.paths], overwrite)
        output.check([Path(out).name], math.prod(self.shape) * ITEM.itemsize)
        return output, Path(out).name

    def on_disk(
        self, preparation: Preparation, take: ViewSource, reader: Reader, output: Output, name: str
    ) -> Path:
        with output.drafting() as draft:
            _write_stack(draft / name, self.shape, self.layout, preparation.finishing(take), reader)
        return output.folder / name

    def mapped(self, path: Path) -> Any:
        stack = np.load(path, mmap_mode="r+")
        return self.holder(stack)[0] if self.holder else stack


@contextmanager
def _room_for(shape: tuple[int, ...], views: int) -> Iterator[None]:
    """Refuse a stack that will not fit in memory, before any of it is read."""
    needed, free = math.prod(shape) * ITEM.itemsize * (1 + SPARE_IMAGES / views), free_bytes()
    cause = f"The projections need {needed / 1e9:.3g} GB of memory"
    if needed > free:
        raise ExportError(f"{cause}, and {free / 1e9:.3g} GB are free. {_WAYS_THROUGH}")
    try:
        yield
    except MemoryError as error:
        raise ExportError(f"{cause}, which is more than is free. {_WAYS_THROUGH}") from error


def _fill(stack: np.ndarray, layout: AxisOrder, pieces: PieceSource, reader: Reader | None) -> None:
    """Put each view straight into its place in `stack`, on the threads of `reader` if there is one."""
    by_view = stack.transpose(np.argsort(layout.axes))
    places = {layout.view_at(position): layout.unflipped(place) for position, place in enumerate(by_view)}

    def put(views: list[int]) -> None:
        for piece in pieces(views):
            places[piece.view][piece.rows, piece.columns] = piece.pixels

    views = list(places)
    if reader is None:
        for view in views:
            put([view])
        return
    at_once = min(max(int(SHARE_AT_ONCE * len(views) / reader.workers), 1), MOST_AT_ONCE)
    batches = [views[first : first + at_once] for first in range(0, len(views), at_once)]
    list(reader.map(_claim, np.array_split(stack, reader.workers)))
    list(reader.map(put, batches, TASK))


def _claim(part: np.ndarray) -> None:
    """The system clears each page at its first use. Views share pages, so threads would clear them twice."""
    part.reshape(-1)[:: PAGESIZE // ITEM.itemsize] = 0


def _header(shape: tuple[int, ...]) -> bytes:
    """That of NumPy's format 1.0, with the mark by which the file is known as ours."""
    line = f"{ {'descr': ITEM.str, 'fortran_order': False, 'shape': tuple(map(int, shape))} } {NPY_MARK}"
    start = np.lib.format.magic(1, 0)
    length = HEADER_BYTES - len(start) - 2
    return start + length.to_bytes(2, "little") + line.ljust(length - 1).encode() + b"\n"


def _write_stack(
    path: Path, shape: tuple[int, ...], layout: AxisOrder, images: ViewSource, reader: Reader
) -> None:
    """Like `_fill`, into a NumPy file. Plain writes, unlike a map, hold no memory and report a full disk."""
    view_axis = layout.axes.index(0)
    views, pieces = shape[view_axis], math.prod(shape[:view_axis])
    image_axes = [axis - 1 for axis in layout.axes if axis]

    def in_pieces(position: int) -> np.ndarray:
        """The parts of a view that lie together in the file: its rows, or all of it."""
        image = layout.flipped(images(layout.view_at(position))).transpose(image_axes)
        return np.ascontiguousarray(image, ITEM).reshape(pieces, -1)

    with path.open("wb") as file, closing(reader.map(in_pieces, range(views), TASK)) as prepared:
        start = file.write(_header(shape))
        for position, parts in enumerate(prepared):
            for index, part in enumerate(parts):
                file.seek(start + (index * views + position) * part.nbytes)
                file.write(part.data)
