"""Match the user's list of angles to the views of a scan."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from projcal.errors import InputError
from projcal.files.angles import as_angles
from projcal.scan.folder.ordering import Floats, Order

# An angle in a file name may be rounded to a whole degree, at both ends of a step.
_NAME_TOLERANCE_DEG = 2.0
# Angles that differ by less than this share of a step are the same.
_SAME = 0.1


def match_angles(angles: Any, order: Order) -> tuple[Floats, str, str]:
    """One angle per view, the name of their source, and a note on how they were matched."""
    origin = os.fsdecode(angles) if isinstance(angles, str | os.PathLike) else "angles"
    matched, how = _match(as_angles(angles), order, origin)
    if order.angles_deg is not None:
        views = np.sort(order.views)
        steps = [
            np.abs(_wrapped(np.diff(each[views]))) for each in (matched, order.per_view(order.angles_deg))
        ]
        if np.abs(steps[0] - steps[1]).max() > _NAME_TOLERANCE_DEG:
            raise InputError(
                f"The steps in {origin} contradict the angles in the file names. "
                "List the angles in the order of the files, or leave out --angles."
            )
    return matched, origin, f"Angles: {origin}, {how}."


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _match(values: Floats, order: Order, origin: str) -> tuple[Floats, str]:
    listed, views, files = len(values), order.count, len(order.views)
    if listed == views:
        return values, "one per view"
    steps = _wrapped(np.diff(values))
    step = float(np.median(np.abs(steps))) if steps.size else 0.0
    even = bool(steps.size and np.ptp(steps) < _SAME * step)
    if listed == files:
        if even:
            raise InputError(
                f"{origin} has an even step and one angle per file, but the file numbers have gaps. "
                f"List all {views} views, missing ones too, or number the files without gaps."
            )
        return order.per_view(values[np.argsort(np.argsort(order.views))]), "one per file"
    if listed == views + 1 and abs(_wrapped(values[-1:] - values[0])[0]) < _SAME * step:
        return values[:-1], "without the last, which repeats the first"
    if listed == views - 1 and even and abs(listed * step - 360) < _SAME * step:
        closing = values[0] + np.copysign(360, steps[0])
        return np.append(values, closing), "and the last view is taken to close the turn"
    counts = f"{views} views" + (f" in {files} files" if files != views else "")
    raise InputError(f"{origin} lists {listed} angles, but the scan has {counts}. Give one angle per view.")
