"""What the commands show while they work, and when they are done."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from projcal.result import Calibration

BAR_WIDTH = 24


def show_progress(task: str, done: int, total: int) -> None:
    """A bar on a terminal, which leaves no trace when it is full."""
    if sys.stderr.isatty():
        filled = BAR_WIDTH * done // total
        line = f"[{'#' * filled}{'-' * (BAR_WIDTH - filled)}] {task}"
        print(" " * len(line) if done == total else line, end="\r", file=sys.stderr, flush=True)


def show_result(result: Calibration, out: str, *, report: bool, targets: list[str]) -> None:
    print(result.summary())
    names = ["geometry.json", "tracks.csv"] + ["report.html"] * report
    for target in targets:
        from projcal.exporters.exporting import prepare

        export = prepare(result, target)
        names.append(export.file_name)
        print(f"\n{export.summary()}")
    print(f"Wrote {', '.join(names)} to {out}.")
    if not report and (Path(out) / "report.html").exists():
        print("The report.html there is from an earlier run.")
