"""Whatever is given as tracks becomes one tidy table."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd

from projcal.errors import InputError, SolveError
from projcal.files.csv_cells import as_ids
from projcal.files.tracks import read_tracks
from projcal.files.wide_tracks import column_pairs, one_row_per_sighting
from projcal.track_table.migration import migrated
from projcal.track_table.record import ScanRecord


def load_tracks(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table of tracks together with the `tracks.json` beside it, to edit it before `solve`.

    Parameters
    ----------
    path : path
        Of the table, or of the folder with its tracks.csv.

    Returns
    -------
    DataFrame
        One row per sighting, with the `attrs` that `measure` gives.

    Raises
    ------
    InputError
        If the file is missing or is no table of tracks.

    Examples
    --------
    >>> written = projcal.track("testdata/scan", out="out")
    >>> tracks = projcal.load_tracks("out/tracks.csv")
    >>> list(projcal.solve(tracks.query("marker != 1")).markers)
    [0, 2, 3, 4]
    """
    tracks = tidy_table(path)
    return ScanRecord.read_from(tracks).shown_in(tracks)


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
    if column_pairs(table):
        table = one_row_per_sighting(table, table.index).dropna(subset=["x", "y"], how="all")
        ids = as_ids(table["marker"])
        table = table.assign(marker=table["marker"] if ids is None else ids).reset_index(drop=True)
    if "marker" not in table:
        table = table.rename(columns={"particle": "marker"})
    if not len(table):
        raise SolveError("The tracks hold no sighting of any marker. At least two markers are needed.")
    if missing := [name for name in ("frame", "marker", "x", "y") if name not in table]:
        raise InputError(
            f"The tracks lack the column {', '.join(missing)}. Give frame, marker (or particle), x and y."
        )
    return migrated(_with_one_spelling(table))


def _with_one_spelling(table: pd.DataFrame) -> pd.DataFrame:
    """Names that differ only in letter case are one marker, unless they are seen in the same view."""
    markers = table["marker"]
    if pd.api.types.infer_dtype(markers) != "string":
        return table
    spellings = markers.value_counts().index.to_series()  # the commonest first
    for _, alike in spellings.groupby(spellings.str.casefold()):
        if (
            len(alike) > 1
            and markers[rows := markers.isin(alike)].groupby(table["frame"]).nunique().max() == 1
        ):
            markers = markers.mask(rows, alike.iloc[0])
    return table.assign(marker=markers)
