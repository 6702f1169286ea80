"""What the commands show while they work, and when they are done."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.cli.options import TARGET_NAMES
from projcal.display.progress import show_progress

if TYPE_CHECKING:
    from projcal.result import Calibration


@contextmanager
def starting() -> Iterator[None]:
    """A word on a terminal while the libraries load, so short that whatever comes next covers it."""
    show_progress("starting", 0, 1)
    try:
        yield
    finally:
        show_progress("starting", 1, 1)


def show_result(result: Calibration, out: str, *, report: bool, targets: list[str]) -> None:
    print(result.summary())
    names = ["geometry.json"] + ["tracks.csv"] * (result.tracks is not None)
    names += ["distortion.tif"] * (result.distortion is not None) + ["report.html"] * report
    for target in targets:
        from projcal.exporters.exporting import prepare

        export = prepare(result, target)
        names.append(export.file_name)
        print(f"\n{export.summary()}")
    print(f"Wrote {', '.join(names)} to {out}.")
    found = [*Path(out).glob("report.html"), *Path(out).glob("tracks.csv")]
    found += [path for target in TARGET_NAMES for path in Path(out).glob(f"geometry_{target}.*")]
    if earlier := [path.name for path in found if path.name not in names]:
        print(f"Warning: From an earlier run, and not updated there: {', '.join(earlier)}.")
    if not targets and not result.doubtful:
        geometry = shlex.quote(str(Path(out, "geometry.json")))
        print(f"Next, for ASTRA or another reconstructor: projcal export {geometry} --to astra")
