"""Bicubic resampling of many pictures under one homography that turns them only a little."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from projcal.exporters.projections.pieces import Piece, ViewSource

TAPS = np.arange(-1, 3, dtype=np.int32)  # the pixels that a cubic reads, from the one before the position
STRIP_PIXELS = 2**17  # at a time: few enough for the processor's cache, and enough that threads seldom wait

Positions = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of new rows (n, 1) and columns (m,)


class TwoPasses:
    """A new column is a straight line in the stored picture.

    The first pass interpolates along each stored row to where those lines cross it, and the second along
    each line to its new pixels. Its table is larger than the processor's cache, so each strip of it serves
    several views in turn.
    """

    def __init__(self, homography: np.ndarray, stored_shape: tuple[int, int], shape: tuple[int, int]) -> None:
        downwards = homography[:, 1]

        def tops(columns: np.ndarray) -> np.ndarray:
            return homography @ [columns, 0 * columns, 1 + 0 * columns]

        def along_rows(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            by_x, by_y, constant = np.cross(tops(columns).T, downwards).T  # each line's equation
            return rows * (-by_y / by_x) - constant / by_x

        def along_lines(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            _, y, depth = tops(columns)
            return (y + rows * downwards[1]) / (depth + rows * downwards[2])

        between = stored_shape[0], shape[1]
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(_Pass, along_rows, stored_shape, between, axis=1)
            second = pool.submit(_Pass, along_lines, between, shape, axis=0)
        self._first, self._second = first.result(), second.result()
        self._of_thread = threading.local()

    def pieces(self, take: ViewSource, views: Sequence[int]) -> Iterator[Piece]:
        between = self._room_between(len(views))
        for view, new in zip(views, between, strict=True):
            given = take(view).reshape(-1)
            for rows, strip in self._first.strips:
                strip.fill(new[rows].reshape(-1), given)
        for rows, strip in self._second.strips:
            new = np.empty((rows.stop - rows.start, self._second.shape[1]), np.float32)
            for view, given in zip(views, between, strict=True):
                strip.fill(new.reshape(-1), given.reshape(-1))
                yield Piece(view, new, rows)

    def _room_between(self, views: int) -> np.ndarray:
        """Each thread keeps its array, since the system takes time to hand out fresh memory."""
        if len(getattr(self._of_thread, "between", ())) < views:
            self._of_thread.between = np.empty((views, *self._first.shape), np.float32)
        return self._of_thread.between[:views]


class _Pass:
    """Interpolates along one `axis` of a picture of the shape `given`, at `positions` on that axis."""

    def __init__(
        self, positions: Positions, given: tuple[int, int], shape: tuple[int, int], axis: int
    ) -> None:
        self.shape, (rows, columns) = shape, shape
        self.strips: list[tuple[slice, _Strip]] = []
        height = max(1, STRIP_PIXELS // columns)
        for top in range(0, rows, height):
            bottom = min(top + height, rows)
            with_margins = np.arange(top + TAPS[0], bottom + TAPS[-1])[:, None]
            places = positions(with_margins, np.arange(columns))
            strip = _Strip(places, with_margins if axis else np.arange(columns), given, axis)
            self.strips.append((slice(top, bottom), strip))


class _Strip:
    """Some rows of a pass, as flat arrays. `places` on the given `lines` has 1 more row above and 2 below.

    To fetch pixels costs more than to combine them. Where new pixels are about as large as the given
    ones, neighbours share their taps, so each fetches only the pixel before it. Only at a break, where a
    given pixel is skipped or comes twice or a line ends, all four are fetched.
    """

    def __init__(self, places: np.ndarray, lines: np.ndarray, given: tuple[int, int], axis: int) -> None:
        columns, strides = places.shape[1], (given[1], 1)
        self._step = step = 1 if axis else columns  # to the next new pixel on a line
        is_mirrored = np.diff(places[:2, :2], axis=axis).sum() < 0
        direction, before = (-1, np.ceil(places)) if is_mirrored else (1, np.floor(places))
        own = slice(columns, -2 * columns)
        with_neighbours = slice(columns - step, places.size - 2 * columns + 2 * step)

        self._fractions = np.abs((places - before).astype(np.float32).reshape(-1)[own])
        self._bows = self._fractions * (self._fractions - 1) / 2
        before = before.astype(np.intp).reshape(-1)[with_neighbours]
        starts = np.broadcast_to(lines * strides[1 - axis], places.shape).reshape(-1)[with_neighbours]
        self._fetched = starts + before.clip(0, given[axis] - 1) * strides[axis]

        is_odd = (before[step:] - before[:-step] != direction) | (starts[step:] != starts[:-step])
        self._breaks = np.flatnonzero(is_odd[: -2 * step] | is_odd[step:-step] | is_odd[2 * step :])
        taps = before[self._breaks + step] + direction * TAPS[:, None]
        self._break_taps = starts[self._breaks + step] + taps.clip(0, given[axis] - 1) * strides[axis]
        self._at_breaks = self._fractions[self._breaks], self._bows[self._breaks]

    def fill(self, new: np.ndarray, given: np.ndarray) -> None:
        nodes = given.take(self._fetched, mode="wrap")  # the quickest mode; none lies outside
        _cubic(nodes, self._step, self._fractions, self._bows, out=new)
        new[self._breaks] = _cubic(given.take(self._break_taps), 1, *self._at_breaks)[0]


def _cubic(
    nodes: np.ndarray, step: int, fractions: np.ndarray, bows: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """Catmull and Rom's cubic, which scikit-image uses too, through `nodes` that are `step` apart.

    At the fraction t past a node it is node + t slope + t (t - 1) / 2 bend, where the bend goes linearly
    from that node's to the next one's. `bows` is t (t - 1) / 2.
    """
    slopes = nodes[step:] - nodes[:-step]
    bends = slopes[step:] - slopes[:-step]
    total = np.subtract(bends[step:], bends[:-step], out=out)
    total *= fractions
    total += bends[:-step]
    total *= bows
    slopes = slopes[step:-step]
    slopes *= fractions
    total += slopes
    total += nodes[step : -2 * step]
    return total
