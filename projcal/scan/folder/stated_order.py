"""The order of a series whose files state their own place in it, as DICOM's do."""

from __future__ import annotations

from collections import Counter

import numpy as np

from projcal.errors import InputError
from projcal.scan.folder.ordering import Order, order_series
from projcal.scan.folder.series import Series
from projcal.scan.formats.content import FileContent
from projcal.scan.limits import check_view_count


def order_files(series: Series, contents: list[FileContent], *, angles_given: bool) -> Order:
    """By the numbers in the files, unless the names say the same or the files have none."""
    _refuse_mixed_series(series, contents)
    readable = np.array([content.frames[0].layout is not None for content in contents])
    numbers = [content.number for content, sound in zip(contents, readable, strict=True) if sound]
    if len(numbers) < 2 or None in numbers or len(set(numbers)) < len(numbers):
        return order_series(series, angles_given=angles_given)
    stated = np.array(numbers, np.int64) - np.min(np.array(numbers))
    stride = int(np.gcd.reduce(stated))
    stated //= stride
    check_view_count(int(stated.max()) + 1, f"By its instance numbers, {series.pattern}")
    try:
        named = order_series(series, angles_given=angles_given)
        is_same_order = np.array_equal(np.argsort(named.views[readable]), np.argsort(stated))
        if is_same_order and np.ptp(named.views[readable]) >= stated.max():
            return named
    except InputError:
        pass
    # A damaged file has left a gap, unless it was the first or the last.
    views = np.empty(len(contents), np.int64)
    views[readable] = stated
    views[~readable] = np.setdiff1d(np.arange(stated.max() + len(contents)), stated)[: np.sum(~readable)]
    return Order(views, stride, notes=["The order is that of the instance numbers in the files."])


def _refuse_mixed_series(series: Series, contents: list[FileContent]) -> None:
    sizes = Counter(content.series for content in contents if content.series)
    # Some converters give each file a series of its own.
    firsts = {content.series: name for content, name in zip(contents[::-1], series.names[::-1], strict=True)}
    several = [f"{size} files from {firsts[key]} on" for key, size in sizes.most_common(2) if size > 1]
    if len(several) > 1:
        raise InputError(
            f"{series.pattern} holds more than one DICOM series: {', and '.join(several)}. "
            "Put each series into a folder of its own, or give a pattern."
        )
