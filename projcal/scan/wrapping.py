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
SEAM_PLACES = 16  # on each side of the seam; a picture that runs across it has values there
EDGE_PLACES = 64  # neighbours across the edge of a bead differ by less
NOISE_PLACES = 1  # and neighbours that differ only by noise, by less than this
LEAST_PAIRS = 20  # of neighbours across the seam; fewer may be broken pixels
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
    if not any(map(_reaches_both_ends, images)):
        return Wrap(stored)
    turn, least = _turn(stored), int(np.iinfo(stored).min)
    pictures = np.array(images, np.int64) - least
    smooth = _median_of_nine(pictures)
    edges, noise = _crossings(smooth, turn, EDGE_PLACES), _crossings(pictures, turn, NOISE_PLACES)
    usual_step = np.median(np.abs(_shortest(np.diff(smooth[:, ::8, ::2]), turn)))
    if max(edges[0], noise[0]) < LEAST_PAIRS or usual_step > SMOOTH_PLACES * turn / PLACES:
        return Wrap(stored)
    reached = np.bincount(smooth[~_is_mark(smooth, turn)] * PLACES // turn, minlength=PLACES) > 0
    reached |= np.roll(noise >= LEAST_PAIRS, -1) | ((edges > 0) & np.roll(edges > 0, -1))
    start, end = (least + place * turn // PLACES for place in _longest_free_run(reached))
    if end - start < LEAST_FREE_PLACES * turn // PLACES:
        return Wrap(stored, None, (_beyond_repair(stored),) if noise[0] >= LEAST_PAIRS else ())
    lowest = _lowest(start, end, turn)
    said = (
        f"The counts have wrapped round the ends of their type, {stored}. They are read as numbers from "
        f"{lowest} to {lowest + turn - 1}. Save the scan in a type that holds them."
    )
    return Wrap(stored, lowest, (warning("wrapped-counts", said),))


def _reaches_both_ends(image: NDArray[Any]) -> bool:
    """The quick test, which nearly every scan fails."""
    limits, near = np.iinfo(image.dtype), SEAM_PLACES * _turn(image.dtype) // PLACES
    if image.max() < limits.max - near or image.min() > limits.min + near:
        return False
    at_top = np.count_nonzero(image >= limits.max - near) - np.count_nonzero(image > limits.max - MARKS)
    return bool(at_top and np.any((image <= limits.min + near) & (image > limits.min)))


def _median_of_nine(pictures: NDArray[np.int64]) -> NDArray[np.int64]:
    """The pictures without broken pixels and lines. A median makes up no value between the two ends."""
    for _ in range(2):
        above, own, below = pictures[:, :-2], pictures[:, 1:-1], pictures[:, 2:]
        middle = np.maximum(np.minimum(above, own), np.minimum(np.maximum(above, own), below))
        pictures = middle.swapaxes(1, 2)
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


def _lowest(free_start: int, free_end: int, turn: int) -> int:
    """Counts are positive, or reach only a little below zero, where a dark was subtracted."""
    if free_start <= 0 <= free_end:
        return 0
    middle, below_zero, above_zero = (free_start + free_end) // 2 % turn, -free_end % turn, free_start % turn
    return middle - turn if 4 * below_zero < above_zero else middle


def _beyond_repair(stored: np.dtype[Any]) -> Finding:
    return doubt(
        "wrapped-counts",
        f"The counts have wrapped round the ends of their type, {stored}, and span more than it holds, so "
        "that cannot be undone. Save the scan in a wider type, or expose it less.",
    )
