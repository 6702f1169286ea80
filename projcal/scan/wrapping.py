"""Counts that did not fit their integer type and wrapped round, such as 45000 saved as int16.

The values of such a type lie on a circle. Where a smooth picture runs across the seam between the largest
and the least number, the circle is cut at another place instead: one that the picture does not reach.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.findings import Finding, doubt, warning
from projcal.scan.formats.frames import Frames
from projcal.scan.formats.layout import FrameError

PLACES = 256  # the circle is judged in this many parts
EDGE_PLACES = 64  # neighbours across the edge of a bead differ by less
NOISE_PLACES = 1  # and neighbours that differ only by noise, by less than this
LEAST_PAIRS = 20  # of neighbours across the seam; fewer may be broken pixels
SLOPE_SHARE = 0.5  # of a step, which the two steps beside it reach together on any smooth slope
CLEAR_MAJORITY = 4
ONE_LINE_SHARE = 2 / 3  # of the pairs; an upright cylinder has half of them at each of its edges
LEAST_FREE_PLACES = 8
SMOOTH_PLACES = 8  # the usual step between neighbours in anything but noise
MARKS = 2  # detectors mark gaps and broken pixels with the largest two numbers, or with the least


@dataclass(frozen=True)
class Wrap:
    """How stored values become counts: each is moved by whole turns of its type to `lowest` or above."""

    stored: np.dtype[Any]
    lowest: int | None = None  # None where nothing wrapped
    findings: tuple[Finding, ...] = ()

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.lowest is None:
            return self.stored
        return np.dtype(f"u{self.stored.itemsize}" if self.lowest == 0 else f"i{2 * self.stored.itemsize}")

    def undone(self, image: NDArray[Any]) -> NDArray[Any]:
        if self.lowest is None or image.dtype != self.stored:
            return image
        if self.lowest == 0:
            return image.view(self.dtype)
        return (image.astype(self.dtype) - self.lowest) % _turn(self.stored) + self.lowest


def _turn(stored: np.dtype[Any]) -> int:
    return 1 << 8 * stored.itemsize


def find_wrap(frames: Frames) -> Wrap:
    """From two views. In 8 unsigned bits, captions and borders look too much like a wrap."""
    stored = frames.dtype
    if stored.name not in ("int8", "int16", "uint16", "int32", "uint32") or min(frames.shape) < 8:
        return Wrap(stored)
    images, glance = [], frames.uncounted()
    for view in (frames.views[len(frames.views) // 8], frames.views[len(frames.views) * 3 // 8]):
        with suppress(FrameError):
            images += glance.read(view, None)
    evidence = [_pairs_across_seam(image) for image in images]
    on_slopes, against_slopes, in_noise = np.sum([(0, 0, 0), *evidence], axis=0)
    if on_slopes < max(LEAST_PAIRS, CLEAR_MAJORITY * against_slopes) and in_noise < LEAST_PAIRS:
        return Wrap(stored)
    return _cut_elsewhere(np.array(images))


def _pairs_across_seam(image: NDArray[Any]) -> tuple[int, int, int]:
    """Neighbours in a row at opposite ends of the type: how many go on a slope, turn it, or differ by noise.

    At a sharp edge of full contrast, the short way round the circle runs against the slope beside it.
    """
    limits, turn = np.iinfo(image.dtype), _turn(image.dtype)
    near = EDGE_PLACES * turn // PLACES
    if image.max() <= limits.max - near or image.min() >= limits.min + near:
        return 0, 0, 0
    high, low = image > limits.max - near, image < limits.min + near
    jumps = np.flatnonzero((high[:, 1:-2] & low[:, 2:-1]) | (low[:, 1:-2] & high[:, 2:-1]))
    rows, columns = np.divmod(jumps, image.shape[1] - 3)
    four = image[rows, columns + np.arange(4)[:, None]].astype(np.int64) - limits.min
    four = four[:, ~_is_mark(four[1:3], turn).any(axis=0) & ~_in_a_line(columns)]
    before, across, after = _shortest(np.diff(four, axis=0), turn)
    is_lone = (np.abs(np.diff(four, axis=0))[[0, 2]] > turn // 2).any(axis=0)  # as a broken pixel is
    slope = (before + after)[~is_lone] / across[~is_lone]
    noise = NOISE_PLACES * turn // PLACES
    is_clipped = np.count_nonzero(image == limits.max) > np.count_nonzero(image > limits.max - noise // 8) / 2
    in_noise = 0 if is_clipped else np.count_nonzero(np.abs(across) <= noise)
    return int(np.sum(slope > SLOPE_SHARE)), int(np.sum(slope < -SLOPE_SHARE / 4)), int(in_noise)


def _in_a_line(columns: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether each pair is in one column with most of the others, as at a dead one beside a collimator."""
    return np.bincount(columns)[columns] > ONE_LINE_SHARE * len(columns)


def _cut_elsewhere(images: NDArray[Any]) -> Wrap:
    stored = images.dtype
    turn, least = _turn(stored), int(np.iinfo(stored).min)
    pictures = images.astype(np.int64) - least
    if least:  # a mark that was made before the counts were taken for signed
        pictures[images == -1] = 0
    smooth = _median_of_nine(pictures, turn)
    if np.median(np.abs(_shortest(np.diff(pictures[:, ::8]), turn))) > SMOOTH_PLACES * turn / PLACES:
        return Wrap(stored)
    edges, noise = _crossings(smooth, turn, EDGE_PLACES), _crossings(pictures, turn, NOISE_PLACES)
    reached = np.bincount(smooth[~_is_mark(smooth, turn)] * PLACES // turn, minlength=PLACES) > 0
    reached |= np.roll(noise >= LEAST_PAIRS, -1) | ((edges > 0) & np.roll(edges > 0, -1))
    reached[[0, -1]] = True
    start, end = (least + place * turn // PLACES for place in _longest_free_run(reached))
    if end - start < LEAST_FREE_PLACES * turn // PLACES:
        return Wrap(stored, None, (_beyond_repair(stored),))
    lowest = _lowest(smooth[~_is_mark(smooth, turn)] + least, start, end, turn)
    said = (
        f"The counts have wrapped round the ends of their type, {stored}. They are read as numbers from "
        f"{lowest} to {lowest + turn - 1}. Save the scan in a type that holds them."
    )
    return Wrap(stored, lowest, (warning("wrapped-counts", said),))


def _median_of_nine(pictures: NDArray[np.int64], turn: int) -> NDArray[np.int64]:
    """The pictures without broken pixels and lines, by a median on the circle."""
    for _ in range(2):
        own = pictures[:, 1:-1]
        up, down = _shortest(pictures[:, :-2] - own, turn), _shortest(pictures[:, 2:] - own, turn)
        pictures = ((own + np.clip(0, np.minimum(up, down), np.maximum(up, down))) % turn).swapaxes(1, 2)
    return pictures


def _is_mark(values: NDArray[np.int64], turn: int) -> NDArray[np.bool_]:
    return (values == 0) | (values >= turn - MARKS)


def _shortest(steps: NDArray[np.int64], turn: int) -> NDArray[np.int64]:
    return (steps + turn // 2) % turn - turn // 2


def _crossings(pictures: NDArray[np.int64], turn: int, most_places: int) -> NDArray[np.int64]:
    """For the start of each place, how many pairs of similar neighbours lie on either side of it."""
    changes = np.zeros(2 * PLACES + 1, np.int64)
    for first, second in ((pictures[:, 1:], pictures[:, :-1]), (pictures[..., 1:], pictures[..., :-1])):
        steps = _shortest(second - first, turn)
        similar = (
            (np.abs(steps) <= most_places * turn // PLACES) & ~_is_mark(first, turn) & ~_is_mark(second, turn)
        )
        low = np.where(steps > 0, first, second)[similar]
        for ends, sign in ((low, 1), (low + np.abs(steps[similar]), -1)):
            changes += sign * np.bincount(ends * PLACES // turn + 1, minlength=len(changes))
    return np.cumsum(changes)[:-1].reshape(2, PLACES).sum(axis=0)


def _longest_free_run(reached: NDArray[np.bool_]) -> tuple[int, int]:
    """Its first place, and the one after its last."""
    taken = np.flatnonzero(np.r_[True, reached, True])
    longest = np.diff(taken).argmax()
    return int(taken[longest]), int(taken[longest + 1]) - 1


def _lowest(values: NDArray[np.int64], free_start: int, free_end: int, turn: int) -> int:
    """Counts are positive, or reach only a little below zero, where a dark was subtracted."""
    if free_start <= 0 <= free_end:
        return 0
    middle, values = (free_start + free_end) // 2 % turn, values % turn
    below_zero = turn - values.min(initial=turn, where=values >= middle)
    above_zero = values.max(initial=0, where=values < middle)
    return middle - turn if CLEAR_MAJORITY * below_zero < above_zero else middle


def _beyond_repair(stored: np.dtype[Any]) -> Finding:
    return doubt(
        "wrapped-counts",
        f"The counts have wrapped round the ends of their type, {stored}, and span more than it holds, so "
        "that cannot be undone. Save the scan in a wider type, or expose it less.",
    )
