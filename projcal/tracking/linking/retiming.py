"""The place in the motion at which the orbits meet a view's spots, where the even step fails."""

from __future__ import annotations

from math import ceil

import numpy as np
from scipy.spatial import KDTree

from projcal.geometry.detector import inside_frame
from projcal.tracking.linking.orbits import Orbits

WITNESSES = 2  # one orbit meets some spot at some angle by chance
MIN_SHARE_MET = 0.6  # of the markers in view
MISSING_COST = 0.3  # of a marker that is in view and meets no spot; one that meets its spot gains 1
AS_GOOD = 0.75  # of the best score. A symmetric phantom fits several angles alike, and the nearest one counts
LEAST_SPACING_RAD, SWAPPED_SHARE = np.radians(8), 0.3  # of the markers, since some may not have been found
LEAP_STEPS, MOST_LEAPS = 1.5, 3  # repeated frames are off by one step; a stage pauses only a few times
MOST_TRIALS, FINE_TRIALS = 1440, 21


def best_position(
    orbits: Orbits, radius: np.ndarray, xy: np.ndarray, near: float, shape: tuple[int, int], witnesses: int
) -> float | None:
    """Within half a turn of the position `near`, for a view with spots at `xy` (n, 2). None if none fits."""
    if len(xy) < witnesses:
        return None
    tree, turn = KDTree(xy), 2 * np.pi / abs(orbits.rate)

    def tried(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each, and whether enough markers meet a spot."""
        predicted, _ = orbits.predict(positions)
        in_view = inside_frame(predicted, shape, radius)
        misses = np.minimum(tree.query(predicted, distance_upper_bound=radius.max())[0] / radius, 1)
        met = (in_view & (misses < 1)).sum(axis=1)
        scores = np.sum(in_view * ((1 + MISSING_COST) * (1 - misses**2) - MISSING_COST), axis=1)
        return scores, met >= np.maximum(witnesses, MIN_SHARE_MET * in_view.sum(axis=1))

    count = min(ceil(4 * np.pi * np.max(orbits.sweep() / radius)) + 1, MOST_TRIALS)
    offsets = turn / count * np.arange(-(count // 2), count // 2 + 1)
    scores, enough = tried(near + offsets)
    peaks = enough & (scores >= np.maximum(np.roll(scores, 1), np.roll(scores, -1)))
    if not peaks.any():
        return None
    good = offsets[peaks & (scores >= scores[peaks].max() - (1 - AS_GOOD) * abs(scores[peaks].max()))]
    fine = near + good[np.argmin(np.abs(good))] + turn / count * np.linspace(-1, 1, FINE_TRIALS)
    return float(fine[np.argmax(tried(fine)[0])])


def retimed(
    orbits: Orbits,
    radius: np.ndarray,
    spots: list[np.ndarray],
    positions: np.ndarray,
    shape: tuple[int, int],
    *,
    witnesses: int = WITNESSES,
) -> np.ndarray:
    """`best_position` for each view's `spots`, in order, or NaN. A delay is expected to last."""
    found, delay = np.full(len(positions), np.nan), 0.0
    for view, (xy, position) in enumerate(zip(spots, positions, strict=True)):
        if (best := best_position(orbits, radius, xy, position + delay, shape, witnesses)) is not None:
            found[view], delay = best, best - position
    return found


def is_aliased(orbits: Orbits, radius: np.ndarray, even: np.ndarray, found: np.ndarray) -> bool:
    """Whether the `found` positions often leap or turn back, or leap from each marker to the next.

    On a ring of evenly spaced markers such a leap changes no picture, so any rate would fit.
    """
    gaps, steps = np.diff(even), np.abs(np.diff(found))
    usual = np.median(steps[gaps > 0] / gaps[gaps > 0])
    jumps, least = steps - gaps * usual, LEAST_SPACING_RAD / abs(orbits.rate)
    leaps = np.count_nonzero(np.abs(jumps) > max(least, LEAP_STEPS * usual * gaps[gaps > 0].min()))
    reversals = np.count_nonzero(np.diff(np.sign(np.diff(found)[steps > usual / 2])))
    if max(leaps, reversals) > MOST_LEAPS:
        return True
    (here,), _ = orbits.predict(found[:1])
    there, _ = orbits.predict(found[0] + jumps[np.abs(jumps) > least])
    apart = np.linalg.norm(there[:, :, None] - here, axis=3) + np.diag(np.full(len(here), np.inf))
    swapped = (apart < radius / 2).any(axis=2).sum(axis=1)
    return bool((swapped > max(WITNESSES, SWAPPED_SHARE * len(here))).any())


def filled_in(positions: np.ndarray, known: np.ndarray, true: np.ndarray) -> np.ndarray:
    """`positions`, as far off as the rising `known` ones next to them are from the `true` ones, or NaN."""
    is_found = np.isfinite(true)
    if not is_found.any():
        return positions
    return positions + np.interp(positions, known[is_found], (true - known)[is_found])
