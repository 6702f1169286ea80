"""What the commands show while they work, and when they are done."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.cli.options import keywords
from projcal.display.progress import show_progress
from projcal.phrases import quoted

if TYPE_CHECKING:
    from projcal.result import Calibration

DOUBTFUL = 3  # the exit status


@contextmanager
def starting() -> Iterator[None]:
    """A word on a terminal while the libraries load, so short that whatever comes next covers it."""
    show_progress("starting", 0, 1)
    try:
        yield
    finally:
        show_progress("starting", 1, 1)


def status_of(*results: Calibration) -> int:
    return DOUBTFUL if any(result.doubtful for result in results) else 0


def calibrate_and_show(
    args: argparse.Namespace, work: Callable[..., Calibration], source: str, read: Iterable[Path] = ()
) -> int:
    """Run `work` on the scan or tracks `source`, with the command's other flags. No file in `read` is lost.

    The geometry and the summary do not wait for the report.
    """
    from projcal.pipeline.writing import NOT_EXPORTED, Delivery, reporting_refusals, scan_of

    delivery = Delivery.of(args.out, args.report, args.to, args.accept_doubts, args.overwrite, read)
    given = keywords(args, but=("scan", "tracks", "sod", "out", "report", "to", "accept_doubts", "overwrite"))
    delivery.check(given.get("views", 0))
    with reporting_refusals(delivery, show_progress):
        result = work(source, sod=args.sod, **given)
    delivery = delivery.made_from(scan_of(result))
    files = delivery.files(result, exports := delivery.exports(result))
    delivery.output.write(files)
    print(result.summary(), *(export.summary() for export in exports), sep="\n\n", flush=True)
    if args.report:
        try:
            # All of it again, since another run may have taken the folder meanwhile.
            delivery.output.write(files := files | delivery.page(result, show_progress))
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"The geometry is in {args.out}, without a report.") from None
    print(f"Wrote {', '.join(files)} to {args.out}.")
    if args.to and not exports:
        print(NOT_EXPORTED)
    elif not args.to and not result.doubtful:
        geometry = quoted(Path(args.out, "geometry.json"))
        print("An export describes this scan, or with --for SAMPLE the one that you will reconstruct.")
        print(f"Next, for ASTRA or another reconstructor: projcal export {geometry} --to astra")
    return status_of(result)
