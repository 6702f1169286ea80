"""`projcal inspect`: what projcal takes a folder to be."""

from __future__ import annotations

import argparse
from typing import Any

from projcal.cli import options
from projcal.errors import InputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "inspect",
        help="show how a scan is read; run this first if one will not open",
        description="Show a scan's views and their order, its flats, darks and angles, the scanner's "
        "numbers, and each file that is left out. If it will not open, show what the folder holds.",
        epilog="example: projcal inspect scan/",
    )
    parser.add_argument("scan", metavar="SCAN", help=options.SCAN_HELP)
    options.add_files(parser)
    parser.add_argument("--angles", metavar="FILE", help="one angle per view, in degrees")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.scan.description import describe_place, describe_scan
    from projcal.scan.opening import checked_hints, open_scan

    hints = checked_hints(args.raw, args.dataset)
    try:
        scan = open_scan(args.scan, angles=args.angles, **options.file_keywords(args))
    except InputError:
        if held := describe_place(args.scan, hints):
            print(held, flush=True)
        raise
    print(describe_scan(scan))
