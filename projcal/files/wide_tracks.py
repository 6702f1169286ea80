"""Tracks with one row per view, and an x and a y column for each marker."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

PIXEL_UNIT = re.compile(r"[ _]*[(\[/_ ] *(px|pixels?)[)\]]?$", re.IGNORECASE)
_SPELLINGS = [  # X1 and x_top; 1x and top_x
    re.compile(r"(?P<axis>[xy])(?:[ _.-]|(?=\d))(?P<marker>\w[\w ]*)", re.IGNORECASE),
    re.compile(r"(?P<marker>\w[\w ]*)(?:[ _.-]|(?<=\d))(?P<axis>[xy])", re.IGNORECASE),
]


def column_pairs(names: Iterable[Any]) -> dict[str, dict[str, Any]]:
    """By marker, the names of its "x" and "y" columns. Empty unless the table is a wide one."""
    names = list(names)
    found: dict[str, dict[str, Any]] = {}
    for name in names:
        plain = PIXEL_UNIT.sub("", str(name).strip())
        if match := _SPELLINGS[0].fullmatch(plain) or _SPELLINGS[1].fullmatch(plain):
            found.setdefault(match["marker"], {})[match["axis"].lower()] = name
    pairs = {marker: pair for marker, pair in found.items() if len(pair) == 2}
    # Beside X1 and X2, an x_mean is no marker.
    pairs = {marker: pair for marker, pair in pairs.items() if re.search(r"\d$", marker)} or pairs
    return pairs if len(pairs) > 1 and not {"marker", "particle", "x"} & set(names) else {}


def one_row_per_sighting(table: pd.DataFrame, frames: Any) -> pd.DataFrame:
    """A wide table as frame, marker, x and y, with the other columns repeated. Rows keep their labels.

    The `frames` number the rows, unless a column called frame or view does.
    """
    pairs = column_pairs(table)
    others = table.drop(columns=[name for pair in pairs.values() for name in pair.values()])
    counters = [name for word in ("frame", "view") for name in others if str(name).lower() == word]
    others = others.rename(columns={counters[0]: "frame"}) if counters else others.assign(frame=frames)
    tracks = [
        others.assign(marker=marker, x=table[pair["x"]], y=table[pair["y"]]) for marker, pair in pairs.items()
    ]
    return pd.concat(tracks).sort_index(kind="stable")
