"""The strips or tiles of a TIFF page. Writers are sloppy with their table, and readers forgive it."""

from __future__ import annotations

import math
import zlib
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray
from tifffile import TIFF

from projcal.scan.formats.layout import DamagedError
from projcal.scan.limits import MAX_PIXELS

if TYPE_CHECKING:
    from tifffile import TiffPage

_UNCOMPRESSED, _DEFLATE = 1, (8, 32946)
# The most that each method can shrink data: none, LZW, deflate (two codes), PackBits, LZMA, Zstandard.
_MAX_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64, 34925: 8192, 50000: 32768}
_HORIZONTAL = 2  # the predictor for whole numbers
_STRIP_COUNTS, _TILE_COUNTS = 279, 325


def sample_bits(page: TiffPage) -> int:
    return page.bitspersample if isinstance(page.bitspersample, int) else 8


def mend_table(page: TiffPage, size: int) -> None:
    """Put right, in the page, what follows from the rest of its header."""
    planes, _, rows, _, _ = page.shaped
    offsets = page.dataoffsets
    if not page.is_tiled and len(offsets) == planes:
        page.rowsperstrip = rows
    if page.compression == _UNCOMPRESSED and not page.is_subsampled:
        page.databytecounts = tuple(_segment_bytes(page, index) for index in range(len(offsets)))
    elif _STRIP_COUNTS not in page.tags and _TILE_COUNTS not in page.tags:
        ends = dict(pairwise([*sorted(set(offsets)), size]))
        page.databytecounts = tuple(ends[offset] - offset for offset in offsets)


def check_held(page: TiffPage, size: int) -> None:
    """Refuse a page whose pixels cannot all be in a file of this size."""
    planes, _, rows, columns, samples = page.shaped
    offsets, counts = page.dataoffsets, page.databytecounts
    needed = rows * columns * planes * samples * sample_bits(page) // 8
    most = min(sum(counts), size) * _MAX_RATIO.get(page.compression, math.inf)
    overhanging = [index for index, span in enumerate(zip(offsets, counts, strict=False)) if sum(span) > size]
    if (
        needed > most
        or min(len(offsets), len(counts)) < math.prod(page.chunked)
        or math.prod(page.chunks) > 4 * MAX_PIXELS
        or (overhanging and (len(overhanging) > 1 or not _is_whole(page, overhanging[0])))
    ):
        raise DamagedError(f"is truncated: its header claims {columns} × {rows} pixels, more than it holds")
    if not all(counts) or not all(offsets):
        raise DamagedError("has a strip or tile without data")


def _is_whole(page: TiffPage, index: int) -> bool:
    """Whether a segment's count is only overstated. Lossy methods would make up what was cut off."""
    if page.compression == _UNCOMPRESSED or page.compression not in _MAX_RATIO:
        return False
    try:
        decode_segment(page, index)
    except (ValueError, RuntimeError, zlib.error, DamagedError):
        return False
    return True


def _segment_bytes(page: TiffPage, index: int) -> int:
    _, _, rows, columns, samples = page.shaped
    if page.is_tiled:
        height, columns = page.tilelength, page.tilewidth
    else:
        top = index % math.ceil(rows / page.rowsperstrip) * page.rowsperstrip
        height = min(page.rowsperstrip, rows - top)
    return height * math.ceil(columns * samples * sample_bits(page) / 8)


def decode_segment(page: TiffPage, index: int) -> tuple[NDArray[Any], tuple[int, int, int]]:
    """Its samples as (rows, columns, samples), and its plane, top and left."""
    file, offset = page.parent.filehandle, page.dataoffsets[index]
    file.seek(offset)
    data = file.read(max(0, min(page.databytecounts[index], file.size - offset)))
    try:
        segment, place, _ = page.decode(data, index, jpegtables=page.jpegtables)
    except RuntimeError:
        if page.compression not in _DEFLATE:
            raise
        # Some writers fill the last strip up with rows beyond the image, which the fast decoder refuses.
        segment, place, _ = page.decode(_without_surplus(page, index, data), index)
    assert segment is not None
    plane, _, top, left, _ = place
    if _may_be_padded(page, segment[0]):
        _check_length(page, data, segment[0], top, left)
    return segment[0], (plane, top, left)


def _may_be_padded(page: TiffPage, segment: NDArray[Any]) -> bool:
    """Newer versions of tifffile fill a short segment up with zeros, which a predictor turns into repeats."""
    if page.compression not in _MAX_RATIO or page.is_subsampled or page.fillorder != 1:
        return False
    end = segment[-1, -2:, -1]
    return bool(end[-1] == 0 or end[0] == end[-1] or page.predictor > _HORIZONTAL)


def _check_length(page: TiffPage, data: bytes, segment: NDArray[Any], top: int, left: int) -> None:
    _, _, rows, columns, samples = page.shaped
    height, width = min(len(segment), rows - top), min(segment.shape[1], columns - left)
    needed = height * width * samples * sample_bits(page) // 8
    if len(TIFF.DECOMPRESSORS[page.compression](data)) < needed:
        raise DamagedError("is truncated or damaged (a strip is too short)")


def _without_surplus(page: TiffPage, index: int, data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    wanted = inflater.decompress(data, _segment_bytes(page, index))
    inflater.decompress(inflater.unconsumed_tail, page.nbytes)
    if not inflater.eof:  # only the end of the stream has the checksum
        raise DamagedError("is truncated or damaged (a strip does not end)")
    return zlib.compress(wanted, level=0)
