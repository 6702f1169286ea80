"""The solve stage: tracks in, calibration out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from projcal.arguments import is_whole
from projcal.errors import InputError
from projcal.findings import concerns
from projcal.plain_data import as_settings, without_folders
from projcal.result import Calibration
from projcal.solver.fit_tracks import fit_tracks
from projcal.solver.given_tracks import tidy_table
from projcal.solver.options import check_options
from projcal.solver.provenance import stated_by_scanner, views_without_picture, with_record
from projcal.track_table.record import ScanRecord


def solve(
    tracks: pd.DataFrame | str | PathLike[str],
    *,
    detector: Sequence[int] | None = None,
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    sdd: float | None = None,
    method: str = "refined",
    angle_step: float | None = None,
    angles: ArrayLike | str | PathLike[str] | None = None,
    views: int | None = None,
    mirrored: bool | None = None,
    per_view: bool | None = None,
    distortion: bool | None = None,
    round_markers: bool | None = None,
    fix: Mapping[str, float] | None = None,
    shear: float | None = None,
    distances: Iterable[Sequence[Any]] | None = None,
    spacing: float | None = None,
    drop_markers: Iterable[int | str] = (),
    drop_views: Iterable[int] = (),
) -> Calibration:
    """Find the scanner's geometry from the tracks of markers on its stage. No guess is needed.

    Parameters
    ----------
    tracks : DataFrame, or the path of a table or of the folder with its tracks.csv
        One row per sighting: `frame`, `marker` (or trackpy's `particle`), `x`, `y`. Optional columns:
        `sigma` (relative weight), `radius` (of the shadow, for its outward shift),
        `elongation` (its length over its width, which widens the deviations), `used` and `reason`.
        With `sigma`, `radius` and `elongation` together, `sigma` is taken to be in pixels.
        projcal's own tracks also hand on the findings, the number of views and the angles of their scan.
    detector : (columns, rows), optional
        Needed for tracks from elsewhere. Without it, projcal's own tracks are solved as `calibrate` would:
        with their scan's frame size, and by default with `pixel_size` and `sod` from the scanner's file.
    pixel_size : float or (float, float), optional
        In mm, from column to column and from row to row. Without it the unit is the pixel.
    sod : float, optional
        From the source to the axis. `distances` and `spacing` take precedence, and are checked against
        it. With none of them, sod = sdd.
    sdd : float, optional
        From the source to the detector; short for ``fix={"sdd": ...}``.
    method : "refined" or "graetz"
        The robust joint fit, or the paper's closed form.
    angle_step : float, optional
        Degrees from one frame number to the next. The sense always comes from the tracks.
    angles : path or (views,) array, optional
        Degrees, for uneven steps. The sense comes from the tracks.
    views : int, optional
        How many matrices to give. By default those of the scan, or else up to the last frame.
    mirrored : bool, optional
        The stored images are mirror images of what the source sees. By default as the scan's files state.
    per_view, distortion, round_markers : bool, optional
        Whether to correct each view for angle error, wobble and drift; to fit the detector's distortion, so
        that the matrices refer to ideal positions; and to take the pixels' aspect from the markers' shadows.
        By default each is done if the scan proves that flaw. True insists on it, and False forbids it.
    fix : mapping, optional
        Parameters that are known, such as ``{"tilt": 0}``.
    shear : float, optional
        Degrees by which the angle between rows and columns falls short of 90°.
    distances : sequence of (marker, marker, mm) or (marker, marker, mm, tolerance), optional
        A tolerance is one standard deviation in mm; the default is 0.05 % of the length.
    spacing : float, optional
        The distance in mm between neighbours, if the markers form one even row.
    drop_markers, drop_views : sequences
        Leave these out of the fit.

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

    Examples
    --------
    >>> tracks = projcal.track("testdata/scan")[["frame", "marker", "x", "y"]]
    >>> result = projcal.solve(tracks, detector=(200, 160), pixel_size=0.4, sod=100)
    >>> round(result.parameters["sdd"].value)
    300
    """
    table = tidy_table(tracks)
    record = ScanRecord.read_from(table)
    scale = {"pixel_size": pixel_size, "sod": sod}
    if detector is None:
        pixel_size, sod = _scale_of(record, pixel_size, sod)
    has_step = angle_step is not None or (isinstance(fix, Mapping) and "angle_step" in fix)
    count = _view_count(table, record, whole=detector is None) if views is None and angles is None else views
    options = check_options(
        detector=record.detector if detector is None else detector,
        pixel_size=pixel_size,
        sod=sod,
        sdd=sdd,
        method=method,
        angle_step=angle_step,
        angles=_listed_angles(record, count) if angles is None and not has_step else angles,
        views=count,
        mirrored=stated_by_scanner(record, "mirrored") is True if mirrored is None else mirrored,
        per_view=per_view,
        distortion=distortion,
        round_markers=round_markers,
        fix=fix,
        shear=shear,
        distances=distances,
        spacing=spacing,
        drop_markers=drop_markers,
        drop_views=drop_views,
        step_hint=record.rough_step_deg,
    )
    settings = as_settings(
        detector=None if detector is None else (options.detector.columns, options.detector.rows),
        **scale,
        sdd=sdd,
        method=None if method == "refined" else method,
        angle_step=angle_step,
        angles=angles if isinstance(angles, str | PathLike | None) else options.angles_deg,
        views=views,
        mirrored=mirrored,
        per_view=options.per_view,
        distortion=options.distortion,
        round_markers=options.round_markers,
        fix=fix,
        shear=shear,
        distances=options.distances,
        spacing=spacing,
        drop_markers=options.drop_markers,
        drop_views=options.drop_views,
    )
    if record.detector == (options.detector.columns, options.detector.rows):
        options = replace(options, shadows=record.shadows)
    options = replace(options, blank_views=views_without_picture(record))
    result = with_record(fit_tracks(table, options), record, options, without_folders(settings))
    origin = Path(tracks).resolve().name if isinstance(tracks, str | PathLike) else "table"
    return replace(result, provenance=result.provenance | without_folders({"tracks": origin}))


def _scale_of(record: ScanRecord, pixel_size: Any, sod: Any) -> tuple[Any, Any]:
    """The pixel size and sod, from the scanner's file where the user gave none."""
    if record.detector is None:
        cause = "These tracks do not tell the size of their frames. Give --detector COLUMNSxROWS."
        raise InputError(" ".join([cause, *(finding.text for finding in concerns(record.findings))]))
    if pixel_size is None:
        pixel_size = stated_by_scanner(record, "pixel_size")
    # Without a pixel size the unit is the pixel, and the scanner's millimetres do not apply.
    if sod is None and pixel_size is not None:
        sod = stated_by_scanner(record, "sod")
    return pixel_size, sod


def _view_count(table: pd.DataFrame, record: ScanRecord, *, whole: bool) -> int | None:
    """That of the scan, whose last views may have no sighting; unless the table was cut short or added to."""
    last = pd.to_numeric(table["frame"], errors="coerce").max()
    cut_short = not whole and last < (record.last_used_view or 0)
    return None if record.views is None or cut_short or last >= record.views else record.views


def _listed_angles(record: ScanRecord, views: Any) -> list[float] | None:
    angles = record.angles_deg
    if angles is None or not is_whole(views):
        return angles
    return angles[:views] if views <= len(angles) else None
