"""The tracks table on disk: one row per sighting."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from projcal.errors import InputError
from projcal.files.csv_cells import as_ids, as_values, is_blank, read_cell, write_text
from projcal.files.memory import check_memory
from projcal.files.text import SEPARATORS, Row, parse_number, read_text, split_rows

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["read_tracks", "tracks_to_csv"]

_REQUIRED = ("frame", "marker", "x", "y")
_KNOWN = {*_REQUIRED, "particle", "used", "reason", "sigma", "radius", "contrast", "x_fit", "y_fit"}
_KNOWN |= {"elongation", "expected", "scan_record"}
# Room for a title and a block of remarks above the header.
_MAX_TITLE_ROWS = 100
_MEMORY_PER_LETTER = 15  # bytes, while every cell is a string of its own
_PIXEL_UNIT = re.compile(r"[ _]*[(\[/_ ] *(px|pixels?)[)\]]?$")
# Spreadsheets write truth values in the language of their user.
_TRUE = {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "vero", "waar"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "onwaar"}
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")

_Refuse = Callable[[int, str], InputError]


def tracks_files(tracks: pd.DataFrame, folder: str | os.PathLike[str]) -> dict[Path, str | bytes]:
    """The content of each file that stores `tracks` in `folder`."""
    return {Path(folder, "tracks.csv"): tracks_to_csv(tracks)}


def tracks_to_csv(tracks: pd.DataFrame) -> str:
    """The table as CSV text that `read_tracks` gives back whole.

    Text that a spreadsheet would run as a formula, or that would come back as a number, is
    written after an apostrophe.
    """
    header = ",".join(write_text(str(name)) for name in tracks.columns)
    columns = [_write_column(str(name), column) for name, column in tracks.items()]
    return "\n".join([header, *map(",".join, zip(*columns, strict=True))]) + "\n"


def _write_column(name: str, column: pd.Series) -> list[str]:
    values = column.tolist()
    if column.dtype.kind in "biuf":
        cells = list(map(str, values))
    else:
        texts = [value for value in values if isinstance(value, str)]
        marked = name != "reason" and (as_ids if name in ("marker", "particle") else as_values)(texts)
        written = {text: write_text(text, marked=bool(marked)) for text in set(texts)}
        if name in ("marker", "particle"):
            written[""] = write_text("", marked=True)
        cells = [written[value] if isinstance(value, str) else _write_object(value) for value in values]
    for row in column.isna().to_numpy().nonzero()[0]:
        cells[row] = ""
    return cells


def _write_object(value: object) -> str:
    return str(value) if isinstance(value, int | float) else write_text(str(value))


def read_tracks(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a tracks table, whatever its encoding, separator, decimal mark and letter case.

    Returns
    -------
    DataFrame
        `frame` (int), `marker` (int if all are whole numbers, else str; from `particle` where
        there is no `marker`), `x`, `y` (float), and every other named column of the file. Rows
        with neither `x` nor `y` are no sightings and are left out, as are unused rows that lack one.
    """
    import pandas as pd

    text = read_text(path, exact=True)
    check_memory(_MEMORY_PER_LETTER * len(text), str(path), "Keep fewer views: a few hundred are enough.")
    names, rows = _split_table(text, path)
    rows = [row for row in rows if _is_sighting(row[1], names)]
    if not rows:
        raise InputError(f"{path} has a header but no sightings. Give a table with one row per sighting.")

    def refuse(row: int, problem: str) -> InputError:
        return InputError(f"{path}, line {rows[row][0]}: {problem}")

    cells: dict[str, Sequence[str]] = {}
    for name, column in zip(names, zip(*(row for _, row in rows), strict=True), strict=True):
        # trackpy's tables hold `frame` twice, as index and as column.
        if name and cells.setdefault(name, column) != column:
            raise InputError(f"{path} has two different columns called {name}. Remove or rename one.")
    _check_decimal_marks(cells["x"], cells["y"], refuse)
    tracks = pd.DataFrame({name: _read_column(name, column, refuse) for name, column in cells.items()})
    used = tracks[tracks["used"]] if "used" in tracks else tracks
    for row in used.index[used.duplicated(["frame", "marker"])]:
        marker, frame = tracks["marker"][row], tracks["frame"][row]
        raise refuse(row, f"marker {marker} is in frame {frame} a second time. Keep one of the rows.")
    return tracks


def _is_sighting(cells: list[str], names: list[str]) -> bool:
    """A row that is set aside need not have a position. Any other with half of one is a mistake."""
    xy = [cells[names.index(name)] for name in ("x", "y")]
    if "used" in names and cells[names.index("used")].strip().lower() in _FALSE:
        return all(parse_number(cell) is not None for cell in xy)
    return not all(map(is_blank, xy))


def _column_names(cells: list[str]) -> list[str]:
    names = []
    for cell in cells:
        plain = _PIXEL_UNIT.sub("", cell.strip().lstrip("#").strip().lower())
        plain = re.sub("[ -]", "_", plain)
        names.append(plain if plain in _KNOWN else read_cell(cell))
    return names if "marker" in names else ["marker" if name == "particle" else name for name in names]


def _split_table(text: str, path: object) -> tuple[list[str], list[Row]]:
    closest: set[str] = set()
    for separator in SEPARATORS:
        rows = split_rows(text, separator)
        for _, header in islice(rows, _MAX_TITLE_ROWS):
            # numpy.savetxt puts "# " before its header.
            names = _column_names(header[1:] if separator == " " and header[0] == "#" else header)
            if set(_REQUIRED) <= set(names):
                body = (row for row in rows if row[1] != header and not _is_remark(row[1], names))
                return names, [_fit_row(row, names, path) for row in body]
            closest = max(closest, set(_REQUIRED) & set(names), key=len)
    missing = ", ".join(name for name in _REQUIRED if name not in closest)
    raise InputError(
        f"{path} has no column called {missing}. A tracks table needs a header with frame, marker "
        "(or particle), x and y, in pixels."
    )


def _is_remark(cells: list[str], names: list[str]) -> bool:
    return cells[0].lstrip().startswith("#") and (names[0] != "marker" or len(cells) < len(_REQUIRED))


def _fit_row(row: Row, names: list[str], path: object) -> Row:
    line, cells = row
    if len(cells) == len(names):
        return row
    if any(cell.strip() for cell in cells[len(names) :]) or set(names[len(cells) :]) & set(_REQUIRED):
        raise InputError(
            f"{path}, line {line}: {len(cells)} cells under a header of {len(names)}. Mend or remove the "
            "line; with decimal commas, separate the cells by semicolons."
        )
    return line, (cells + [""] * len(names))[: len(names)]


def _check_decimal_marks(x: Sequence[str], y: Sequence[str], refuse: _Refuse) -> None:
    """Refuse a 1,276 that the other coordinates do not show to be a fraction."""
    cells = [cell.strip() for cell in (*x, *y)]
    for mark in ",.":
        marked = [index for index, cell in enumerate(cells) if mark in cell]
        doubtful = [index for index in marked if _MAYBE_THOUSANDS.fullmatch(cells[index])]
        if not doubtful or any(_shows_decimal_mark(cells[index], mark) for index in marked):
            continue
        # With nothing to compare, a point is what it is in every program.
        if mark == "," or any("," in cell or len(cell) == 3 for cell in cells):
            raise refuse(
                doubtful[0] % len(x),
                f"{cells[doubtful[0]]} may be a fraction or have a thousands separator. "
                "Save the numbers with a decimal point and no thousands separator.",
            )


def _shows_decimal_mark(cell: str, mark: str) -> bool:
    return max(cell.rfind(","), cell.rfind(".")) == cell.rfind(mark) and not _MAYBE_THOUSANDS.fullmatch(cell)


def _read_column(name: str, cells: Sequence[str], refuse: _Refuse) -> list[Any]:
    def convert(read: Callable[[str], Any], wanted: str) -> list[Any]:
        values = [read(cell.strip()) for cell in cells]
        if None in values:
            row = values.index(None)
            raise refuse(row, f"{name} is {cells[row].strip()[:40]!r}. It must be {wanted}.")
        return values

    if name in ("x", "y"):
        return convert(parse_number, "a number of pixels")
    if name == "frame":
        # 1.000 is frame 1 only in a column where every number has decimals.
        plain = any(cell.strip().isdigit() for cell in cells)
        return convert(lambda cell: _frame(cell, plain), "a whole number from 0, with no thousands separator")
    if name == "used" or (name == "expected" and {cell.strip().lower() for cell in cells} <= _TRUE | _FALSE):
        truth = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
        return convert(lambda cell: truth.get(cell.lower()), "True or False")
    if name == "marker":
        convert(lambda cell: cell or None, "a number or a name")
    values = None if name == "reason" else as_ids(cells) if name == "marker" else as_values(cells)
    texts = {} if values else {cell: read_cell(cell) for cell in set(cells)}
    return values or [texts[cell] for cell in cells]


def _frame(cell: str, among_plain: bool) -> int | None:
    value = parse_number(cell)
    if value is None or (among_plain and _MAYBE_THOUSANDS.fullmatch(cell)):
        return None
    return int(value) if value.is_integer() and 0 <= value < 2**53 else None
