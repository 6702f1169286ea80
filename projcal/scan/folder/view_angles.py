"""Match the user's list of angles to the views of a scan."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from projcal.errors import InputError
from projcal.files.angles import AngleTable, as_angles, read_angle_table
from projcal.scan.folder.ordering import Floats, Order
from projcal.scan.formats.registry import split_ending

# An angle in a file name may be rounded to a whole degree, at both ends of a step.
_NAME_TOLERANCE_DEG = 2.0
# Angles that differ by less than this share of a step are the same.
_SAME = 0.1


def match_angles(angles: Any, order: Order, name_of: Callable[[int], str]) -> tuple[Floats, str, str]:
    """One angle per view, the name of their source, and a note on how they were matched."""
    origin = Path(os.fsdecode(angles)).name if isinstance(angles, str | os.PathLike) else "angles"
    table = (
        read_angle_table(angles) if isinstance(angles, str | os.PathLike) else AngleTable(as_angles(angles))
    )
    matched, how = _by_names(table, order, name_of) or _match(table, order, origin)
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
    unit = ", taken as radians by their span" * table.is_unit_guessed
    return matched, origin, f"Angles: {origin}, {how}{unit}."


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _by_names(table: AngleTable, order: Order, name_of: Callable[[int], str]) -> tuple[Floats, str] | None:
    """A table that names every file may have any order, and rows for flats and darks too."""
    listed = {
        split_ending(name)[0].lower(): angle for name, angle in zip(table.files, table.degrees, strict=False)
    }
    names = [split_ending(name_of(view))[0].lower() for view in order.views.tolist()] if listed else []
    if (
        not listed
        or len(listed) < len(table.degrees)
        or len(set(names)) < len(names)
        or not listed.keys() >= set(names)
    ):
        return None
    if len(listed) == order.count > len(names):  # it has the angles of the missing views too
        return None
    return order.per_view(np.array([listed[name] for name in names])), "by the files' names"


def _match(table: AngleTable, order: Order, origin: str) -> tuple[Floats, str]:
    values = table.degrees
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
        return values[:-1], "without the last, which closes the turn"
    if listed == views + 1 and table.has_spare_row:
        return values[:-1], "without the row that Nikon writes after the last view"
    if listed == views - 1 and even and abs(listed * step - 360) < _SAME * step:
        closing = values[0] + np.copysign(360, steps[0])
        return np.append(values, closing), "and the last view is taken to close the turn"
    counts = f"{views} views" + (f" in {files} files" if files != views else "")
    raise InputError(f"{origin} lists {listed} angles, but the scan has {counts}. Give one angle per view.")
