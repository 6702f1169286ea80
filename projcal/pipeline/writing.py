"""The write stage: the output folder is checked before the work, and filled after it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from projcal.arguments import check_switch, check_type
from projcal.errors import InputError, OutputError, ProjcalError
from projcal.files.output import Output
from projcal.files.own_files import GEOMETRY, TRACKS, result_files
from projcal.result import Calibration
from projcal.scan import Scan
from projcal.scan.reader import Progress

if TYPE_CHECKING:
    from projcal.exporters import Export

BYTES_PER_VIEW = 2000  # a matrix, an export and a dozen sightings
REPORT_BYTES = 5_000_000
REPORT = "report.html"
REFUSAL_REPORT = "report-refused.html"  # beside an earlier result, to which it does not belong
NOT_EXPORTED = (
    "The geometry is doubtful, so it is not exported. To use it all the same, give --accept-doubts."
)
REPORT_TASK = "writing the report"

Folder = str | PathLike[str]


def write(
    result: Calibration,
    out: Folder,
    *,
    report: bool = True,
    to: str | Sequence[str] = (),
    accept_doubts: bool = False,
    overwrite: bool = False,
    scan: Scan | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write geometry.json, tracks.csv, the report and any exports.

    Parameters
    ----------
    result : Calibration
    out : path
        The folder. It is made if need be. An earlier result there is moved to `projcal-earlier/`.
    report : bool
        Whether to write report.html.
    to : str or list of str
        Reconstructors whose form of the geometry to write as well; see `export`.
    accept_doubts : bool
        Write those for a doubtful result too.
    overwrite : bool
        Delete an earlier result. A file that projcal did not write is never replaced.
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
    ['geometry.json', 'tracks.csv', 'tracks.json', 'geometry_astra.txt']
    """
    check_type("result", result, Calibration)
    if scan is not None:
        from projcal.tracking import Evidence

        result = replace(result, evidence=Evidence(scan=scan, tracks=result.tracks))
    return Delivery.of(out, report, to, accept_doubts, overwrite).write(result, progress)


@dataclass(frozen=True)
class Delivery:
    """Where a result goes, and what goes with it."""

    output: Output
    report: bool
    targets: tuple[str, ...]
    accept_doubts: bool

    @classmethod
    def of(
        cls, out: Any, report: bool, to: Any, accept_doubts: bool, overwrite: bool, read: Iterable[Path] = ()
    ) -> Delivery:
        targets = [to] if isinstance(to, str) else list(to or ())
        if targets:
            from projcal.exporters.converting import checked_target

            targets = list(map(checked_target, targets))
        accepts = check_switch("accept_doubts", accept_doubts)
        return cls(Output.of(out, read, overwrite), bool(report), tuple(targets), accepts)

    def made_from(self, scan: Scan | None) -> Delivery:
        """The same, sparing the files of that scan."""
        read = (*self.output.read, *(() if scan is None else scan.paths))
        return replace(self, output=replace(self.output, read=read))

    def check(self, views: int = 0) -> None:
        """Refuse now what would be refused after the work."""
        names = [GEOMETRY, TRACKS, *[REPORT] * self.report]
        self.output.check(names, views * BYTES_PER_VIEW + self.report * REPORT_BYTES)

    def exports(self, result: Calibration) -> list[Export]:
        if not self.targets or (result.doubtful and not self.accept_doubts):
            return []
        from projcal.alignment.next_scan.choices import Choices
        from projcal.alignment.next_scan.geometry import next_scan
        from projcal.exporters.converting import convert

        return [convert(next_scan(result, Choices()), target) for target in self.targets]

    def files(self, result: Calibration, exports: list[Export]) -> dict[str, str | bytes]:
        """All but the report, by name."""
        own = {path.name: content for path, content in result.files(self.output.folder).items()}
        return own | {export.file_name: export.to_text() for export in exports}

    def write(self, result: Calibration, progress: Progress | None) -> list[Path]:
        files = self.files(result, exports := self.exports(result))
        if self.targets and not exports:
            warnings.warn(NOT_EXPORTED, stacklevel=3)
        self.made_from(scan_of(result)).output.write(files := files | self.page(result, progress))
        return [self.output.folder / name for name in files]

    def page(self, result: Calibration, progress: Progress | None) -> dict[str, str | bytes]:
        return {REPORT: _report(result, progress)} if self.report else {}


def scan_of(result: Calibration) -> Scan | None:
    return getattr(result.evidence, "scan", None)


def planned(
    out: Any, report: bool, to: Any, accept_doubts: bool, overwrite: bool, read: Iterable[Path] = ()
) -> Delivery | None:
    """None if nothing is to be written."""
    if out is None and to:
        raise InputError("to= writes files, so it needs out=. For objects, call projcal.export.")
    return None if out is None else Delivery.of(out, report, to, accept_doubts, overwrite, read)


def _report(outcome: Calibration | ProjcalError, progress: Progress | None) -> str:
    if progress:
        progress(REPORT_TASK, 0, 1)
    from projcal.qa.report.page import render_report

    page = render_report(outcome)
    if progress:
        progress(REPORT_TASK, 1, 1)
    return page


@contextmanager
def reporting_refusals(delivery: Delivery | None, progress: Progress | None) -> Iterator[None]:
    """Write the report of a refused scan, and say so in the refusal's notes."""
    try:
        yield
    except ProjcalError as error:
        if isinstance(error, OutputError) or delivery is None:
            raise
        folder = delivery.output.folder
        name = REFUSAL_REPORT if {path.name for path in result_files(folder)} - {REPORT} else REPORT
        # Before a scan is open there is nothing to show, and a mistyped path should leave no folder.
        if delivery.report and error.evidence is not None:
            with suppress(OutputError):
                delivery.output.write({name: _report(error, progress)})
                error.add_note(f"{folder / name} shows what was seen.")
        if (folder / GEOMETRY).is_file():
            error.add_note(f"No geometry was written; {folder / GEOMETRY} is from an earlier run.")
        raise
