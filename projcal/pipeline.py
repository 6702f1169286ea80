"""The stages in order: load, find and follow the markers, solve, write."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from projcal.detection.search import Polarity, Search
from projcal.errors import InputError, ProjcalError
from projcal.outputs import Outputs
from projcal.provenance import fill_from_scanner, with_provenance
from projcal.result import Calibration
from projcal.scan import open_scan
from projcal.scan.reader import Progress
from projcal.solver import solve
from projcal.solver.options import check_options
from projcal.tracking.coverage import judge_coverage
from projcal.tracking.evidence import Evidence
from projcal.tracking.follow import follow_markers

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["calibrate", "solve_again", "track"]

SOLVER_DEFAULTS: dict[str, Any] = {
    "pixel_size": None,
    "sod": None,
    "method": "refined",
    "angle_step": None,
    "mirrored": False,
    "per_view": False,
    "fix": None,
    "shear": None,
    "distances": None,
    "spacing": None,
    "drop_markers": (),
    "drop_views": (),
}


def calibrate(
    scan: Any,
    *,
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    out: str | PathLike[str] | None = None,
    report: bool = True,
    to: str | Sequence[str] = (),
    flats: Any = None,
    darks: Any = None,
    angles: Any = None,
    angle_step: float | None = None,
    mirrored: bool = False,
    marker_size: float | None = None,
    polarity: Polarity | None = None,
    threshold: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    method: str = "refined",
    per_view: bool = False,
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

    Parameters
    ----------
    scan : path, pattern, Scan, or (views, rows, columns) array
    pixel_size, sod : mm, optional
        By default from the scanner's own file, if the folder has one.
    out : path, optional
        The folder for geometry.json, tracks.csv and report.html. By default nothing is written.
    report : bool
        Whether `out` gets the report. A refused scan gets one too.
    to : str or list of str
        Reconstructors whose form of the geometry `out` gets as well; see `export`.

    `track` describes the options for finding markers, and `solve` the others.
    """
    given = dict(locals())
    options = _reusable({name: given[name] for name in SOLVER_DEFAULTS})
    search = Search.from_options(
        marker_size=marker_size, polarity=polarity, threshold=threshold, region=region
    )
    if angles is not None and angle_step is not None:
        raise InputError("Both an angle step and a list of angles are given. Give one of them.")
    outputs = Outputs(out, report=report, to=to, progress=progress)
    with outputs.reporting_refusals():
        opened = open_scan(scan, flats=flats, darks=darks, angles=angles)
        with _attaching(evidence := Evidence(scan=opened, search=search)):
            outputs.check(views=len(opened))
            check_options(**_solver_keywords(evidence, options))
            follow_markers(evidence, angle_step=angle_step, workers=workers, progress=progress)
            files = {"flats": flats, "darks": darks, "angles": angles}
            result = _solve(evidence, options, files | asdict(search))
    outputs.write(result)
    return result


def track(
    scan: Any,
    *,
    out: str | PathLike[str] | None = None,
    flats: Any = None,
    darks: Any = None,
    angles: Any = None,
    angle_step: float | None = None,
    marker_size: float | None = None,
    polarity: Polarity | None = None,
    threshold: float | None = None,
    region: tuple[float, float, float, float] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Find the markers of `scan` and measure each in every view.

    Parameters
    ----------
    scan : path, pattern, Scan, or (views, rows, columns) array
    out : path, optional
        The folder for tracks.csv. By default nothing is written.
    flats, darks, angles
        As for `open_scan`.
    angle_step : degrees, optional
        From one frame number to the next. Tracking needs it only for more than a few turns.
    marker_size : pixels, optional
        Look only for markers of about this diameter.
    polarity : "dark" or "bright", optional
        How markers look in the stored images.
    threshold : float, optional
        Noise deviations by which a spot must stand out; 4.5 by default.
    region : (left, top, right, bottom), optional
        Use only the sightings within these pixels.
    workers : int, optional
        Threads; by default one per core. The result does not depend on it.
    progress : callable, optional
        Called with the task's name, the steps done and the steps in all.

    Returns
    -------
    DataFrame
        frame, marker, x, y, sigma, radius, elongation, contrast, used and reason. Its `attrs` hold the
        `detector`, the number of `views`, whether their steps are `uneven`,
        and the `notes`, `warnings` and `doubts` of the run.
    """
    search = Search.from_options(
        marker_size=marker_size, polarity=polarity, threshold=threshold, region=region
    )
    outputs = Outputs(out, report=False)
    opened = open_scan(scan, flats=flats, darks=darks, angles=angles)
    with _attaching(evidence := Evidence(scan=opened, search=search)):
        outputs.check(views=len(opened))
        tracks = follow_markers(evidence, angle_step=angle_step, workers=workers, progress=progress)
    doubts, warnings = judge_coverage(evidence.due, tracks)
    tracks.attrs.update(
        detector=opened.shape[::-1],
        views=len(opened),
        uneven=opened.angles_deg is not None,
        notes=opened.notes + evidence.notes,
        doubts=doubts,
        warnings=warnings + opened.warnings + evidence.warnings,
    )
    outputs.write_tracks(tracks)
    return tracks


def solve_again(result: Calibration, **changes: Any) -> Calibration:
    """Solve the tracks of a result of `calibrate` with other options, without reading the scan again.

    `changes` are those keywords of `calibrate` that do not bear on finding the markers, such as
    `drop_markers`, `drop_views`, `per_view` or `sod`. Each replaces its earlier value.
    """
    evidence = getattr(result, "evidence", None)
    if evidence is None:
        raise InputError("Only a result of calibrate can be solved again. Give others' tracks to solve.")
    if unknown := sorted(set(changes) - set(SOLVER_DEFAULTS)):
        raise InputError(f"solve_again cannot change {unknown[0]}; it takes {', '.join(SOLVER_DEFAULTS)}.")
    earlier = result.provenance["settings"]
    options = {name: earlier.get(name, default) for name, default in SOLVER_DEFAULTS.items()}
    options |= _reusable(changes)
    with _attaching(evidence):
        return _solve(evidence, options, {name: earlier[name] for name in earlier if name not in options})


def _reusable(options: dict[str, Any]) -> dict[str, Any]:
    """Options are read more than once, which would find a generator empty."""
    return {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}


def _solve(evidence: Evidence, options: dict[str, Any], other_settings: dict[str, Any]) -> Calibration:
    result = solve(evidence.tracks, **_solver_keywords(evidence, options))
    chosen = {name: value for name, value in options.items() if value is not SOLVER_DEFAULTS[name]}
    return replace(with_provenance(result, evidence, other_settings | chosen), evidence=evidence)


def _solver_keywords(evidence: Evidence, options: dict[str, Any]) -> dict[str, Any]:
    scan = evidence.scan
    return fill_from_scanner(options, scan.nominal) | {
        "detector": scan.shape[::-1],
        "views": len(scan),
        "angles": scan.angles_deg if options["angle_step"] is None else None,
        "step_hint": evidence.step_deg,
    }


@contextmanager
def _attaching(evidence: Evidence) -> Iterator[None]:
    """Let a refusal carry what had been seen until then."""
    try:
        yield
    except ProjcalError as error:
        error.evidence = evidence
        raise
