"""Where the chunks of a dataset lie in its file. Uncompressed ones are then read as tiles, without h5py."""

from __future__ import annotations

import math
from functools import lru_cache
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Layout

UNWRITTEN = -1
MAX_CHUNKS = 2_000_000  # more take longer to list than they save


class ChunkTable(NamedTuple):
    shape: tuple[int, ...]  # of one chunk
    starts: NDArray[np.int64]  # in bytes, with the axes of the dataset


def chunk_grid(dataset: h5py.Dataset) -> list[int]:
    return [math.ceil(length / side) for length, side in zip(dataset.shape, dataset.chunks, strict=True)]


def chunk_table(path: str, name: str) -> ChunkTable:
    status = Path(path).stat()
    return _listed(path, name, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=8)
def _listed(path: str, name: str, version: tuple[int, ...]) -> ChunkTable:
    with h5py.File(path, "r") as file:
        dataset, found = file[name], []
        dataset.id.chunk_iter(lambda chunk: found.append((*chunk.chunk_offset, chunk.byte_offset)))
        listed = np.array(found, np.int64).reshape(-1, dataset.ndim + 1)
        starts = np.full(chunk_grid(dataset), UNWRITTEN, np.int64)
        starts[tuple((listed[:, :-1] // dataset.chunks).T)] = listed[:, -1]
        return ChunkTable(dataset.chunks, starts)


def read_tiles(path: str, table: ChunkTable, page: int, layout: Layout, boxes: Boxes | None) -> Decoded:
    """A chunk holds one tile of each of some frames, one after the other."""
    depth, height, width = table.shape
    tile_bytes = height * width * layout.stored.itemsize
    starts = table.starts[page // depth] + page % depth * tile_bytes
    wanted = np.full(starts.shape, boxes is None)
    for top, bottom, left, right in boxes or ():
        wanted[top // height : math.ceil(bottom / height), left // width : math.ceil(right / width)] = True
    tiles = np.empty((np.count_nonzero(wanted), height, width), layout.stored)
    with FileIO(path) as file:
        for tile, start in zip(tiles.view(np.uint8), starts[wanted].tolist(), strict=True):
            file.seek(start)
            if file.readinto(tile) != tile_bytes:
                raise DamagedError("is truncated")
    image = np.empty((len(starts), height, starts.shape[1], width), layout.stored)
    image.swapaxes(1, 2)[wanted] = tiles
    rows, columns = layout.shape
    return image.reshape(len(starts) * height, -1, 1)[:rows, :columns], tiles.nbytes
