"""Lists of angles, one per view."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.files.text import SEPARATORS, Row, parse_number, read_text, split_rows

__all__ = ["check_degrees", "read_angles"]

_MAX_LIST_BYTES = 64 << 20
_UNIT = re.compile(r"(?<=\d) ?(°|º|deg(rees?)?\b)", re.IGNORECASE)
_ANGLE_NAME = re.compile(r"angle|angolo|[áâ]ngulo|winkel|theta|omega|phi\b|rot|deg|°|(?<![a-z])rad(ians?)?\b")
_VIEW_NAME = re.compile(
    r"(view|frame|index|image|img|projection|proj)[ _]?(number|nr|no|id|#)?\.?|number|nr|no"
)
# Of several columns that speak of turning, such as a speed, this is the one.
_PLAIN_ANGLE_NAME = re.compile(
    r"((rot(ation)?|stage)[ _]?)?(angles?|theta|omega|phi|winkel)([ _]*[(\[]?(deg\w*|°|rad\w*)[)\]]?)?"
)
_WAYGATE_NAMES = {"imgnr", "rs"}  # in a .pcj, RS is the rotation of the stage
_FILE_NAME = re.compile(r".*\w[^\s.]*\.(?!e\d+$)(?=\d*[a-z])[a-z0-9]{2,5}", re.IGNORECASE)
_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?![\d.])"
_TIME = r"\d\d?:\d\d:\d\d(?:\.\d+)?(?:z|[-+]\d\d:?\d\d| ?[ap]m\b)?"
_DATE_OR_TIME = re.compile(rf"(?<![\w.:-])(?:{_DATE}(?:[ T]{_TIME}|(?![-_\w]))|{_TIME})", re.IGNORECASE)
_A_TIME = "<time>"  # stands for one, which has separators in it
_MAX_TITLE_LINES = 100
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?\b")
_DEGREES = re.compile(r"deg|°|º|\bgrad\b")
_SPOILT_NUMBER = re.compile(r"nan|-?inf|n/?a|[-+]?\d[\w.,]{0,8}|\d+ *[,;|\t].*", re.IGNORECASE)
_COMMA_PAIR = re.compile(r"([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")
# As in "Projection: 3  angle: 12.0", or in JSON. The label takes in a word before it, such as "start".
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_LABELLED_ANGLE = re.compile(
    rf"(?<![a-z])(?P<label>(?:[a-z]+[ _])?(?:{_PLAIN_ANGLE_NAME.pattern}|rotation))[\"']? *[:=][\s\"']*"
    rf"(?P<value>{_NUMBER}(?!\d|\.\d)|[^\s,;]*) ?(?P<unit>rad)?"
)
_LABELLED_VIEW = re.compile(rf"(?<![a-z])(?:{_VIEW_NAME.pattern})[\"']? *[:=]\s*(?P<value>\d+)(?![\w.])")
# Two turns in radians. No scan of so few degrees can be calibrated.
RADIAN_SPAN = 4 * np.pi + 0.01
_LEAST_RADIANS = 1.5  # nearly a quarter turn


class AngleTable(NamedTuple):
    degrees: NDArray[np.float64]
    files: tuple[str, ...] = ()  # of each angle, if the table names them
    has_spare_row: bool = False  # Nikon's lists go on for one row after the last view
    is_unit_guessed: bool = False  # no unit is stated, and the angles span what radians do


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
    """Read one angle per view: a column, a row, or a table with a view number or a header, or a log.

    Returns
    -------
    ndarray, shape (views,)
        Degrees. A list is taken as radians if it says so, or if it has no unit and spans 1.5 to 4π.
    """
    return read_angle_table(path).degrees


def read_angle_table(path: str | os.PathLike[str]) -> AngleTable:
    text = read_text(path, max_bytes=_MAX_LIST_BYTES)
    said_degrees = bool(_UNIT.search(text))
    # In p_12deg.tif the unit is part of a name.
    text = _DATE_OR_TIME.sub(_A_TIME, re.sub(rf"{_UNIT.pattern}(?![.]\w)", "", text, flags=re.IGNORECASE))
    if bracketed := re.fullmatch(r"\s*\[([-+.,\deE\s]*)\]\s*", text):
        text = " ".join(bracketed[1].replace(",", " ").split())
    lines = text.splitlines()
    header, rows = _labelled_rows(lines, path) or _headed_table(lines) or _table_of_numbers(lines, path)
    angles, label, files = _angle_column(rows, header, path)
    has_unit = bool(said_degrees or _DEGREES.search(label) or _RADIANS.search(label))
    is_unit_guessed = not has_unit and are_radians(angles)
    if is_unit_guessed or _RADIANS.search(label):
        angles = np.degrees(angles)
    elif not has_unit:
        check_degrees(angles, str(path))
    is_nikon = Path(path).name.lower().endswith(("ctdata.txt", ".ang")) or bool(
        re.match(rf"\s*projections\b.*\s+{len(angles) - 1}\s", text, re.IGNORECASE)
    )
    return AngleTable(angles, files, is_nikon, is_unit_guessed)


def _labelled_rows(lines: list[str], path: object) -> tuple[list[str], list[Row]] | None:
    """A log that names each value inside its row, as a table of view numbers and angles."""
    tables: dict[str, list[Row]] = defaultdict(list)
    for number, line in enumerate(map(str.lower, map(_without_remark, lines)), 1):
        view = _LABELLED_VIEW.search(line)
        for found in _LABELLED_ANGLE.finditer(line):
            label = f"{found['label']} {found['unit'] or ''}".replace("_", " ").strip()
            tables[label].append((number, [view["value"] if view else "", found["value"]]))
    varying = {label: rows for label, rows in tables.items() if len({cells[1] for _, cells in rows}) > 1}
    if not varying or 2 * max(map(len, varying.values())) < sum(map(_is_numeric, lines)):
        return None
    if len(varying) > 1:
        raise InputError(f"{path} lists {' and '.join(varying)}. Keep only the angles of the views.")
    ((label, rows),) = varying.items()
    # A row without a number among numbered ones is that of a flat, or a summary.
    if 2 * len(numbered := [row for row in rows if row[1][0]]) > len(rows):
        return ["view", label], numbered
    return [label], [(number, cells[1:]) for number, cells in rows]


def _headed_table(lines: list[str]) -> tuple[list[str], list[Row]] | None:
    """A table whose header names the angles' column. The other columns may then hold anything."""
    filled = [number for number, line in enumerate(lines) if re.search(r"\w", line)]
    for above, below in list(pairwise(filled))[:_MAX_TITLE_LINES]:
        title = lines[above].lower().lstrip("#; ")
        for separator in (mark for mark in SEPARATORS if mark in title):
            header, first = (next(split_rows(line, separator), (0, []))[1] for line in (title, lines[below]))
            if len(header) > len(first):  # doubled tabs only line the names up
                header = [name for name in header if name.strip()]
            named = _named_columns(header)
            is_header = len(named) == 1 and all(parse_number(name) is None for name in header)
            fits = 1 < len(header) <= len(first) and not "".join(first[len(header) :]).strip()
            if is_header and fits and parse_number(first[named[0]]) is not None:
                body = [
                    "" if at < below or line.lstrip().startswith("#") else line
                    for at, line in enumerate(lines)
                ]
                return header, list(split_rows("\n".join(map(_without_remark, body)), separator))
    return None


def _named_columns(header: list[str]) -> list[int]:
    names = [name.strip() for name in header]
    if set(names) >= _WAYGATE_NAMES:
        return [names.index("rs")]
    plain = [at for at, name in enumerate(names) if _PLAIN_ANGLE_NAME.fullmatch(name)]
    return plain or [at for at, name in enumerate(names) if _ANGLE_NAME.search(name)]


def _without_remark(line: str) -> str:
    """A # starts a remark, except within the name of a file."""
    return re.sub(r"#(?![^,;|\t]*\d[^,;|\t]*\.[a-zA-Z]\w{1,4}\b).*", "", line)


def _table_of_numbers(lines: list[str], path: object) -> tuple[list[str], list[Row]]:
    """Any other table or list: the line above it in words, and its rows."""
    numeric = [_is_numeric(line) for line in lines]
    if not any(numeric):
        raise InputError(f"{path} holds no angles. Give one angle per line, in degrees.")
    start = _first_data_line(lines, numeric)
    title = next((line for line in reversed(lines[:start]) if re.search(r"\w", line)), "")
    body = [_without_remark(line) if number >= start else "" for number, line in enumerate(lines)]
    separator = _separator([line.strip() for line in body if line.strip()], title, path)
    header = next(split_rows(title.lower().lstrip("# "), separator), (0, []))[1]
    return header, list(split_rows("\n".join(body), separator))


def are_radians(angles: NDArray[np.float64]) -> bool:
    """Whether angles without a unit span what a scan does in radians, and none does in degrees."""
    return bool(_LEAST_RADIANS < np.ptp(angles) <= RADIAN_SPAN and np.any(angles % 1))


def check_degrees(angles: NDArray[np.float64], origin: str) -> None:
    """Refuse angles whose range is that of radians."""
    if len(angles) > 1 and 0 < np.ptp(angles) <= RADIAN_SPAN:
        raise InputError(
            f"The angles in {origin} span only {np.ptp(angles):.3g}, so they look like radians. "
            "Give degrees, or put the header 'angle (rad)' above the list."
        )


def _is_file_name(cell: str) -> bool:
    return parse_number(cell) is None and bool(_FILE_NAME.fullmatch(cell.strip()))


def _is_numeric(line: str) -> bool:
    """Whether a line is data: mostly numbers, besides any file name and time."""
    cells = re.split(r"[,;|\t]", _without_remark(line).replace('"', ""))
    cells = [cell for cell in cells if not _is_file_name(cell)] if len(cells) > 1 else cells[0].split()
    words = re.findall(r"[^\s:]+", " ".join(cell for cell in cells if not _is_file_name(cell)))
    fields = [word for word in words if word != _A_TIME]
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
    for separator in "\t;|":
        if separator in lines[0]:
            return separator
    if re.search(r"\d *:", lines[0]):
        return ":"
    if (
        "," in lines[0]
        and any(map(_is_file_name, re.sub(r'(?<=\d),(?=\d)|"', "", lines[0]).split(",")))
        and not re.search(r"\.\w+ +[-+\d]", lines[0])
    ):
        return ","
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


def _angle_column(
    rows: list[Row], header: list[str], path: object
) -> tuple[NDArray[np.float64], str, tuple[str, ...]]:
    """The angles in the order of the views, the words that head them, and the files that they belong to."""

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
        return numbers([(rows[0][0], cell) for cell in rows[0][1] if cell.strip()]), " ".join(header), ()
    width = max(len(cells) for _, cells in rows)
    columns = {
        at: [(line, cells[at] if at < len(cells) else "") for line, cells in rows] for at in range(width)
    }
    columns = {at: cells for at, cells in columns.items() if any(cell.strip() for _, cell in cells)}
    texts = {at: [cell.strip() for _, cell in cells] for at, cells in columns.items()}
    numeric = [at for at in columns if any(parse_number(cell) is not None for cell in texts[at])]
    name = header[numeric[0]].strip() if len(numeric) == 1 and numeric[0] < len(header) else ""
    if _VIEW_NAME.fullmatch(name) and (len(columns) == 1 or _counts_views(texts[numeric[0]])):
        raise InputError(f"{path} has a column {name!r}, but no angles. Give one angle per line.")
    if len(columns) == 1:
        return numbers(*columns.values()), " ".join(header), ()
    named = [at for at in _named_columns(header) if at in columns]
    is_headed = len(named) == 1 and len(header) > max(columns)
    view_names = [at for at in numeric if is_headed and _VIEW_NAME.fullmatch(header[at].strip())]
    counter = next((at for at in (view_names or numeric)[:1] if _counts_views(texts[at])), None)
    if not is_headed:
        named, header = [at for at in numeric if at != counter] or numeric, [" ".join(header)] * width
    if len(named) != 1:
        raise InputError(
            f"{path} has {len(columns)} columns, and it is unclear which holds the angles. "
            "Head that one 'angle', or give one angle per line."
        )
    angles = numbers(columns[named[0]])
    files = next(
        (
            [PureWindowsPath(cell).name for cell in own]
            for own in texts.values()
            if all(map(_is_file_name, own))
        ),
        [],
    )
    views = numbers(columns[counter]) if counter is not None and counter != named[0] else _file_numbers(files)
    views = np.arange(len(angles), dtype=float) if views is None else views
    order = np.argsort(views, kind="stable")
    for at in np.flatnonzero(np.diff(views[order]) == 0):
        line = rows[order[at + 1]][0]
        raise InputError(f"{path}, line {line}: view {views[order[at]]:g} is listed twice. Keep one line.")
    return angles[order], header[named[0]], tuple(files[at] for at in order) if files else ()


def _counts_views(cells: list[str]) -> bool:
    views = np.array([parse_number(cell) for cell in cells], float)
    return bool(np.all(views == np.round(views)) and np.median(np.diff(np.sort(views))) == 1)


def _file_numbers(files: list[str]) -> NDArray[np.float64] | None:
    """The one whole number in which the names differ. A table sorted as text has p_10 before p_2."""
    parts = [re.split(r"(\d+)", name) for name in files]
    varying = [own for own in zip(*parts, strict=False) if len(set(own)) > 1]
    if len(set(map(len, parts))) != 1 or len(varying) != 1 or not all(map(str.isdecimal, varying[0])):
        return None
    return np.array([float(number[-15:]) for number in varying[0]])
