"""The stages in order: open, expose, survey, link, measure, solve, write."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from projcal.detection import survey
from projcal.detection.search import Region
from projcal.errors import TRY_ALIGN, InputError, MarkerError, SolveError
from projcal.exposure import expose
from projcal.exposure.response import Polarity, ValueKind
from projcal.exposure.sinograms import naming_sinograms
from projcal.files.output import Output
from projcal.files.own_files import TRACKS
from projcal.files.tracks import tracks_files
from projcal.pipeline.writing import BYTES_PER_VIEW, Folder, planned, reporting_refusals
from projcal.result import Calibration
from projcal.result.derived import nominal_angles
from projcal.scan.opening import AngleSource, ReferenceSource, ScanSource, open_scan
from projcal.scan.reader import Progress
from projcal.solver import solve
from projcal.solver.options import check_options
from projcal.tracking import Evidence, link, measure
from projcal.tracking.evidence import as_of_scan, shown_if_refused
from projcal.tracking.finding_markers import refuse_lone_detail


def calibrate(
    scan: ScanSource,
    *,
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    sdd: float | None = None,
    out: Folder | None = None,
    report: bool = True,
    to: str | Sequence[str] = (),
    accept_doubts: bool = False,
    overwrite: bool = False,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    raw: str | None = None,
    dataset: str | None = None,
    angles: AngleSource = None,
    angle_step: float | None = None,
    mirrored: bool | None = None,
    marker_size: float | None = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    threshold: float | None = None,
    region: Region | None = None,
    method: str = "refined",
    per_view: bool | None = None,
    distortion: bool | None = None,
    round_markers: bool | None = None,
    fix: Mapping[str, float] | None = None,
    shear: float | None = None,
    distances: Iterable[Sequence[Any]] | None = None,
    spacing: float | None = None,
    drop_markers: Iterable[int | str] = (),
    drop_views: Iterable[int] = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """The geometry of the scanner that took `scan`, from the markers in it.

    It runs `open_scan`, `expose`, `survey`, `link`, `measure`, `solve` and `write`. No option is required.

    Parameters
    ----------
    scan : path, pattern, Scan, or (views, rows, columns) array
    pixel_size : mm, or (width, height), optional
        Of the stored pixels. By default from the scanner's own file; with none, lengths are in pixels.
    sod : mm, optional
        From the source to the axis, which sets the scale. By default from the scanner's own file.
    sdd : mm, optional
        From the source to the detector. By default it is measured.
    out : path, optional
        The folder for geometry.json, tracks.csv and report.html. By default nothing is written.
    report : bool
        Whether `out` gets the report. A refused scan gets one too.
    to : str or list of str
        Reconstructors whose form of the geometry `out` gets as well; see `export`.
    accept_doubts : bool
        Write those for a doubtful result too.
    overwrite : bool
        Delete an earlier result in `out`. By default it is moved to `projcal-earlier/` there.
    flats, darks : path, pattern, array or False, optional
        Instead of those that are found by name. False uses none.
    raw, dataset : str, optional
        How raw files are stored, and which dataset of an HDF5 file holds the views; see `open_scan`.
    angles : path or sequence, optional
        One angle per view, in degrees, for uneven steps.
    angle_step : degrees, optional
        From one frame number to the next. By default it is measured.
    mirrored : bool, optional
        The stored images are mirror images of what the source sees. By default as the scan's files state.
    marker_size : pixels, optional
        Look only for markers of about this diameter.
    polarity : "dark" or "bright", optional
        How markers look in the stored images.
    values : "counts", "negative" or "attenuation", optional
        What the stored numbers are.
    threshold : float, optional
        Noise deviations by which a spot must stand out; 4.5 by default.
    region : (left, top, right, bottom), optional
        Use only the sightings within these pixels.
    method : "refined" or "graetz"
        The robust joint fit, or the paper's closed form.
    per_view, distortion, round_markers : bool, optional
        Whether to correct each view for angle error, wobble and drift; to fit the detector's distortion, so
        that the matrices refer to ideal positions; and to take the pixels' aspect from the markers' shadows.
        By default each is done if the scan proves that flaw. True insists on it, and False forbids it.
    fix : mapping, optional
        Parameters that are known, such as ``{"tilt": 0}``.
    shear : degrees, optional
        By how much the angle between rows and columns falls short of 90°.
    distances : sequence of (marker, marker, mm) or (marker, marker, mm, tolerance), optional
        Known lengths, which measure sod.
    spacing : mm, optional
        Between neighbours, if the markers form one even row.
    drop_markers, drop_views : sequences
        Leave these out of the fit.
    workers : int, optional
        Threads; by default one per core. The result does not depend on it.
    progress : callable, optional
        Called with the task's name, the steps done and the steps in all.

    Returns
    -------
    Calibration
        Check `doubtful` before use.

    Raises
    ------
    ProjcalError
        With the cause and the remedy. Its `evidence` holds what had been seen until then.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> round(result.parameters["sdd"].value), result.doubtful
    (300, False)
    """
    if angles is not None and angle_step is not None:
        raise InputError("Both an angle step and a list of angles are given. Give one of them.")
    fit = _reusable(method=method, per_view=per_view, mirrored=mirrored, angle_step=angle_step, fix=fix)
    fit |= _reusable(sdd=sdd, shear=shear, distances=distances, spacing=spacing, pixel_size=pixel_size)
    fit |= _reusable(distortion=distortion, round_markers=round_markers)
    fit |= _reusable(drop_markers=drop_markers, drop_views=drop_views)
    search: dict[str, Any] = {"marker_size": marker_size, "threshold": threshold, "region": region}

    delivery = planned(out, report, to, accept_doubts, overwrite)
    with reporting_refusals(delivery, progress), _naming_align():
        scan = open_scan(scan, flats=flats, darks=darks, angles=angles, raw=raw, dataset=dataset)
        if delivery:
            delivery.made_from(scan).check(len(scan))
        with shown_if_refused(Evidence(scan=scan, findings=scan.findings)), naming_sinograms(scan):
            check_options(detector=scan.shape[::-1], sod=sod, **fit)  # a slip should not cost the wait
            exposure = expose(scan, polarity=polarity, values=values, workers=workers)
            found = survey(
                scan, exposure, **search, angle_step=angle_step, workers=workers, progress=progress
            )
            markers = link(scan, found, workers=workers, progress=progress)
            refuse_lone_detail(scan, markers)
            tracks = measure(scan, markers, workers=workers, progress=progress)
        with shown_if_refused(evidence := markers.evidence(scan, tracks)), naming_sinograms(scan):
            result = solve(tracks, sod=sod, **fit)
    result = as_of_scan(result, evidence.settings, evidence)
    if delivery:
        delivery.write(result, progress)
    return result


def track(
    scan: ScanSource,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    raw: str | None = None,
    dataset: str | None = None,
    angles: AngleSource = None,
    angle_step: float | None = None,
    marker_size: float | None = None,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    threshold: float | None = None,
    region: Region | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Find the markers of `scan` and measure each in every view: the stages of `calibrate` before `solve`.

    Parameters
    ----------
    scan : path, pattern, Scan, or (views, rows, columns) array
    out : path, optional
        The folder for tracks.csv. By default nothing is written.
    overwrite, flats, darks, raw, dataset, angles, marker_size, polarity, values, threshold, region
        As for `calibrate`.
    workers, progress
        As for `calibrate`.
    angle_step : degrees, optional
        From one frame number to the next. Tracking needs it only for more than a few turns.

    Returns
    -------
    DataFrame
        As from `measure`.

    Examples
    --------
    >>> tracks = projcal.track("testdata/scan")
    >>> tracks["marker"].nunique(), tracks.attrs["views"]
    (5, 30)
    """
    search: dict[str, Any] = {"marker_size": marker_size, "threshold": threshold, "region": region}
    scan = open_scan(scan, flats=flats, darks=darks, angles=angles, raw=raw, dataset=dataset)
    if output := out is not None and Output.of(out, scan.paths, overwrite):
        output.check([TRACKS], len(scan) * BYTES_PER_VIEW)
    with shown_if_refused(Evidence(scan=scan, findings=scan.findings)), naming_sinograms(scan):
        exposure = expose(scan, polarity=polarity, values=values, workers=workers)
        found = survey(scan, exposure, **search, angle_step=angle_step, workers=workers, progress=progress)
        markers = link(scan, found, workers=workers, progress=progress)
        tracks = measure(scan, markers, workers=workers, progress=progress)
    if output:
        output.write({path.name: content for path, content in tracks_files(tracks, output.folder).items()})
    return tracks


CHANGEABLE = (
    *("pixel_size", "sod", "sdd", "method", "angle_step", "mirrored", "per_view", "fix", "shear"),
    *("distortion", "round_markers", "distances", "spacing", "drop_markers", "drop_views"),
)


def solve_again(result: Calibration, **changes: Any) -> Calibration:
    """Solve the tracks of a result with other options, without reading the scan again.

    Parameters
    ----------
    result : Calibration
        Of `calibrate` or `solve`.
    **changes
        Those keywords of `calibrate` that do not bear on finding the markers, such as `drop_markers`,
        `drop_views`, `per_view` or `sod`. Each replaces its earlier value.

    Returns
    -------
    Calibration
        With every finding that still applies.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> list(projcal.solve_again(result, drop_markers=[1]).markers)
    [0, 2, 3, 4]
    """
    if (
        getattr(result, "tracks", None) is None
        or "settings" not in result.provenance
        or "combined" in result.provenance
    ):
        raise InputError("Only a result of calibrate or solve can be solved again. Give solve a tracks.csv.")
    if unknown := sorted(set(changes) - set(CHANGEABLE)):
        raise InputError(f"solve_again cannot change {unknown[0]}; it takes {', '.join(CHANGEABLE)}.")
    earlier, of_table = result.provenance["settings"], "tracks" in result.provenance
    options = {name: value for name, value in earlier.items() if of_table or name in CHANGEABLE}
    if isinstance(options.get("angles"), str):  # only the name of their file is on record
        options["angles"] = nominal_angles(result)
    with shown_if_refused(result.evidence):
        again = solve(result.tracks, **options | changes)
    if of_table:
        return replace(again, provenance=again.provenance | {"tracks": result.provenance["tracks"]})
    return as_of_scan(
        again, {name: earlier[name] for name in earlier if name not in CHANGEABLE}, result.evidence
    )


@contextmanager
def _naming_align() -> Iterator[None]:
    """Markers that are too few or follow no stage may be details of a sample."""
    try:
        yield
    except (MarkerError, SolveError) as error:
        if TRY_ALIGN not in str(error):
            error.add_note(TRY_ALIGN)
        raise


def _reusable(**options: Any) -> dict[str, Any]:
    """Options are read twice, which would find a generator empty."""
    return {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
