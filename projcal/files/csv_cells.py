"""Cells of a CSV table: text that stays text, and columns that keep their type."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from projcal.files.text import parse_number

# A spreadsheet runs a cell that starts with one of these. It shows one after an apostrophe as text.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0+)?")
_INVISIBLE = re.compile("[\0\u00ad\u200b\u200e\u200f\ufeff]")
_NO_NUMBER = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_INFINITE = {"inf", "-inf"}


def write_text(text: str, *, marked: bool = False) -> str:
    """A cell that `read_cell` turns back into `text`; `marked` keeps it from being read as a number."""
    if marked or text.startswith(("'", "#", *_FORMULA_STARTS)) or text != _tidy(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', text) else text


def read_cell(cell: str) -> str:
    """The text of a cell: tidied, or as it stands after a leading apostrophe."""
    return cell[1:] if cell.startswith("'") else _tidy(cell)


def _tidy(text: str) -> str:
    """Differences that nobody sees must not split a marker's track in two."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no number."""
    return cell.strip().lower() in _NO_NUMBER


def as_ids(cells: Sequence[str]) -> list[int] | None:
    """Whole numbers, if all cells are such and no two spellings merge. `007` is a name."""
    numbers = {}
    for cell in {cell.strip() for cell in cells}:
        if not (match := _WHOLE.fullmatch(cell)):
            return None
        numbers[cell] = int(match[1])
    return [numbers[cell.strip()] for cell in cells] if len(set(numbers.values())) == len(numbers) else None


def as_values(cells: Sequence[str]) -> list[bool] | list[int] | list[float] | None:
    """The cells as truth values, integers or floats, or None where they are text."""
    trimmed = [cell.strip().lower() for cell in cells]
    if set(trimmed) <= {"true", "false"}:
        return [cell == "true" for cell in trimmed]
    if all(re.fullmatch(r"-?[0-9]{1,18}", cell) for cell in trimmed):
        return [int(cell) for cell in trimmed]
    values = []
    for cell in trimmed:
        value = (
            float("nan") if cell in _NO_NUMBER else float(cell) if cell in _INFINITE else parse_number(cell)
        )
        if value is None:
            return None
        values.append(value)
    return values
