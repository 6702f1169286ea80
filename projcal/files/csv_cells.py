"""Columns of a CSV table: text that stays text, and values that keep their type."""

from __future__ import annotations

import math
import re
import unicodedata

import pandas as pd

from projcal.files.text import parse_number

# A spreadsheet runs a cell that starts like a formula, and shows one after an apostrophe as text.
# Where it splits at semicolons or tabs, a cell starts after those too.
_NEEDS_MARK = re.compile(r"(^|[;\t\n])(?=['#=+\-@＝＋－＠])")
_MARK = re.compile(r"(^|[;\t\n])'")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\ufeff]")
_WHOLE = r"(?:0|-?[1-9][0-9]{0,17})(?:[.,]0+)?"
NO_NUMBER = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NOT_FINITE = dict.fromkeys(NO_NUMBER, math.nan) | {"inf": math.inf, "-inf": -math.inf}


def write_text(text: str, *, marked: bool = False) -> str:
    """A cell that `read_cell` turns back into `text`; `marked` keeps it from being read as a number."""
    cell = _NEEDS_MARK.sub(r"\1'", re.sub(r"\r\n?", "\n", text))
    return "'" + cell if (marked or cell != _tidy(cell)) and not cell.startswith("'") else cell


def read_cell(cell: str) -> str:
    """The text of a cell: tidied, or as it stands after a leading apostrophe."""
    return _MARK.sub(r"\1", cell if cell.startswith("'") else _tidy(cell))


def _tidy(text: str) -> str:
    """Differences that nobody sees must not split a marker's track in two."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def in_lower_case(cells: pd.Series) -> pd.Series:
    return cells.str.strip().str.lower()


def as_ids(cells: pd.Series) -> pd.Series | None:
    """Whole numbers, if all cells are such and no two spellings merge. `007` is a name."""
    if not (spelt := in_lower_case(cells)).str.fullmatch(_WHOLE).all():
        return None
    numbers = spelt.str.replace("[.,].*", "", regex=True).astype("int64")
    return numbers if numbers.nunique() == spelt.nunique() else None


def as_values(cells: pd.Series) -> pd.Series | None:
    """The cells as truth values, integers or floats, or None where they are text."""
    if (spelt := in_lower_case(cells)).isin(["true", "false"]).all():
        return spelt == "true"
    if spelt.str.fullmatch("-?[0-9]{1,18}").all():
        return spelt.astype("int64")
    numbers = spelt.map(lambda word: _NOT_FINITE[word] if word in _NOT_FINITE else parse_number(word))
    return numbers.astype(float) if (numbers.notna() | spelt.isin(NO_NUMBER)).all() else None
