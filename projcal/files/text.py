"""Text and numbers as editors, spreadsheets and scanners save them."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from projcal.errors import InputError

# Tracks of 30 markers in 100 000 views take about 400 MB; anything larger is another kind of file.
MAX_TEXT_BYTES = 1 << 30
# The space stands for any run of white space.
SEPARATORS = ("\t", ";", ",", "|", " ")

Row = tuple[int, list[str]]

# Among more code pages, a table with one ° or µ in it is anybody's guess.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")  # Western words never have three such letters in a row
_PADDING = "\x1a\0"  # DOS ends a file with Ctrl-Z, and some writers fill it up with zeros
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d*)?")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "－": "-", "．": ".", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)


def read_text(path: str | os.PathLike[str], *, max_bytes: int = MAX_TEXT_BYTES, exact: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Where the words matter, `exact` refuses text that seems to be in another code page.
    """
    import chardet

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}. Give a path.")
    try:
        with Path(path).expanduser().open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise InputError(
                    f"{path} is larger than {max_bytes >> 20} MB. Check that it is the right file."
                )
            data = file.read(max_bytes)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from error
    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=max_bytes)["encoding"] or "utf-8"
    if exact and not encoding.lower().startswith("utf") and _FOREIGN_WORD.search(data):
        raise InputError(f"{path} is in an unknown code page. Save it as UTF-8.")
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip(_PADDING)
    except UnicodeError as error:
        raise InputError(
            f"{path} is cut short, or is not text but a workbook, an image or an archive. "
            "Save it as CSV or plain text, in UTF-8."
        ) from error


def parse_number(text: str) -> float | None:
    """The finite number in `text`, or None. A lone comma or point is the decimal mark."""
    if not _PLAIN.fullmatch(text):
        text = text.translate(_TYPOGRAPHY).strip()
        if not _PLAIN.fullmatch(text.replace(",", ".")) and (grouped := _GROUPED.fullmatch(text)):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            return None
    value = float(text)
    return value if abs(value) != float("inf") else None


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """The line number and the untrimmed cells of each row that is not empty."""
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, [cell for cell in cells if cell] if separator == " " else cells
    except csv.Error:
        # An unclosed quote swallowed the rest. No caller accepts this row, so each names the line.
        yield reader.line_num, ['"']
