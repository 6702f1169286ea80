"""The output folder: checked before the work, and filled all at once after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.errors import InputError, OutputError, ProjcalError
from projcal.files.atomic import check_writable, write_files
from projcal.files.tracks import tracks_to_csv
from projcal.result import Calibration

if TYPE_CHECKING:
    import pandas as pd

BYTES_PER_VIEW = 2000  # a matrix, an export and a dozen sightings
REPORT_BYTES = 5_000_000
REPORT_TASK = "writing the report"


class Outputs:
    """What to write, and where. With no folder, nothing is written."""

    def __init__(
        self,
        folder: str | PathLike[str] | None,
        *,
        report: bool,
        to: str | Sequence[str] = (),
        progress: Callable[[str, int, int], None] | None = None,
    ) -> None:
        if not isinstance(folder, str | PathLike | None):
            raise InputError(f"out must be the path of a folder, not {folder!r}.")
        self.folder, self.report = None if folder is None else Path(folder), report
        self.progress = progress
        self.targets = [to] if isinstance(to, str) else list(to or ())
        if self.targets:
            from projcal.exporters import TARGETS

            if unknown := [target for target in self.targets if target not in TARGETS]:
                raise InputError(f"There is no target {unknown[0]!r}. Choose from: {', '.join(TARGETS)}.")
            if folder is None:
                raise InputError("to= writes files, so it needs out=. For objects, call projcal.export.")

    def check(self, *, views: int) -> None:
        if self.folder is not None:
            check_writable(self.folder, needed_bytes=views * BYTES_PER_VIEW + self.report * REPORT_BYTES)

    def write(self, result: Calibration) -> None:
        if self.folder is None:
            return
        files = result.files(self.folder)
        for target in self.targets:
            from projcal.exporters import export_files

            files |= {self.folder / name: text for name, text in export_files(result, target).items()}
        if self.report:
            files[self.folder / "report.html"] = self._render_report(result)
        write_files(files)

    def _render_report(self, subject: Calibration | ProjcalError) -> str:
        if self.progress:
            self.progress(REPORT_TASK, 0, 1)
        from projcal.qa.report import render_report

        page = render_report(subject)
        if self.progress:
            self.progress(REPORT_TASK, 1, 1)
        return page

    def write_tracks(self, tracks: pd.DataFrame) -> None:
        if self.folder is not None:
            write_files({self.folder / "tracks.csv": tracks_to_csv(tracks)})

    @contextmanager
    def reporting_refusals(self) -> Iterator[None]:
        """Write the report of a refused scan, and say so in the refusal's notes."""
        try:
            yield
        except OutputError:
            raise
        except ProjcalError as error:
            # Before a scan is open there is nothing to show, and a mistyped path should leave no folder.
            if self.folder is not None and self.report and error.evidence is not None:
                with suppress(OutputError):
                    write_files({self.folder / "report.html": self._render_report(error)})
                    error.add_note(f"{self.folder / 'report.html'} shows what was seen.")
            if self.folder is not None and (self.folder / "geometry.json").is_file():
                error.add_note(f"{self.folder / 'geometry.json'} is from an earlier run.")
            raise
