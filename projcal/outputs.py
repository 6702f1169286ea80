"""The write stage: the output folder is checked before the work, and filled all at once after it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from projcal.arguments import check_type
from projcal.errors import InputError, OutputError, ProjcalError
from projcal.files.atomic import check_writable, write_files
from projcal.result import Calibration
from projcal.result.distortion_file import outdated_maps
from projcal.scan import Scan
from projcal.scan.reader import Progress

BYTES_PER_VIEW = 2000  # a matrix, an export and a dozen sightings
REPORT_BYTES = 5_000_000
REPORT = "report.html"
REPORT_TASK = "writing the report"

Folder = str | PathLike[str]


def write(
    result: Calibration,
    out: Folder,
    *,
    report: bool = True,
    to: str | Sequence[str] = (),
    scan: Scan | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write geometry.json, tracks.csv, the report and any exports: all of them, or none.

    Parameters
    ----------
    result : Calibration
    out : path
        The folder. It is made if need be, and earlier files of the same names are replaced.
    report : bool
        Whether to write report.html.
    to : str or list of str
        Reconstructors whose form of the geometry to write as well; see `export`.
    scan : Scan, optional
        The scan behind a result of `solve`, for the report's pictures. One of `calibrate` has its own.
    progress : callable, optional
        As for `survey`.

    Returns
    -------
    list of Path
        The files.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> [path.name for path in projcal.write(result, "out", report=False, to="astra")]
    ['geometry.json', 'tracks.csv', 'geometry_astra.txt']
    """
    check_type("result", result, Calibration)
    files = _geometry_files(result, out, to)
    if report:
        if scan is not None:
            from projcal.tracking import Evidence

            result = replace(result, evidence=Evidence(scan=scan, tracks=result.tracks))
        files[Path(out, REPORT)] = _report(result, progress)
    write_files(files, remove=outdated_maps(files))
    return list(files)


def write_before_report(result: Calibration, out: Folder, *, report: bool, to: Sequence[str]) -> list[Path]:
    """Like `write`, for a user who waits. If a `report` is to follow, no earlier one may stay meanwhile."""
    files, page = _geometry_files(result, out, to), Path(out, REPORT)
    write_files(files, remove=[*outdated_maps(files), *[page] * (report and page.is_file())])
    return list(files)


def write_report(result: Calibration, out: Folder, progress: Progress | None) -> Path:
    write_files({Path(out, REPORT): _report(result, progress)})
    return Path(out, REPORT)


def _geometry_files(result: Calibration, out: Folder, to: str | Sequence[str]) -> dict[Path, str | bytes]:
    files = result.files(out)
    for target in _targets(to):
        from projcal.exporters import export_files

        files |= {Path(out, name): text for name, text in export_files(result, target).items()}
    return files


def check_output(out: Folder | None, *, views: int, report: bool, to: str | Sequence[str] = ()) -> None:
    """Refuse now what `write` would refuse after the work."""
    if not isinstance(out, str | PathLike | None):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    if _targets(to) and out is None:
        raise InputError("to= writes files, so it needs out=. For objects, call projcal.export.")
    if out is not None:
        check_writable(out, needed_bytes=views * BYTES_PER_VIEW + report * REPORT_BYTES)


def _targets(to: str | Sequence[str]) -> list[str]:
    targets = [to] if isinstance(to, str) else list(to or ())
    for target in targets:
        from projcal.exporters import TARGETS

        if target not in TARGETS:
            raise InputError(f"There is no target {target!r}. Choose from: {', '.join(TARGETS)}.")
    return targets


def _report(outcome: Calibration | ProjcalError, progress: Progress | None) -> str:
    if progress:
        progress(REPORT_TASK, 0, 1)
    from projcal.qa.report.page import render_report

    page = render_report(outcome)
    if progress:
        progress(REPORT_TASK, 1, 1)
    return page


@contextmanager
def reporting_refusals(out: Folder | None, *, report: bool, progress: Progress | None) -> Iterator[None]:
    """Write the report of a refused scan, and say so in the refusal's notes."""
    try:
        yield
    except ProjcalError as error:
        if isinstance(error, OutputError) or not isinstance(out, str | PathLike):
            raise
        page, earlier = Path(out, REPORT), Path(out, "geometry.json")
        # Before a scan is open there is nothing to show, and a mistyped path should leave no folder.
        if report and error.evidence is not None:
            with suppress(OutputError):
                write_files({page: _report(error, progress)})
                error.add_note(f"{page} shows what was seen.")
        if earlier.is_file():
            error.add_note(f"No geometry was written; {earlier} is from an earlier run.")
        raise
