"""From the numbers in a series' names to views, and to angles where the names hold them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.scan.folder.series import NameField, Series
from projcal.scan.limits import check_view_count

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# Rounding moves a number by half of its last digit; the fitted line is a little off too.
_ROUNDING = 0.65
# Below this share of filled places, regular gaps are more likely rounded angles than lost files.
_MOSTLY_FILLED = 0.9
# Smaller rounded steps look like a count with gaps, unless they add up to one turn.
_CLEAR_STEP = 3
# Across larger steps, as in golden-angle order, markers cannot be followed without the angles.
_LARGE_STEP_DEG = 45
# An order such as the golden angle's spreads its views over an arc within these bounds.
_ARC_DEG = (90, 361)
# A pause this many times as long as the usual one may be a lost frame.
_LONG_PAUSE = 1.75
# Angles rounded more coarsely move a marker by a visible part of a pixel.
_COARSE_DEG = 0.05


@dataclass
class Order:
    """Which view each file is. `views` follows the order of the series' names."""

    views: Integers
    stride: int = 1  # of the file numbers from one view to the next; 0 where they are no count
    angles_deg: Floats | None = None  # one per file
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pause: str = ""  # a warning about the times in the names

    def __post_init__(self) -> None:
        self.count = int(self.views.max()) + 1

    def per_view(self, values: Floats, usable: NDArray[np.bool_] | None = None) -> Floats:
        """Spread one value per file over all views. Missing views get values in between."""
        order = np.argsort(self.views)
        order = order if usable is None else order[usable[order]]
        known, angles = self.views[order], values[order]
        spread = np.interp(np.arange(self.count), known, np.unwrap(angles, period=360))
        spread[known] = angles
        return spread


def order_series(series: Series, *, angles_given: bool) -> Order:
    """Refuses names that leave the order or the spacing in doubt."""
    check_view_count(len(series.names), series.pattern)
    fields = series.fields
    if len(series.names) == 1:
        return Order(np.zeros(1, np.int64))
    if series.times and not fields:
        return _by_time(series, series.times.seconds)
    if len(series.parts[0]) == 1 and not series.parts[0][0]:
        raise InputError(
            f"The names of {series.pattern} tell no order, and the files state no distinct instance numbers. "
            "Rename them with one running number."
        )
    if not any(field.unique for field in fields):
        units = fields[0].units if fields else [0] * len(series.names)
        twice = Counter(units).most_common(1)[0][0]
        first, second = [name for name, unit in zip(series.names, units, strict=True) if unit == twice][:2]
        raise InputError(f"{first} and {second} have the same number. Move one out, or give a pattern.")
    order = (
        _by_one(series, fields[0], angles_given)
        if len(fields) == 1
        else _by_many(series, fields, angles_given)
    )
    check_view_count(order.count, f"By its numbering, {series.pattern}")
    return order


def _by_time(series: Series, seconds: list[float]) -> Order:
    # Names of one second differ in its fraction, and that sorts as text.
    ranks = sorted(range(len(seconds)), key=lambda file: (seconds[file], series.names[file]))
    order = Order(np.argsort(ranks), stride=0, notes=["The order is that of the times in the names."])
    pauses = np.diff(np.array(seconds)[ranks])
    rounding = float(all(second % 1 == 0 for second in seconds))
    for view in np.flatnonzero(pauses > _LONG_PAUSE * np.median(pauses) + rounding)[:1].tolist():
        order.pause = (
            f"{pauses[view]:.3g} s pass before {series.names[ranks[view + 1]]}, where "
            f"{np.median(pauses):.3g} s are usual. If a frame was lost there, number the files with a gap, "
            "or give --angles."
        )
    return order


def _offsets(number: NameField) -> Integers:
    """The values above the least. Prefixes and time stamps can exceed 64 bits."""
    least = min(number.units)
    return np.array([min(unit - least, 2**62) for unit in number.units], np.int64)


def _degrees(number: NameField) -> Floats:
    return np.array(number.units, float) / 10.0**number.decimals


def _stride(values: Integers) -> int | None:
    """The step, if it is the commonest difference and divides all others."""
    steps, counts = np.unique(np.diff(np.sort(values)), return_counts=True)
    stride = int(np.gcd.reduce(steps))
    return stride if stride == steps[counts.argmax()] else None


def _line_error(views: Integers, values: Integers | Floats) -> float:
    """How far the values lie from the best straight line over the views."""
    residuals = values - np.polyval(np.polyfit(views, values, 1), views)
    return float(np.ptp(residuals)) / 2


def _rounded_views(values: Integers, may_be_count: bool) -> Integers | None:
    """The views, if the values are an even step rounded to whole units."""
    order = np.argsort(values)
    steps = np.diff(values[order])
    usual = steps[np.abs(steps - np.median(steps)) <= 1]
    if not usual.size:
        return None
    step = usual.mean()
    if step >= _CLEAR_STEP:
        jumps = np.rint(steps / step)
    elif may_be_count and abs(values.max() - 360) > 2 * step:
        return None
    else:
        jumps = np.ones_like(steps)
    views = np.empty_like(values)
    views[order] = np.concatenate([[0], np.cumsum(jumps)])
    return views if jumps.min() >= 1 and _line_error(views, values) <= _ROUNDING else None


def _by_one(series: Series, number: NameField, angles_given: bool) -> Order:
    values = _offsets(number)
    stride = _stride(values)
    filled = stride and len(values) > _MOSTLY_FILLED * (values.max() // stride + 1)
    views = None if filled else _rounded_views(values, not (number.is_angle or number.decimals))
    if views is not None and (stride is None or not np.array_equal(views, values // stride)):
        note = f"The numbers in {series.pattern} are taken as rounded angles of an even step."
        return Order(views, stride=0, notes=[note])
    if stride:
        order = Order(values // stride, stride, angles_deg=_degrees(number) if number.is_angle else None)
        if number.is_angle or number.decimals:
            order.stride = 0
        elif stride > 1:
            order.notes.append(f"The file numbers rise by {stride}; each such step is one view.")
        return order
    order = Order(np.argsort(np.argsort(values)), stride=0)
    if number.is_angle:
        _take_uneven(order, number)
    elif not angles_given:
        raise InputError(
            f"The numbers in {series.pattern} rise unevenly, so they may be angles, times or a count with "
            "gaps. Give one angle per file, in the order of the numbers, with --angles."
        )
    return order


def _by_many(series: Series, fields: list[NameField], angles_given: bool) -> Order:
    angles = [number for number in fields if number.is_angle]
    counters = [n for n in fields if n.unique and not (n.is_angle or n.decimals) and _stride(_offsets(n))]
    counters.sort(key=lambda number: _offsets(number).max())
    unclear = InputError(
        f"The names of {series.pattern} hold several numbers, as in {series.names[-1]}, and their order is "
        "unclear. Rename the files with one running number, or write 'deg' after the angle."
    )
    if len(angles) > 1:
        raise unclear
    if not counters:
        # An angle or a time stamp in several parts.
        if angles and angles[0].unique:
            return _by_one(series, angles[0], angles_given)
        if not angles_given:
            raise unclear
        return Order(np.arange(len(series.names)), stride=0)
    order = _by_one(series, counters[0], angles_given)
    ranks = np.argsort(order.views)
    others = [number for number in fields if number is not counters[0]]
    rows = [[number.units[file] for number in others] for file in ranks]
    if angles:
        if not _take_even(order, angles[0]):
            _take_uneven(order, angles[0])
    elif rows in (sorted(rows), sorted(rows, reverse=True)) or angles_given:
        order.notes.append(f"Of the numbers in {series.names[-1]}, only the running one is used.")
    elif any(n.unique and not (_take_even(order, n) or _take_folded(order, n)) for n in others):
        raise unclear
    return order


def _take_folded(order: Order, number: NameField) -> bool:
    """Whether the number is an angle that rises evenly but is folded back into an arc, such as 180°."""
    ranks = np.argsort(order.views)
    steps = np.diff(_degrees(number)[ranks])[np.diff(order.views[ranks]) == 1]
    up, down = steps[steps > 0], steps[steps < 0]
    if min(len(up), len(down)) < 2 or not number.decimals:
        return False
    arc, rounding = up.mean() - down.mean(), 4 * _ROUNDING * 10.0**-number.decimals
    is_folded = max(np.ptp(up), np.ptp(down)) <= rounding and np.ptp(_degrees(number)) <= arc + rounding
    if is_folded and _ARC_DEG[0] < arc < _ARC_DEG[1]:
        _take_uneven(order, number)
        return True
    return False


def _take_even(order: Order, number: NameField) -> bool:
    """Whether the number is an angle that rises evenly with the views, but for rounding and whole turns."""
    ranks = np.argsort(order.views)
    views, degrees = order.views[ranks], _degrees(number)[ranks]
    # Unwrapping alone fails where a gap hides more than half a turn.
    steps = (np.diff(degrees) + 180) % 360 - 180
    expected = np.median(steps[np.diff(views) == 1]) * np.diff(views) if 1 in np.diff(views) else steps
    turned = degrees[0] + np.concatenate([[0], np.cumsum(steps + 360 * np.rint((expected - steps) / 360))])
    error = _line_error(views, turned) * 10.0**number.decimals
    if error > _ROUNDING:
        return False
    step, start = np.polyfit(views, turned, 1)
    if error < 1e-6 and number.is_angle:
        order.angles_deg = _degrees(number)
    elif abs(step) > _LARGE_STEP_DEG:
        order.angles_deg = _degrees(number)
        order.angles_deg[ranks] += start + step * views - turned
    elif number.is_angle:
        order.notes.append("The angles in the file names are an even step, rounded; the step is fitted.")
    return True


def _take_uneven(order: Order, number: NameField) -> None:
    order.angles_deg = _degrees(number)
    if (resolution := 10.0**-number.decimals) > _COARSE_DEG:
        order.warnings.append(
            f"The file names give uneven angles to {resolution:g}° only. If they are rounded, give --angles."
        )
