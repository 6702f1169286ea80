"""`projcal export`: a geometry in a reconstructor's form."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path
from typing import Any

from projcal.errors import OutputError

TARGET_NAMES = ("astra", "tomosipo", "rtk", "tigre", "leap", "cil", "odl", "mbirjax", "matrices", "plain")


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
        choices=TARGET_NAMES,
        metavar="TARGET",
        help=f"{', '.join(TARGET_NAMES)} (a centre of rotation and two distances)",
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
    add_scan_options(group)
    parser.set_defaults(run=run)


def add_scan_options(group: Any) -> None:
    """The options that say how a scan differs from the calibration scan."""
    angles = group.add_mutually_exclusive_group()
    angles.add_argument(
        "--angle-step", type=float, metavar="DEG", help="from one view to the next, without sign"
    )
    angles.add_argument("--angles", metavar="FILE", help="one angle per view, in degrees")
    group.add_argument(
        "--reverse", action="store_true", help="the stage turned the other way than in the calibration scan"
    )
    group.add_argument(
        "--binning",
        type=binning,
        metavar="N[xM]",
        help="calibrated pixels per new pixel (columns x rows); 0.5 if the new ones are half the size",
    )
    group.add_argument(
        "--crop",
        type=crop,
        metavar="LEFT,TOP,COLUMNS,ROWS",
        help="the part of the detector that was read, in the calibration's pixels, before binning",
    )
    group.add_argument(
        "--per-view",
        action="store_true",
        help="apply the calibration's per-view corrections to this scan too",
    )


def scan_options(args: argparse.Namespace) -> dict[str, Any]:
    """The values of `add_scan_options`, as keywords."""
    return {
        name: vars(args)[name] for name in ("angle_step", "angles", "reverse", "binning", "crop", "per_view")
    }


def binning(text: str) -> tuple[float, ...]:
    return tuple(map(float, re.split("[x,]", text.lower())))


def crop(text: str) -> tuple[int, ...]:
    left, top, columns, rows = map(int, text.split(","))
    return left, top, columns, rows


def run(args: argparse.Namespace) -> None:
    from projcal.exporters.exporting import prepare
    from projcal.exporters.next_scan.choices import Choices

    choices = Choices.checked(views=args.views, **scan_options(args))
    result = prepare(args.geometry, args.to, choices, for_scan=args.for_scan, voxel_size=args.voxel_size)
    geometry = Path(args.geometry)
    geometry = geometry / "geometry.json" if geometry.is_dir() else geometry
    if args.out and os.path.realpath(args.out) == os.path.realpath(geometry):
        raise OutputError(f"{args.out} is the calibration itself. Choose another file with -o.")
    path = result.save(args.out or geometry.parent)
    print(f"{result.summary()}\nWrote {path}")
