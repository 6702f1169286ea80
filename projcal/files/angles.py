"""Lists of angles, one per view."""

from __future__ import annotations

import os
import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.files.text import Row, parse_number, read_text, split_rows

__all__ = ["check_degrees", "read_angles"]

_MAX_LIST_BYTES = 64 << 20
_UNIT = re.compile(r"(?<=\d) ?(°|º|deg(rees?)?\b)", re.IGNORECASE)
_ANGLE_NAME = re.compile(r"angle|angolo|[áâ]ngulo|winkel|theta|omega|phi\b|rot|deg|°|(?<![a-z])rad(ians?)?\b")
_VIEW_NAME = re.compile(r"view|frame|index|image|projection|proj|number|nr|no")
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?\b")
_DEGREES = re.compile(r"deg|°|º|\bgrad\b")
_SPOILT_NUMBER = re.compile(r"nan|-?inf|n/?a|[-+]?\d[\w.,]{0,8}|\d+ *[,;|\t].*", re.IGNORECASE)
_COMMA_PAIR = re.compile(r"([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")
# Two turns in radians. No scan of so few degrees can be calibrated.
_RADIAN_SPAN = 4 * np.pi + 0.01


def as_angles(angles: Any) -> NDArray[np.float64]:
    """Degrees, from the path of a list or from a sequence."""
    if isinstance(angles, str | os.PathLike):
        return read_angles(angles)
    try:
        given = np.asarray(angles)
        values = given.astype(float) if given.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("angles must be a file, or a sequence with one finite number of degrees per view.")
    check_degrees(values, "the sequence")
    return values


def read_angles(path: str | os.PathLike[str]) -> NDArray[np.float64]:
    """Read one angle per view: a column, a row, or a table with a view number or a header.

    Returns
    -------
    ndarray, shape (views,)
        Degrees. A list is taken as radians only if its header says so.
    """
    text = read_text(path, max_bytes=_MAX_LIST_BYTES)
    said_degrees = bool(_UNIT.search(text))
    text = _UNIT.sub("", text)
    if bracketed := re.fullmatch(r"\s*\[([-+.,\deE\s]*)\]\s*", text):
        text = " ".join(bracketed[1].replace(",", " ").split())
    lines = text.splitlines()
    numeric = [_is_numeric(line) for line in lines]
    if not any(numeric):
        raise InputError(f"{path} holds no angles. Give one angle per line, in degrees.")
    start = _first_data_line(lines, numeric)
    title = next((line for line in reversed(lines[:start]) if re.search(r"\w", line)), "")
    body = [line.partition("#")[0] if number >= start else "" for number, line in enumerate(lines)]
    separator = _separator([line.strip() for line in body if line.strip()], title, path)
    rows = list(split_rows("\n".join(body), separator))
    header = next(split_rows(title.lower().lstrip("# "), separator), (0, []))[1]
    angles, label = _angle_column(rows, header, path)
    if _RADIANS.search(label):
        return np.degrees(angles)
    if not (said_degrees or _DEGREES.search(label)):
        check_degrees(angles, str(path))
    return angles


def check_degrees(angles: NDArray[np.float64], origin: str) -> None:
    """Refuse angles whose range is that of radians."""
    if len(angles) > 1 and 0 < np.ptp(angles) <= _RADIAN_SPAN:
        raise InputError(
            f"The angles in {origin} span only {np.ptp(angles):.3g}, so they look like radians. "
            "Give degrees, or put the header 'angle (rad)' above the list."
        )


def _fields(line: str) -> list[str]:
    return re.findall(r"[^\s,;:|\"]+", line.partition("#")[0])


def _is_numeric(line: str) -> bool:
    """Whether a line is data: numbers only, or a file name and numbers."""
    fields = _fields(line)
    if fields and re.search(r"\.(tiff?|png)$", fields[0], re.IGNORECASE):
        fields = fields[1:]
    return bool(fields) and (
        parse_number(fields[0]) is not None
        and 2 * sum(parse_number(field) is not None for field in fields) > len(fields)
    )


def _first_data_line(lines: list[str], numeric: list[bool]) -> int:
    """Where the list starts. Nikon's files have a line of numbers above the column names."""
    first = numeric.index(True)
    if first and _SPOILT_NUMBER.fullmatch(lines[first - 1].strip()):
        return first - 1
    for index in range(first + 1, min(first + 3, len(lines) - 1)):
        named = not numeric[index] and _ANGLE_NAME.search(lines[index].partition("#")[0].lower())
        if named and any(numeric[index:]):
            return numeric.index(True, index)
    return first


def _separator(lines: list[str], title: str, path: object) -> str:
    for separator in "\t;|:":
        if separator in lines[0]:
            return separator
    if not any("," in re.sub(r'"[^"]*"', "", line) for line in lines):
        return "," if '"' in lines[0] and " " not in lines[0] else " "
    if re.search(r"\d +[-+\d]", lines[0]):
        return " "
    pairs = [match for line in lines if (match := _COMMA_PAIR.fullmatch(line))]
    if len(pairs) < len(lines) / 2:
        return ","
    # Every line is like 1,5: one angle with a decimal comma, or a view number and an angle.
    if not all(match[2] for match in pairs):
        return ";"
    names = title.lower().split(",")
    if len(names) == 2 and all(len(name.split()) <= 2 for name in names) and _ANGLE_NAME.search(names[1]):
        return ","
    left, right = ([parse_number(match[group]) or 0.0 for match in pairs] for group in (1, 2))
    counting = all(b - a == 1 for a, b in pairwise(left))
    rising = all(b > a for a, b in pairwise(right))
    if counting and rising:
        return ","
    if len({len(match[2]) for match in pairs}) == 1 or not (counting or rising):
        return ";"
    raise InputError(
        f"In {path}, {lines[-1]} may be one angle with a decimal comma, or two columns. "
        "Use decimal points, or add the header 'view,angle'."
    )


def _angle_column(rows: list[Row], header: list[str], path: object) -> tuple[NDArray[np.float64], str]:
    """The angles in the order of the views, and the words that head them."""

    def numbers(cells: list[tuple[int, str]]) -> NDArray[np.float64]:
        values = [parse_number(cell) for _, cell in cells]
        if None in values:
            line, cell = cells[values.index(None)]
            if not cell.strip():
                raise InputError(f"{path}, line {line}: the angle is missing. Mend or remove the line.")
            raise InputError(
                f"{path}, line {line}: {cell.strip()[:40]!r} is not an angle. Mend or remove it."
            )
        return np.array(values, float)

    if len(rows) == 1:
        return numbers([(rows[0][0], cell) for cell in rows[0][1] if cell.strip()]), " ".join(header)
    width = max(len(cells) for _, cells in rows)
    columns = {
        at: [(line, cells[at] if at < len(cells) else "") for line, cells in rows] for at in range(width)
    }
    columns = {at: cells for at, cells in columns.items() if any(cell.strip() for _, cell in cells)}
    if len(columns) == 1:
        name = header[min(columns)].strip() if min(columns) < len(header) else ""
        if _VIEW_NAME.fullmatch(name):
            raise InputError(f"{path} has a column {name!r}, but no angles. Give one angle per line.")
        return numbers(*columns.values()), " ".join(header)
    first = min(columns)
    leading = [parse_number(cell) for _, cell in columns[first]]
    views = np.array(leading, float)
    numbered = bool(np.all(views == np.round(views)) and np.median(np.diff(np.sort(views))) == 1)
    named = [at for at, name in enumerate(header) if _ANGLE_NAME.search(name) and at in columns]
    if len(named) != 1 or len(header) < max(columns) + 1:
        named = [at for at in columns if at != first or not (numbered or np.isnan(views).all())]
        header = [" ".join(header)] * width
    if len(named) != 1:
        raise InputError(
            f"{path} has {len(columns)} columns, and it is unclear which holds the angles. "
            "Head that one 'angle', or give one angle per line."
        )
    angles = numbers(columns[named[0]])
    if numbered and named[0] != first:
        order = np.argsort(views, kind="stable")
        for at in np.flatnonzero(np.diff(views[order]) == 0):
            line = rows[order[at + 1]][0]
            raise InputError(
                f"{path}, line {line}: view {views[order[at]]:g} is listed twice. Keep one line."
            )
        angles = angles[order]
    return angles, header[named[0]]
