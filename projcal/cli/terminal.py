"""What the commands show while they work, and when they are done."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.cli.options import TARGET_NAMES

if TYPE_CHECKING:
    from projcal.result import Calibration

BAR_WIDTH = 24


@contextmanager
def starting() -> Iterator[None]:
    """A word on a terminal while the libraries load, so short that whatever comes next covers it."""
    show_progress("starting", 0, 1)
    try:
        yield
    finally:
        show_progress("starting", 1, 1)


def show_progress(task: str, done: int, total: int) -> None:
    """A bar on a terminal, which leaves no trace when it is full. A task of one step is only named."""
    if sys.stderr.isatty():
        filled = BAR_WIDTH * done // total
        line = f"{task}..." if total == 1 else f"[{'#' * filled}{'-' * (BAR_WIDTH - filled)}] {task}"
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
    found = [*Path(out).glob("report.html")]
    found += [path for target in TARGET_NAMES for path in Path(out).glob(f"geometry_{target}.*")]
    if earlier := [path.name for path in found if path.name not in names]:
        print(f"Warning: From an earlier run, and not updated there: {', '.join(earlier)}.")
    if not targets and not result.doubtful:
        geometry = shlex.quote(str(Path(out, "geometry.json")))
        print(f"Next, for ASTRA or another reconstructor: projcal export {geometry} --to astra")
