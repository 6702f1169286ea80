"""`projcal rectify`: a scan resampled onto an ideal detector."""

from __future__ import annotations

import argparse
from typing import Any

from projcal.cli import options
from projcal.cli.export import add_travel
from projcal.display.progress import show_progress


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "rectify",
        help="resample a scan onto an ideal detector, for programs that know no other",
        description="Resample a scan onto an aligned detector with square pixels. Writes TIFFs, and the "
        "centre of rotation and two distances that go with them.",
        epilog="example: projcal rectify out/geometry.json sample/ -o rectified/",
    )
    parser.add_argument("geometry", metavar="GEOMETRY.json", help="written by calibrate, align or solve")
    parser.add_argument("scan", metavar="SCAN", help=options.SCAN_HELP)
    parser.add_argument("-o", "--out", default="rectified", help="a new folder (default: %(default)s)")
    parser.add_argument(
        "--counts",
        action="store_true",
        help="write 16-bit intensities with the open beam at 60000 (default: float32 -log(I/I0))",
    )
    parser.add_argument(
        "--fdk",
        action="store_true",
        help="weigh the rays so that any scan passes for one plain, centred turn; not for iterative methods",
    )
    options.add_check(parser)
    options.add_sample_exposure(group := parser.add_argument_group("reading the scan"))
    options.add_workers(group)
    group = parser.add_argument_group("how SCAN differs from the calibration scan, if it does not say")
    options.add_next_scan(group)
    add_travel(group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.alignment.next_scan.choices import Choices
    from projcal.pipeline.rectifying import rectify_scan
    from projcal.scan import open_scan
    from projcal.scan.reader import Reader

    choices = Choices.checked(travel=args.travel, **options.next_scan_keywords(args))
    scan = open_scan(args.scan, angles=choices.angles, **options.file_keywords(args))
    _, plain = rectify_scan(
        args.geometry,
        Reader(scan, args.workers, show_progress),
        args.out,
        choices,
        counts=args.counts,
        fdk=args.fdk,
        as_calibrated=args.as_calibrated,
        accept_doubts=args.accept_doubts,
        overwrite=args.overwrite,
        **options.exposure_keywords(args),
    )
    print(f"{plain.summary()}\nWrote the projections, {plain.file_name} and geometry.json to {args.out}")
