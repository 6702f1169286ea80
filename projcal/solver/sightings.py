"""A table of tracks becomes arrays, and gets the solver's verdict back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from projcal.errors import InputError, SolveError
from projcal.geometry import Detector
from projcal.phrases import name_some
from projcal.quantiles import quantile
from projcal.solver.options import MAX_MATRICES, Options
from projcal.solver.stray_frames import refuse_stray_frames

STRAY = "off the fitted track"
MISFIT = "track fits no marker"
MOVED = "marker moved"
ON_SEAM = "cut by a seam"
SHORT = "track too short to fit"
DUPLICATE = "duplicate of another row"
NO_POSITION = "no position on the detector"
DROPPED_MARKER = "marker dropped on request"
DROPPED_VIEW = "view dropped on request"
OWN_REASONS = (STRAY, MISFIT, MOVED, ON_SEAM, SHORT, DUPLICATE, NO_POSITION, DROPPED_MARKER, DROPPED_VIEW)
MARKED_UNUSED = "marked as unused"

MIN_SIGHTINGS = 4  # two place a marker; it takes more to tell that it is one
MAX_TRACKS = 500  # the longest tracks; the normal equations are dense in the markers
FAR_OUTSIDE = 10  # detector sizes. Simulated tracks may pass the edge, but this stands for "not found"
SAMPLE = 48  # sightings per track that show its course
JITTER = np.random.default_rng(0).random(SAMPLE)
NO_WORDS = ("false", "0", "0.0", "no", "f", "n")
SPREAD_QUANTILE = 0.8
UNKNOWN_SIGMA_QUANTILE = 0.9  # a sighting that states no error counts as one of the worst


@dataclass(frozen=True, kw_only=True, eq=False)
class Sightings:
    """Sightings sorted by marker, then by view.

    Attributes
    ----------
    ticks : (views,) array
        Each view's angle in units of the step, counted from the middle of the scan.
    ids : list
        The id of each marker.
    view, marker, row : (n,) int arrays
        `row` is the place in the user's table.
    pixels : (2, n) array
    sigma, radius, elongation : (n,) arrays or None
    grain_shifts : (2, n) array or None
        How far each shadow's centre lies from that of a ball's shadow.
    """

    detector: Detector
    ticks: np.ndarray
    ids: list[Any]
    view: np.ndarray
    marker: np.ndarray
    row: np.ndarray
    pixels: np.ndarray
    sigma: np.ndarray | None = None
    radius: np.ndarray | None = None
    elongation: np.ndarray | None = None
    grain_shifts: np.ndarray | None = None

    @cached_property
    def tracks(self) -> list[slice]:
        """Where each marker's sightings lie."""
        bounds = np.searchsorted(self.marker, np.arange(len(self.ids) + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.marker, minlength=len(self.ids))

    def spreads(self) -> np.ndarray:
        """(markers,): how far each track strays from its median, in pixels, a fifth of it aside."""
        pixels = self.pixels[:, self.sample(SAMPLE)]
        return quantile(np.hypot(*(pixels - quantile(pixels, 0.5)[..., None])), SPREAD_QUANTILE)

    def arcs_deg(self, step: float) -> np.ndarray:
        """(markers,): how far the stage turns from each track's first sighting to its last."""
        return abs(step) * np.array([np.ptp(self.ticks[self.view[track]]) for track in self.tracks])

    def take(self, index: np.ndarray) -> Sightings:
        """Some of the sightings. Markers left with none are gone."""
        present, marker = np.unique(self.marker[index], return_inverse=True)
        return replace(
            self,
            ids=[self.ids[number] for number in present],
            view=self.view[index],
            marker=marker,
            row=self.row[index],
            pixels=np.ascontiguousarray(self.pixels[:, index]),
            sigma=None if self.sigma is None else self.sigma[index],
            radius=None if self.radius is None else self.radius[index],
            elongation=None if self.elongation is None else self.elongation[index],
            grain_shifts=None if self.grain_shifts is None else self.grain_shifts[:, index],
        )

    def of_markers(self, keep: np.ndarray) -> Sightings:
        """The tracks for which `keep` is true."""
        return self if keep.all() else self.take(np.flatnonzero(keep[self.marker]))

    def outdone(self, misses: np.ndarray) -> np.ndarray:
        """(n,): whether another sighting of the same marker in the same view has a smaller miss."""
        keys, outdone = self.marker * len(self.ticks) + self.view, np.zeros(len(misses), bool)
        if (repeats := np.diff(keys) == 0).any():
            outdone[np.lexsort((misses, keys))[1:]] = repeats
        return outdone

    def sample(self, size: int) -> np.ndarray:
        """(markers, size) indices spread along each track, unevenly so as not to beat with the turn."""
        shares = (np.arange(size) + JITTER[:size]) / size
        starts = np.cumsum(self.counts) - self.counts
        return starts[:, None] + (shares * self.counts[:, None]).astype(int)


def find_marker(ids: list[Any], wanted: Any) -> int | None:
    """The place of an id, which the command line can give only as text, and in any letter case."""
    for spelt in (str, lambda name: str(name).casefold()):
        if (names := list(map(spelt, ids))).count(spelt(wanted)) == 1:
            return names.index(spelt(wanted))
    return None


def _numeric_column(table: pd.DataFrame, name: str) -> np.ndarray:
    try:
        return pd.to_numeric(table[name]).to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"The tracks' column {name} must hold numbers: {error}.") from error


def _sizes(table: pd.DataFrame, name: str, rows: np.ndarray, share: float) -> np.ndarray | None:
    """An optional column of positive numbers, its holes filled with a quantile of the rest."""
    if name not in table:
        return None
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)[rows]
    valid = np.isfinite(values) & (values > 0)
    if valid.all() or not valid.any():
        return values if valid.any() else None
    return np.where(valid, values, np.quantile(values[valid], share))


def _earlier_reasons(table: pd.DataFrame) -> np.ndarray:
    """Why the tracker or the user left a row out. The solver's own verdicts are made afresh."""
    reasons = np.full(len(table), "", object)
    if "used" in table:
        used = table["used"]
        out = ~used if used.dtype == bool else used.astype(str).str.strip().str.lower().isin(NO_WORDS)
        rows = np.flatnonzero(out)
        given = table["reason"].iloc[rows] if "reason" in table else [""] * len(rows)
        stated = [reason if isinstance(reason, str) and reason else MARKED_UNUSED for reason in given]
        reasons[rows] = ["" if reason in OWN_REASONS else reason for reason in stated]
    return reasons


def _ticks(frames: np.ndarray, options: Options) -> np.ndarray:
    if (frames % 1 != 0).any() or (frames < 0).any() or frames.max(initial=0) >= MAX_MATRICES:
        raise InputError(
            f"Frame numbers must be whole numbers from 0 to {MAX_MATRICES - 1}. Renumber the tracks."
        )
    if options.views is None and options.angles_deg is None:
        refuse_stray_frames(frames)
    needed = int(frames.max(initial=0)) + 1
    ticks = (
        np.arange(options.views or needed, dtype=float) if options.angles_deg is None else options.angles_deg
    )
    if len(ticks) < needed:
        what = "views" if options.angles_deg is None else "angles"
        raise InputError(
            f"The tracks reach frame {needed - 1}, but there are {len(ticks)} {what}. Frames count from 0."
        )
    if options.drop_views and max(options.drop_views) >= len(ticks):
        raise InputError(f"Cannot drop view {max(options.drop_views)}: the last one is {len(ticks) - 1}.")
    return ticks


def _marker_codes(table: pd.DataFrame) -> tuple[np.ndarray, list[Any]]:
    try:
        codes, names = pd.factorize(table["marker"], sort=True)
    except TypeError as error:
        raise InputError("The tracks' column marker must hold whole numbers or names.") from error
    ids = [name.item() if isinstance(name, np.generic) else name for name in names]
    ids = [int(name) if isinstance(name, float) and name.is_integer() else name for name in ids]
    return codes, [name if isinstance(name, int) else str(name) for name in ids]


def read_sightings(table: pd.DataFrame, options: Options) -> tuple[Sightings, np.ndarray]:
    """The rows that may be fitted, and for every row the reason why it may not ("" if it may)."""
    frame, pixels = (
        _numeric_column(table, "frame"),
        np.array([_numeric_column(table, "x"), _numeric_column(table, "y")]),
    )
    codes, ids = _marker_codes(table)
    ticks, reasons = _ticks(frame[np.isfinite(frame)], options), _earlier_reasons(table)
    open_rows = reasons == ""

    def leave_out(rows: np.ndarray, reason: str) -> None:
        reasons[rows & open_rows] = reason
        open_rows[rows] = False

    leave_out(~np.isfinite(frame) | ~np.isfinite(pixels).all(axis=0) | (codes < 0), NO_POSITION)
    size = max(options.detector.columns, options.detector.rows)
    leave_out((np.abs(pixels) > FAR_OUTSIDE * size).any(axis=0), NO_POSITION)
    for name in options.drop_markers:
        if (code := find_marker(ids, name)) is None:
            raise InputError(f"Cannot drop marker {name!r}: the tracks have {name_some(ids)}.")
        leave_out(codes == code, DROPPED_MARKER)
    leave_out(np.isin(frame, options.drop_views), DROPPED_VIEW)

    rows = np.flatnonzero(open_rows)
    rows = rows[np.argsort(codes[rows] * len(ticks) + frame[rows], kind="stable")]
    repeated = np.zeros(len(table), bool)
    repeated[rows[1:]] = ~np.diff([codes[rows], frame[rows], *pixels[:, rows]]).any(axis=0)
    leave_out(repeated, DUPLICATE)
    counts = np.bincount(codes[open_rows], minlength=len(ids))
    longest = np.argsort(-counts, kind="stable")[:MAX_TRACKS]
    leave_out(~np.isin(codes, longest[counts[longest] >= MIN_SIGHTINGS]), SHORT)

    rows = rows[open_rows[rows]]
    present, marker = np.unique(codes[rows], return_inverse=True)
    if len(present) < 2:
        raise SolveError(
            f"{'Only one marker' if len(present) else 'No marker'} is seen in {MIN_SIGHTINGS} views or more. "
            "At least two are needed, at different heights: add markers and scan again."
        )
    view = frame[rows].astype(int)
    sightings = Sightings(
        detector=options.detector,
        ticks=ticks - ticks[view].mean(),
        ids=[ids[code] for code in present],
        view=view,
        marker=marker,
        row=rows,
        pixels=np.ascontiguousarray(pixels[:, rows]),
        sigma=_sizes(table, "sigma", rows, UNKNOWN_SIGMA_QUANTILE),
        radius=_sizes(table, "radius", rows, 0.5),
        elongation=_sizes(table, "elongation", rows, 0.5),
    )
    return sightings, reasons
