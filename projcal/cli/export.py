"""`projcal export`: a geometry in a reconstructor's form."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from projcal.cli import options
from projcal.errors import OutputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a geometry in a reconstructor's form, for this scan or the next",
        description="Write a geometry in a reconstructor's form, with a volume grid that fits the field "
        "of view and how to arrange the projections. The reconstructor need not be installed.",
        epilog="example: projcal export out/geometry.json --to rtk --for sample/",
    )
    parser.add_argument("geometry", metavar="GEOMETRY.json", help="written by calibrate or solve")
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=options.TARGET_NAMES,
        metavar="TARGET",
        help=f"{', '.join(options.TARGET_NAMES)} (a centre of rotation and two distances)",
    )
    parser.add_argument("-o", "--out", metavar="FILE", help="default: geometry_TARGET.* beside GEOMETRY.json")
    parser.add_argument(
        "--voxel-size", type=float, metavar="MM", help="of the grid (default: a pixel as seen at the axis)"
    )
    group = parser.add_argument_group("the next scan (default: the calibration scan)")
    group.add_argument(
        "--for", dest="for_scan", metavar="SCAN", help="read its size and angles from its folder"
    )
    group.add_argument("--views", type=int, metavar="N", help="number of views; alone, they make one turn")
    options.add_next_scan(group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.exporters.exporting import prepare
    from projcal.exporters.next_scan.choices import Choices

    choices = Choices.checked(views=args.views, **options.next_scan_keywords(args))
    result = prepare(args.geometry, args.to, choices, for_scan=args.for_scan, voxel_size=args.voxel_size)
    geometry = Path(args.geometry)
    geometry = geometry / "geometry.json" if geometry.is_dir() else geometry
    if args.out and os.path.realpath(args.out) == os.path.realpath(geometry):
        raise OutputError(f"{args.out} is the calibration itself. Choose another file with -o.")
    path = result.save(args.out or geometry.parent)
    print(f"{result.summary()}\nWrote {path}")
