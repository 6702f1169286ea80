"""A user's own phantom, as a table of balls."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from projcal.arguments import check_positive, check_whole
from projcal.errors import InputError
from projcal.files.text import SEPARATORS, Row, parse_number, read_text, split_rows
from projcal.simulation.bodies import Ellipsoid
from projcal.simulation.phantoms import MAX_MARKERS

COLUMNS = ("x", "y", "z", "diameter")
_REMEDY = "Give one row per marker, with the columns x, y, z and diameter in mm."


def markers_from_table(table: str | PathLike[str] | ArrayLike, *, opacity: float) -> tuple[Ellipsoid, ...]:
    """Balls of one material, which has the attenuation `opacity` along their median diameter."""
    check_positive("opacity", opacity)
    if isinstance(table, str | PathLike):
        table = _read_rows(Path(table))
    try:
        rows = np.array(cast(Any, table)[list(COLUMNS)] if hasattr(table, "columns") else table, float)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"The marker table is not four columns of numbers. {_REMEDY}") from error
    if rows.ndim != 2 or rows.shape[1] != len(COLUMNS):
        raise InputError(f"The marker table has the shape {rows.shape}. {_REMEDY}")
    check_whole("The number of rows in the marker table", len(rows), 1, MAX_MARKERS)
    for number, row in enumerate(rows, 1):
        if not np.isfinite(row).all() or row[3] <= 0:
            raise InputError(f"Marker {number} of the table lacks a number or a diameter above 0. {_REMEDY}")
    attenuation = opacity / float(np.median(rows[:, 3]))
    return tuple(Ellipsoid(center=row[:3], diameters=(row[3],) * 3, attenuation=attenuation) for row in rows)


def _read_rows(path: Path) -> list[list[float]]:
    """Rows of x, y, z and diameter, with the separator that makes sense of the most lines."""
    text = read_text(path)
    attempts = (_parse(split_rows(text, separator)) for separator in SEPARATORS)
    rows, bad_line = max(attempts, key=lambda attempt: (len(attempt[0]), attempt[1] or 0))
    if bad_line is not None:
        raise InputError(f"Line {bad_line} of {path} is not four numbers. {_REMEDY}")
    return rows


def _parse(lines: Iterable[Row]) -> tuple[list[list[float]], int | None]:
    """The rows up to the first line that is not one, and its number. A header sets the columns' order."""
    rows: list[list[float]] = []
    order = None
    for number, cells in lines:
        words = [cell.strip().lower() for cell in cells]
        if words[0].startswith("#"):
            continue
        if set(COLUMNS) <= set(words):
            order = [words.index(name) for name in COLUMNS]
            continue
        wanted = [words[index] for index in order if index < len(words)] if order else words
        values = [value for value in map(parse_number, wanted) if value is not None]
        if not len(values) == len(wanted) == len(COLUMNS):
            return rows, number
        rows.append(values)
    return rows, None
