"""`projcal rectify`: a scan resampled onto an ideal detector."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from projcal.cli.export import add_scan_options, scan_options


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "rectify",
        help="resample a scan onto an ideal detector, for programs that know no other",
        description="Resample a scan onto an aligned detector with square pixels. Writes TIFFs, and the "
        "centre of rotation and two distances that go with them.",
        epilog="example: projcal rectify out/geometry.json sample/ -o rectified/",
    )
    parser.add_argument("geometry", metavar="GEOMETRY.json", help="written by calibrate or solve")
    parser.add_argument("scan", metavar="SCAN", help="a folder, a multi-page TIFF or a glob")
    parser.add_argument("-o", "--out", default="rectified", help="a new folder (default: %(default)s)")
    parser.add_argument(
        "--counts",
        action="store_true",
        help="write 16-bit intensities with the open beam at 60000 (default: float32 -log(I/I0))",
    )
    parser.add_argument("--flats", metavar="PATH", help="instead of the flats found by name")
    parser.add_argument("--darks", metavar="PATH", help="instead of the darks found by name")
    add_scan_options(
        parser.add_argument_group("how SCAN differs from the calibration scan, if it does not say")
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.exporters.next_scan.choices import Choices
    from projcal.exporters.rectifying.rectification import write_rectified

    _, plain = write_rectified(
        args.geometry,
        args.scan,
        args.out,
        Choices.checked(**scan_options(args)),
        counts=args.counts,
        flats=args.flats,
        darks=args.darks,
        progress=_show_progress if sys.stderr.isatty() else None,
    )
    print(f"{plain.summary()}\nWrote the projections, {plain.file_name} and geometry.json to {args.out}")


def _show_progress(done: int, total: int) -> None:
    print(
        f"\rResampling view {done} of {total}", end="\n" if done == total else "", file=sys.stderr, flush=True
    )
