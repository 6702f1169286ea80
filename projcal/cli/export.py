"""`projcal export`: a geometry in a reconstructor's form."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from projcal.cli import options, values
from projcal.errors import InputError, OutputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a geometry in a reconstructor's form, for this scan or the next",
        description="Write a geometry in a reconstructor's form, with a volume grid that fits the field "
        "of view and how to arrange the projections. The reconstructor need not be installed.",
        epilog="example: projcal export out/geometry.json --to rtk --for sample/",
    )
    parser.add_argument("geometry", metavar="GEOMETRY.json", help="written by calibrate, align or solve")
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
    add_travel(group)
    add = (group := parser.add_argument_group("the projections")).add_argument
    add("--projections", metavar="FILE.npy", help="also write those of --for, ready for the target")
    add(
        "--fdk",
        action="store_true",
        help="resample and weigh them for the target's FDK, on any kind of scan; not for iterative methods",
    )
    add("--downsample", type=values.count, default=1, metavar="N", help="average N x N pixels")
    add(
        "--slices", type=values.slices, metavar="START,STOP", help="only what these slices of the volume need"
    )
    options.add_sample_exposure(group)
    options.add_workers(group)
    parser.set_defaults(run=run)


def add_travel(group: Any) -> None:
    group.add_argument(
        "--travel",
        type=values.number,
        metavar="MM",
        help="how far the object rises per turn; 0 for a circular scan (default: as in the calibration scan)",
    )


def run(args: argparse.Namespace) -> None:
    from projcal.display.progress import show_progress
    from projcal.exporters.exporting import prepare
    from projcal.exporters.handover import write_projections
    from projcal.exporters.next_scan.choices import Choices
    from projcal.exporters.projections.portion import Portion
    from projcal.scan import open_scan
    from projcal.scan.reader import Reader

    choices = Choices.checked(views=args.views, travel=args.travel, **options.next_scan_keywords(args))
    portion, scan = Portion.checked(downsample=args.downsample, slices=args.slices), None
    if args.for_scan is not None:
        scan = open_scan(args.for_scan, angles=choices.angles, **options.file_keywords(args))
    elif args.projections:
        raise InputError("--projections needs a scan to read. Give it with --for.")
    result = prepare(
        args.geometry,
        args.to,
        choices,
        for_scan=scan,
        voxel_size=args.voxel_size,
        fdk=args.fdk,
        portion=portion,
        with_projections=bool(args.projections),
    )
    geometry = Path(args.geometry)
    geometry = geometry / "geometry.json" if geometry.is_dir() else geometry
    if args.out and os.path.realpath(args.out) == os.path.realpath(geometry):
        raise OutputError(f"{args.out} is the calibration itself. Choose another file with -o.")
    if args.out and args.projections and os.path.realpath(args.out) == os.path.realpath(args.projections):
        raise OutputError(
            f"{args.out} cannot hold both the geometry and the projections. Choose another with -o."
        )
    print(result.summary(), flush=True)
    if scan is not None and args.projections:
        reader = Reader(scan, args.workers, show_progress)
        for message in write_projections(result, reader, args.projections, **options.exposure_keywords(args)):
            print(f"Warning: {message}")
        print(f"Wrote {args.projections}")
    print(f"Wrote {result.save(args.out or geometry.parent)}")
