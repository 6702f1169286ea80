"""Text and numbers as editors, spreadsheets and scanners save them."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from projcal.errors import InputError

__all__ = ["SEPARATORS", "Row", "parse_number", "read_text", "split_rows"]

# Tracks of 30 markers in 100 000 views take about 400 MB; anything larger is another kind of file.
MAX_TEXT_BYTES = 1 << 30
# The space stands for any run of white space.
SEPARATORS = ("\t", ";", ",", "|", " ")

Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy array",
    b"II*\0": "an image",
    b"MM\0*": "an image",
    b"\x89PNG": "an image",
}
# Bytes that are not UTF-8 arrive as surrogates. Western words never have three of them in a row.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_FOREIGN_WORD = re.compile(r"[^\0-\x7f]{3,}")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d*)?")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "－": "-", "．": ".", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
)


def read_text(path: str | os.PathLike[str], *, max_bytes: int = MAX_TEXT_BYTES, exact: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252.

    Where the words matter, `exact` refuses text that seems to be in another code page.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}. Give a path.")
    try:
        with Path(path).expanduser().open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from error
    if too_large:
        raise InputError(f"{path} is larger than {max_bytes >> 20} MB. Check that it is the right file.")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not text. Save it as CSV or plain text.")
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path} is cut short or is not text. Save it again as UTF-8.") from error
    if _NOT_UTF8.search(text):
        for run in _FOREIGN_WORD.finditer(text) if exact else ():
            if _NOT_UTF8.search(run[0]):
                line = text.count("\n", 0, run.start()) + 1
                raise InputError(
                    f"{path}, line {line}: the text is in an unknown code page. Save it as UTF-8."
                )
        text = text.translate(_WESTERN)
    # DOS ends a file with Ctrl-Z, and some writers pad it with zeros.
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    head = data[:512]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    return data.decode(errors="surrogateescape")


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
