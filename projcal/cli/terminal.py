"""What the commands show while they work, and when they are done."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.cli.options import TARGET_NAMES, keywords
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


def calibrate_and_show(args: argparse.Namespace, work: Callable[..., Calibration], source: str) -> None:
    """Run `work` on the scan or tracks `source`, with the command's other flags.

    The geometry and the summary do not wait for the report.
    """
    from projcal.outputs import check_output, reporting_refusals, write_before_report, write_report

    out, given = args.out, keywords(args, but=("scan", "tracks", "sod", "out", "report", "to"))
    check_output(out, views=given.get("views", 0), report=args.report, to=args.to)
    with reporting_refusals(out, report=args.report, progress=show_progress):
        result = work(source, sod=args.sod, **given)
    paths = write_before_report(result, out, report=args.report, to=args.to)
    _show_summaries(result, args.to)
    if args.report:
        try:
            paths.append(write_report(result, out, show_progress))
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"The geometry is in {out}, without a report.") from None
    _show_files(result, out, [path.name for path in paths], args.to)


def _show_summaries(result: Calibration, targets: list[str]) -> None:
    print(result.summary(), flush=True)
    for target in targets:
        from projcal.exporters.exporting import prepare

        print(f"\n{prepare(result, target).summary()}", flush=True)


def _show_files(result: Calibration, out: str, names: list[str], targets: list[str]) -> None:
    print(f"Wrote {', '.join(names)} to {out}.")
    found = [*Path(out).glob("report.html"), *Path(out).glob("tracks.csv")]
    found += [path for target in TARGET_NAMES for path in Path(out).glob(f"geometry_{target}.*")]
    if earlier := [path.name for path in found if path.name not in names]:
        print(f"Warning: From an earlier run, and not updated there: {', '.join(earlier)}.")
    if not targets and not result.doubtful:
        geometry = shlex.quote(str(Path(out, "geometry.json")))
        print("An export describes this scan, or with --for SAMPLE the one that you will reconstruct.")
        print(f"Next, for ASTRA or another reconstructor: projcal export {geometry} --to astra")
