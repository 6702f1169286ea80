"""A user's own phantom, as a table of balls."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from projcal.errors import InputError
from projcal.simulation.bodies import Ellipsoid
from projcal.simulation.checks import check_number, check_positive
from projcal.simulation.phantoms import MAX_MARKERS

COLUMNS = ("x", "y", "z", "diameter")
_REMEDY = "Give one row per marker, with the columns x, y, z and diameter in mm."


def markers_from_table(table: str | PathLike[str] | ArrayLike, *, opacity: float) -> tuple[Ellipsoid, ...]:
    """Balls of one material, which has the attenuation `opacity` along their median diameter."""
    check_positive("opacity", opacity)
    if isinstance(table, str | PathLike):
        table = _read(Path(table))
    try:
        named = hasattr(table, "columns")
        rows = np.array([table[name] for name in COLUMNS], float).T if named else np.array(table, float)  # type: ignore
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"The marker table is not four columns of numbers. {_REMEDY}") from error
    if rows.ndim != 2 or rows.shape[1] != len(COLUMNS):
        raise InputError(f"The marker table has the shape {rows.shape}. {_REMEDY}")
    check_number("The number of rows in the marker table", len(rows), 1, MAX_MARKERS, whole=True)
    for number, row in enumerate(rows, 1):
        if not np.isfinite(row).all() or row[3] <= 0:
            raise InputError(f"Marker {number} of the table lacks a number or a diameter above 0. {_REMEDY}")
    attenuation = opacity / float(np.median(rows[:, 3]))
    return tuple(Ellipsoid(center=row[:3], diameters=(row[3],) * 3, attenuation=attenuation) for row in rows)


def _read(path: Path) -> list[list[float]]:
    """Rows of x, y, z and diameter. A header, if there is one, says which column is which."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read the marker table {path}: {error.strerror}. {_REMEDY}") from error
    rows, order = [], None
    for number, line in enumerate(text.lower().splitlines(), 1):
        cells = line.replace(",", ".").replace(";", " ") if ";" in line else line.replace(",", " ")
        words = cells.replace('"', "").split()
        if not words or words[0].startswith("#"):
            continue
        if set(COLUMNS) <= set(words):
            order = [words.index(name) for name in COLUMNS]
            continue
        try:
            rows.append([float(word) for word in ([words[at] for at in order] if order else words)])
        except (ValueError, IndexError) as error:
            raise InputError(f"Line {number} of {path} is not four numbers. {_REMEDY}") from error
    return rows
