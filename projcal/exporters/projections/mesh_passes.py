"""Bicubic resampling of a picture whose pixels lie anywhere on a smooth mesh, with gaps between tiles."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.projections.two_passes import TAPS

STRIP_PIXELS = 2**15  # tabulated at a time, to stay in the processor's cache


class MeshPasses:
    """Like `TwoPasses`, as two sparse matrices, from where each stored pixel lies in the new picture.

    The first pass goes along each stored row to the new columns, and the second along each of those to the
    new rows. Each interpolates between the pixels' true places, so it bridges a gap instead of closing it.
    Stored rows must cross the new columns at over 45°.
    """

    def __init__(self, new_x: np.ndarray, new_y: np.ndarray, shape: tuple[int, int]) -> None:
        (rows, columns), stored_rows = shape, len(new_x)
        self._shape = shape
        self._first = _along_lines(new_x, columns, is_transposed=False)
        crossings = (self._first @ new_y.reshape(-1)).reshape(stored_rows, columns)
        self._second = _along_lines(np.ascontiguousarray(crossings.T), rows, is_transposed=True)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return (self._second @ (self._first @ image.reshape(-1))).reshape(self._shape)


def _along_lines(places: np.ndarray, count: int, *, is_transposed: bool) -> Any:
    """The matrix that takes each line's pixels, at `places` (lines, n), to the places 0 to `count` - 1.

    The lines are the rows of the flat images that it takes and gives, or their columns if `is_transposed`.
    """
    from scipy.sparse import csr_array

    lines, length = places.shape
    entries = lines * count * len(TAPS)
    index = np.int32 if max(entries, places.size) < 2**31 else np.int64
    shape = (count, lines, len(TAPS)) if is_transposed else (lines, count, len(TAPS))
    taps, weights = np.empty(shape, index), np.empty(shape, np.float32)
    height = max(1, STRIP_PIXELS // count)
    for top in range(0, lines, height):
        strip = slice(top, top + height)
        line = np.arange(lines, dtype=index)[strip, None]
        own_taps, own_weights = _cubic_taps(places[strip], count)
        flat_taps = own_taps * index(lines) + line if is_transposed else own_taps + line * length
        for table, parts in ((taps, flat_taps), (weights, own_weights)):
            by_line = table.swapaxes(0, 1) if is_transposed else table
            np.stack(list(parts), axis=-1, out=by_line[strip])
    starts = np.arange(0, entries + 1, len(TAPS), dtype=index)
    return csr_array((weights.reshape(-1), taps.reshape(-1), starts), (lines * count, places.size))


def _cubic_taps(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Pixels (4, lines, count) and their weights: Hermite's cubic, with the slopes of Catmull and Rom."""
    lines, length = places.shape
    wanted, pixels = np.arange(count, dtype=float), np.arange(length, dtype=float)
    rising = slice(None, None, 1 if places[0, -1] > places[0, 0] else -1)
    positions = np.array([np.interp(wanted, line[rising], pixels[rising]) for line in places])
    before = np.minimum(positions.astype(np.int32), length - 2)
    share = (positions - before).astype(np.float32)
    taps = np.clip(np.add.outer(TAPS, before), 0, length - 1)
    nodes = places.reshape(-1).take(taps + length * np.arange(lines, dtype=np.int32)[:, None])

    span, rest = nodes[2] - nodes[1], 1 - share
    by_first_slope = share * rest * rest * span / (nodes[2] - nodes[0])
    by_second_slope = share * share * rest * span / (nodes[1] - nodes[3])
    by_value = share * share * (3 - 2 * share)
    weights = [-by_first_slope, 1 - by_value - by_second_slope, by_value + by_first_slope, by_second_slope]
    return taps, np.array(weights)
