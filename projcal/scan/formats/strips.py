"""The strips or tiles of a TIFF page. Writers are sloppy with their table, and readers forgive it."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import PREDICTOR, TIFF, TiffPage

from projcal.scan.formats.layout import DamagedError
from projcal.scan.limits import MAX_PIXELS

# The most that each method can shrink data: none, LZW, deflate (two codes), PackBits, LZMA, Zstandard.
_MAX_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64, 34925: 8192, 50000: 32768}


def sample_bits(page: TiffPage) -> int:
    return page.bitspersample if isinstance(page.bitspersample, int) else 8


class Strips:
    """`spans` are the start and length of each, and `grid` counts them by plane, down and across."""

    def __init__(self, page: TiffPage) -> None:
        self._page, self._file = page, page.parent.filehandle
        planes, _, rows, columns, samples = page.shaped
        offsets, counts = page.dataoffsets, page.databytecounts
        if page.is_tiled:
            self.shape = page.tilelength, page.tilewidth
        else:
            self.shape = rows if len(offsets) == planes else page.rowsperstrip, columns
        self.grid = planes, math.ceil(rows / self.shape[0]), math.ceil(columns / self.shape[1])
        self._row_bytes = math.ceil(self.shape[1] * samples * sample_bits(page) / 8)
        if page.compression == 1 and not page.is_subsampled:
            heights = (self.shape[0] if page.is_tiled else self._rows_in(at) for at in range(len(offsets)))
            counts = tuple(height * self._row_bytes for height in heights)
        elif "StripByteCounts" not in page.tags and "TileByteCounts" not in page.tags:
            ends = dict(pairwise([*sorted(set(offsets)), self._file.size]))
            counts = tuple(ends[offset] - offset for offset in offsets)
        self.spans = list(zip(offsets, counts, strict=False))
        # Whether a strip, once decompressed, is rows of whole samples.
        self.hold_rows = (
            page.compression in _MAX_RATIO
            and page.dtype is not None
            and page.bitspersample == 8 * page.dtype.itemsize
            and page.fillorder == 1
            and page.predictor <= PREDICTOR.FLOATINGPOINT
            and not page.is_subsampled
        )

    def check(self) -> None:
        """Refuse a page whose pixels cannot all be in its file."""
        page, size = self._page, self._file.size
        most = min(sum(count for _, count in self.spans), size) * _MAX_RATIO.get(page.compression, math.inf)
        overhanging = [index for index, span in enumerate(self.spans) if sum(span) > size]
        if (
            page.size * sample_bits(page) // 8 > most
            or len(self.spans) < math.prod(self.grid)
            or math.prod(self.shape) > 4 * MAX_PIXELS
            or len(overhanging) > (page.compression != 1 and self.hold_rows)
        ):
            sides = f"{page.imagewidth} × {page.imagelength}"
            raise DamagedError(f"is truncated: its header claims {sides} pixels, more than it holds")
        if not all(map(all, self.spans)):
            raise DamagedError("has a strip or tile without data")
        for index in overhanging:  # if it decodes, its count is only overstated
            self.decode(index)

    def decode(self, index: int) -> NDArray[Any]:
        """Its samples as (rows, columns, samples). Tiles may reach beyond the image's right edge."""
        page, (offset, count), rows = self._page, self.spans[index], self._rows_in(index)
        self._file.seek(offset)
        data = self._file.read(max(0, min(count, self._file.size - offset)))
        if not self.hold_rows:
            segment: Any = page.decode(data, index, jpegtables=page.jpegtables)[0]
            return segment[0, :rows]
        # TiffPage.decode trusts RowsPerStrip, refuses rows beyond the image, and may pad a strip that is cut.
        data = TIFF.DECOMPRESSORS[page.compression](data, out=self.shape[0] * self._row_bytes)
        if len(data) < rows * self._row_bytes:
            raise DamagedError("is truncated or damaged (a strip is too short)")
        order = "=" if page.predictor == PREDICTOR.FLOATINGPOINT else page.parent.byteorder
        stored = np.dtype(page.dtype).newbyteorder(order)
        samples = np.frombuffer(data, stored, rows * self._row_bytes // stored.itemsize)
        samples = samples.reshape(rows, self.shape[1], -1).astype(page.dtype, copy=False)
        return TIFF.UNPREDICTORS[page.predictor](samples, axis=-2)

    def _rows_in(self, index: int) -> int:
        top = index // self.grid[2] % self.grid[1] * self.shape[0]
        return min(self.shape[0], self._page.imagelength - top)
