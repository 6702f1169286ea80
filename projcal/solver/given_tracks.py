"""Whatever is given as tracks becomes one tidy table."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd

from projcal.errors import InputError, SolveError
from projcal.files.tracks import read_tracks


def tidy_table(tracks: Any) -> pd.DataFrame:
    """A DataFrame's copy, or a file's content, with the columns frame, marker, x and y, and a plain index."""
    if isinstance(tracks, str | os.PathLike):
        tracks = read_tracks(Path(tracks, "tracks.csv") if os.path.isdir(tracks) else tracks)  # noqa: PTH112
    if not isinstance(tracks, pd.DataFrame):
        raise InputError(
            f"tracks must be a path, or a DataFrame of frame, marker, x and y, not {type(tracks).__name__}."
        )
    if not tracks.columns.is_unique:
        raise InputError("The tracks have two columns of one name. Keep one of each.")
    table = tracks.reset_index(drop=True)
    for name in ("frame", "marker", "particle"):
        if name not in table and name in tracks.index.names:
            table[name] = tracks.index.get_level_values(name)
    if "marker" not in table:
        table = table.rename(columns={"particle": "marker"})
    if not len(table):
        raise SolveError("The tracks hold no sighting of any marker. At least two markers are needed.")
    if missing := [name for name in ("frame", "marker", "x", "y") if name not in table]:
        raise InputError(
            f"The tracks lack the column {', '.join(missing)}. Give frame, marker (or particle), x and y."
        )
    return table
