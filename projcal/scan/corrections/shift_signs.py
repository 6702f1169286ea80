"""Which way stated shifts go, where their format does not define it.

Views that should look alike are compared with the shifts applied, reversed and left out. It is enough to
compare their profiles: the mean of each column for x, and of each row for y.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from projcal.findings import Finding, note, warning
from projcal.sampling import spread
from projcal.scan.formats.content import Shifts
from projcal.scan.formats.layout import FrameError

Floats = NDArray[np.float64]
Comparison = dict[int, float]  # weights of views whose weighted sum should vanish

NOTABLE_PX = 0.02  # smaller shifts cost less than the interpolation does
_FACTORS = (1, -1, 0)
_COMPARISONS = 8
_TELLING_PX = 0.3  # where the shifts make less of a difference, interpolation makes more
_CLEARLY_LESS = 0.7  # of the squared differences, and in at least
_MOST = 0.75  # of the comparisons
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # so that interpolation does not win by lowering the noise
_AXES = ("horizontal", "vertical")


def settle_shifts(
    shifts: Shifts, views: list[int], transmission: Callable[[int], NDArray[np.float32]], *, closes_turn: bool
) -> tuple[Floats | None, Finding]:
    """The shifts (views, 2) to apply, if any, and what was done.

    `closes_turn` says that the last view repeats the first.
    """

    @cache
    def profiles(view: int) -> list[Floats]:
        image = np.nan_to_num(transmission(view))
        means = (image.mean(axis, dtype=float) for axis in (0, 1))
        return [np.convolve(own / (own.mean() or 1), _SMOOTHING, "valid") for own in means]

    factors, said, is_open = np.zeros(2), [], False
    for axis, px in enumerate(shifts.px.T):
        if np.abs(px).max() < NOTABLE_PX:
            continue
        tests = () if shifts.sign == "defined" else _tests(px, views, axis, closes_turn)
        shown = next(
            (own for test in tests if (own := _best_factor(test, px, profiles, axis)) is not None), None
        )
        factors[axis] = (shifts.sign != "open") if shown is None else shown
        if shown is None and shifts.sign == "open":
            outcome = "are not applied, since neither the file nor the views tell their sign"
        elif shown == 0:
            outcome = "are not applied, since the views agree better without them"
        else:
            outcome = "are applied" + (", with the sign that the views show" if shown else "")
        is_open |= not factors[axis]
        said.append(f"{_AXES[axis]} shifts of up to {np.abs(px).max():.2g} px, which {outcome}")
    text = f"{shifts.origin} states {'; and '.join(said)}."
    if factors.any():
        text += f" The geometry refers to the shifted views. {shifts.remark}".rstrip()
    if is_open:
        text += " If the volume is blurred, shift the views in the scanner's software."
    finding = (warning if is_open or shifts.remark else note)("stated-shifts", text)
    return shifts.px * factors if factors.any() else None, finding


def _tests(px: Floats, views: list[int], axis: int, closes_turn: bool) -> Iterator[list[Comparison]]:
    """Sets of comparisons, the most telling first."""
    # Turning moves the picture smoothly, so a view is near the mean of its neighbours. That shows jitter.
    known = set(views)
    inner = [view for view in views if view - 1 in known and view + 1 in known]
    inner.sort(key=lambda view: -abs(px[view - 1] - 2 * px[view] + px[view + 1]))
    yield [{view - 1: 1, view: -2, view + 1: 1} for view in inner[:_COMPARISONS]]
    # The other two show a slow drift.
    if closes_turn and {0, len(px) - 1} <= known:
        yield [{0: 1, len(px) - 1: -1}]
    if axis == 1:  # turning keeps matter at its height
        by_shift = np.array(sorted(views, key=px.__getitem__))
        lower = spread(np.arange(len(views) // 2), _COMPARISONS)
        yield [{int(by_shift[at]): 1, int(by_shift[at + len(views) // 2]): -1} for at in lower]


def _best_factor(
    comparisons: list[Comparison], px: Floats, profiles: Callable[[int], list[Floats]], axis: int
) -> int | None:
    """1, -1 or 0 times the stated shifts, if one of these is clearly the best."""
    margin, costs = int(np.abs(px).max()) + 1, []
    for weights in comparisons:
        if abs(sum(weight * px[view] for view, weight in weights.items())) < _TELLING_PX:
            continue
        with suppress(FrameError):
            lines = {view: profiles(view)[axis] for view in weights}
            grid = np.arange(len(next(iter(lines.values()))))
            if len(inside := grid[margin:-margin]) > 1:
                moved = [
                    [
                        weights[view] * np.interp(inside - factor * px[view], grid, lines[view])
                        for view in lines
                    ]
                    for factor in _FACTORS
                ]
                costs.append(np.sum(moved, axis=1).var(axis=1))
    if not costs:
        return None
    totals = np.sum(costs, axis=0)
    best, second, _ = np.argsort(totals)
    wins = np.mean(np.argmin(costs, axis=1) == best)
    return _FACTORS[best] if totals[best] < _CLEARLY_LESS * totals[second] and wins >= _MOST else None
