"""Tracks in, calibration out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from projcal.findings import UNSPECIFIED, doubt
from projcal.result import Calibration
from projcal.solver.fit_tracks import fit_tracks
from projcal.solver.given_tracks import tidy_table
from projcal.solver.options import check_options


def _trackers_doubts(tracks: pd.DataFrame) -> list[str]:
    doubts = tracks.attrs.get("doubts") or []
    return [str(doubt) for doubt in (doubts if isinstance(doubts, list | tuple) else [doubts])]


def solve(
    tracks: pd.DataFrame,
    *,
    detector: Sequence[int],
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    method: str = "refined",
    angle_step: float | None = None,
    angles: ArrayLike | None = None,
    views: int | None = None,
    mirrored: bool = False,
    per_view: bool = False,
    fix: Mapping[str, float] | None = None,
    shear: float | None = None,
    distances: Iterable[Sequence[Any]] | None = None,
    spacing: float | None = None,
    drop_markers: Iterable[int | str] = (),
    drop_views: Iterable[int] = (),
    step_hint: float | None = None,
) -> Calibration:
    """Find the scanner's geometry from the tracks of markers on its stage. No guess is needed.

    Parameters
    ----------
    tracks : DataFrame
        One row per sighting: `frame`, `marker` (or trackpy's `particle`), `x`, `y`. Optional columns:
        `sigma` (relative weight), `radius` (of the shadow, for its outward shift),
        `elongation` (its length over its width, which widens the deviations), `used` and `reason`.
        The doubts that `track` leaves in `attrs["doubts"]` make the result doubtful.
    detector : (columns, rows)
    pixel_size : float or (float, float), optional
        In mm, from column to column and from row to row. Without it the unit is the pixel.
    sod : float, optional
        From the source to the axis. `distances` and `spacing` take precedence, and are checked against
        it. With none of them, sod = sdd.
    method : "refined" or "graetz"
        The robust joint fit, or the paper's closed form.
    angle_step : float, optional
        Degrees from one frame number to the next. The sense always comes from the tracks.
    angles : (views,) array, optional
        Degrees, for uneven steps. The sense comes from the tracks.
    views : int, optional
        How many matrices to give. The default reaches the last frame.
    mirrored : bool
        The stored images are mirror images of what the source sees.
    per_view : bool
        Correct each view for angle error, wobble and drift.
    fix : mapping, optional
        Parameters that are known, such as ``{"tilt": 0}``.
    shear : float, optional
        Degrees by which the angle between rows and columns falls short of 90°.
    distances : sequence of (marker, marker, mm) or (marker, marker, mm, tolerance), optional
        A tolerance is one standard deviation in mm; the default is 0.05 % of the length.
    spacing : float, optional
        The distance in mm between neighbours, if the markers form one even row.
    drop_markers, drop_views : sequences
    step_hint : float, optional
        A step near the true one, which saves the search.

    Returns
    -------
    Calibration
        Check `doubtful` before use. `tracks` is the table with `used`, `reason`, `x_fit` and `y_fit`.

    Raises
    ------
    InputError
        For a table or a keyword that cannot be used.
    SolveError
        If the tracks do not determine a geometry.

    References
    ----------
    J. Graetz, "Auto-Calibration of Cone Beam Geometries from Arbitrary Rotating Markers using a Vector
    Geometry Formulation of Projection Matrices", arXiv:1808.03337.
    """
    options = check_options(**locals())
    result = fit_tracks(tidy_table(tracks), options)
    return replace(
        result, findings=(*(doubt(UNSPECIFIED, text) for text in _trackers_doubts(tracks)), *result.findings)
    )
