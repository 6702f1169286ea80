"""The tracks on disk: a table with one row per sighting, and the record of their scan beside it."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from projcal.errors import InputError
from projcal.files.csv_cells import NO_NUMBER, as_ids, as_values, in_lower_case, read_cell, write_text
from projcal.files.memory import check_memory
from projcal.files.text import SEPARATORS, parse_number, read_text, split_rows
from projcal.files.wide_tracks import PIXEL_UNIT, column_pairs, one_row_per_sighting

# The column with the record's id, and the key in `attrs` of its JSON text. See `track_table.record`.
RECORD = "scan_record"
RECORD_ID = re.compile("id[0-9a-f]{12}")

_REQUIRED = ("frame", "marker", "x", "y")
_KNOWN = {*_REQUIRED, "particle", "used", "reason", "sigma", "radius", "contrast", "x_fit", "y_fit"}
_KNOWN |= {"elongation", "expected", RECORD, "tracked_frame", "scan_warnings"}
# Room for a title and a block of remarks above the header.
_MAX_TITLE_ROWS = 100
_MEMORY_PER_LETTER = 15  # bytes, while every cell is a string of its own
# Spreadsheets write truth values in the language of their user.
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "onwaar")
_TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_MAYBE_THOUSANDS = r"[1-9]\d?[.,]\d{3}"


class _LineError(Exception):
    """The number of a line, and what is wrong with it."""


def tracks_files(tracks: pd.DataFrame, folder: str | os.PathLike[str]) -> dict[Path, str | bytes]:
    """The content of each file that stores `tracks` in `folder`."""
    files: dict[Path, str | bytes] = {Path(folder, "tracks.csv"): tracks_to_csv(tracks)}
    if _names_record(tracks, record := tracks.attrs.get(RECORD, "")):
        files[Path(folder, "tracks.json")] = record
    return files


def _names_record(tracks: pd.DataFrame, record: str) -> bool:
    return RECORD in tracks and bool((found := RECORD_ID.search(record)) and found[0] in set(tracks[RECORD]))


def tracks_to_csv(tracks: pd.DataFrame) -> str:
    """The table as CSV text that `read_tracks` gives back whole.

    Text that a spreadsheet would run as a formula, or that would come back as a number, is
    written after an apostrophe.
    """
    cells = tracks.apply(lambda column: column if _holds_numbers(column) else _as_cells(column))
    header = [write_text(str(name)) for name in tracks]
    # Python prints a float twice as fast as NumPy does.
    return cells.astype(object).to_csv(header=header, index=False, lineterminator="\n")


def _holds_numbers(column: pd.Series) -> bool:
    plain = np.asarray(column) if column.dtype == "category" else column
    return pd.api.types.infer_dtype(plain) in ("boolean", "integer", "floating", "mixed-integer-float")


def _as_cells(column: pd.Series) -> pd.Series:
    is_id = column.name in ("marker", "particle")
    distinct = column.dropna().astype(str).drop_duplicates()
    marked = column.name != "reason" and (as_ids if is_id else as_values)(distinct) is not None
    cells = {text: write_text(text, marked=marked or (is_id and not text)) for text in distinct}
    return column.astype(str).map(cells).where(column.notna())


def read_tracks(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a tracks table, long or wide, whatever its encoding, separator, decimal mark and letter case.

    Returns
    -------
    DataFrame
        `frame` (int), `marker` (int if all are whole numbers, else str; from `particle` where
        there is no `marker`), `x`, `y` (float), and every other named column of the file. Rows
        with neither `x` nor `y` are no sightings and are left out, as are unused rows that lack one.
        `attrs` hold the text of the table's record, if that lies beside it.
    """
    text = read_text(path, exact=True)
    check_memory(_MEMORY_PER_LETTER * len(text), str(path), "Keep fewer views: a few hundred are enough.")
    try:
        tracks = _as_tracks(_sightings(_read_cells(text, path), path))
    except _LineError as error:
        raise InputError("{}, line {}: {}".format(path, *error.args)) from None
    if RECORD in tracks:
        # An edited table is often saved under a new name.
        table = Path(path).expanduser()
        beside = (
            own for own in (table.with_suffix(".json"), table.with_name("tracks.json")) if own.is_file()
        )
        if record := next((own for own in map(read_text, beside) if _names_record(tracks, own)), None):
            tracks.attrs[RECORD] = record
    return tracks


def _column_names(cells: list[str]) -> list[str]:
    names = []
    for cell in cells:
        plain = re.sub("[ -]", "_", PIXEL_UNIT.sub("", cell.strip().lstrip("#").strip().lower()))
        names.append(plain if plain in _KNOWN else read_cell(cell.removeprefix("#")))
    return names if "marker" in names else ["marker" if name == "particle" else name for name in names]


def _find_header(text: str, path: object) -> tuple[int, str, list[str]]:
    """Its last line, the separator and its cells."""
    closest: set[str] = set()
    for separator in SEPARATORS:
        for line, cells in islice(split_rows(text, separator), _MAX_TITLE_ROWS):
            # numpy.savetxt puts "# " before its header.
            header = cells[1:] if separator == " " and cells[0] == "#" else cells
            if set(_REQUIRED) <= set(names := _column_names(header)) or column_pairs(names):
                return line, separator, header
            closest = max(closest, set(_REQUIRED) & set(names), key=len)
    missing = ", ".join(name for name in _REQUIRED if name not in closest)
    raise InputError(
        f"{path} has no column called {missing}. A tracks table needs a header with frame, marker "
        "(or particle), x and y, in pixels; or with X1, Y1, X2, Y2 and so on, and one row per view."
    )


def _read_cells(text: str, path: object) -> pd.DataFrame:
    """The named columns as text, without remarks. A row's label is its line."""
    text = re.sub(r"\r\n?", "\n", text.replace("\0", ""))
    line, separator, header = _find_header(text, path)
    names, body = _column_names(header), (text + "\n").split("\n", line)[-1]
    places = range(len(names) + 1)  # a spare one shows a row that is too long
    try:
        cells = pd.read_csv(
            io.StringIO(separator.join(map(str, places)) + "\n" + body),
            sep=r"\s+" if separator == " " else separator,
            usecols=places,
            index_col=False,
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{path} has a quotation mark that is never closed. Close or remove it.") from error
    cells.index += line + 1
    is_remark = cells["0"].str.lstrip().str.startswith("#") & ((cells["3"] == "") | (names[0] != "marker"))
    cells = cells[~is_remark & (cells.iloc[:, :-1] != [cell.lstrip(" ") for cell in header]).any(axis=1)]
    _refuse_first(
        in_lower_case(cells.iloc[:, -1]) != "",
        lambda _: (
            f"more cells than the {len(names)} of the header. Mend or remove the line; with decimal "
            "commas, separate the cells by semicolons."
        ),
    )
    _refuse_first(
        cells["0"].str.fullmatch(r"([^,;|\t]*[,;|\t]){3}.*") & (cells["3"] == ""),
        lambda _: "the cells have another separator than the header. Use one throughout.",
    )
    table = pd.DataFrame(index=cells.index)
    for place, name in enumerate(names):
        # trackpy's tables hold `frame` twice, as index and as column.
        if name in table and not table[name].equals(cells[str(place)]):
            raise InputError(f"{path} has two different columns called {name}. Remove or rename one.")
        if name:
            table[name] = cells[str(place)]
    return table


def _sightings(cells: pd.DataFrame, path: object) -> pd.DataFrame:
    """A row that is set aside need not have a position. Any other with half of one is a mistake."""
    if column_pairs(cells):
        filled = cells.map(str.strip).ne("").any(axis=1)
        if not {"frame", "view"} & {name.lower() for name in cells}:
            _refuse_first(
                ~filled & filled.cummax() & filled[::-1].cummax()[::-1],
                lambda _: (
                    "an empty row may be a view or a mere gap. Remove it, or add a column called frame."
                ),
            )
        cells = one_row_per_sighting(cells[filled], list(map(str, range(filled.sum()))))
    is_seen = ~(in_lower_case(cells["x"]).isin(NO_NUMBER) & in_lower_case(cells["y"]).isin(NO_NUMBER))
    if "used" in cells:
        has_place = cells[["x", "y"]].map(parse_number).notna().all(axis=1)
        is_seen &= has_place | ~in_lower_case(cells["used"]).isin(_FALSE)
    if not is_seen.any():
        raise InputError(f"{path} has a header but no sightings. Give a table with one row per sighting.")
    return cells[is_seen]


def _as_tracks(cells: pd.DataFrame) -> pd.DataFrame:
    _check_decimal_marks(in_lower_case(pd.concat([cells["x"], cells["y"]])))
    tracks = cells.apply(_read_column)
    used = tracks[tracks["used"]] if "used" in tracks else tracks
    _refuse_first(
        used.duplicated(["frame", "marker"]),
        lambda row: "marker {} is in frame {} a second time. Keep one of the rows.".format(
            used["marker"].iloc[row], used["frame"].iloc[row]
        ),
    )
    return tracks.reset_index(drop=True)


def _refuse_first(is_wrong: pd.Series, problem: Callable[[int], str]) -> None:
    if is_wrong.any():
        raise _LineError(is_wrong.idxmax(), problem(is_wrong.argmax()))


def _check_decimal_marks(cells: pd.Series) -> None:
    """Refuse a 1,276 that the other coordinates do not show to be a fraction."""
    is_unclear = cells.str.fullmatch(_MAYBE_THOUSANDS)
    # With nothing to compare, a point is what it is in every program.
    for mark in ",." if cells.str.contains(",|^.{3}$").any() else "":
        if not cells[~is_unclear].str.contains(f"[{mark}][^.,]*$").any():
            _refuse_first(
                is_unclear & cells.str.contains(mark, regex=False),
                lambda row: (
                    f"{cells.iloc[row]} may be a fraction or have a thousands separator. "
                    "Save the numbers with a decimal point and no thousands separator."
                ),
            )


def _read_column(cells: pd.Series) -> pd.Series:
    name, spelt = cells.name, in_lower_case(cells)

    def checked(values: Any, wanted: str) -> pd.Series:
        _refuse_first(values.isna(), lambda row: f"{name} is {cells.iloc[row][:40]!r}. It must be {wanted}.")
        return values

    if name in ("x", "y"):
        return checked(spelt.map(parse_number), "a number of pixels")
    if name == "frame":
        frames = spelt.map(parse_number).astype(float)
        # 1.000 is frame 1 only in a column where every number has decimals.
        is_unclear = spelt.str.fullmatch(_MAYBE_THOUSANDS) & spelt.str.isdigit().any()
        frames = frames.where((frames % 1 == 0) & frames.between(0, 2**53) & ~is_unclear)
        return checked(frames, "a whole number from 0, with no thousands separator").astype("int64")
    if name == "used" or (name == "expected" and spelt.isin(_TRUTH).all()):
        return checked(spelt.map(_TRUTH), "True or False")
    if name == "marker":
        checked(spelt.where(spelt != ""), "a number or a name")
    values = None if name == "reason" else as_ids(cells) if name == "marker" else as_values(cells)
    return cells.map({cell: read_cell(cell) for cell in cells.unique()}) if values is None else values
