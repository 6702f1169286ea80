"""`projcal export`: a geometry in a reconstructor's form."""

from __future__ import annotations

import argparse
from typing import Any

from projcal.cli import options, values
from projcal.errors import InputError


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
    options.add_check(parser)
    group = parser.add_argument_group("the next scan (default: the calibration scan)")
    group.add_argument(
        "--for", dest="for_scan", metavar="SCAN", help="adapt the geometry to what this scan states and shows"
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
    from projcal.alignment.next_scan.choices import Choices
    from projcal.display.progress import show_progress
    from projcal.exporters.handover import write_files
    from projcal.exporters.projections.portion import Portion
    from projcal.files.own_files import geometry_files
    from projcal.pipeline.exporting import prepare
    from projcal.scan import open_scan
    from projcal.scan.reader import Reader

    choices = Choices.checked(views=args.views, travel=args.travel, **options.next_scan_keywords(args))
    portion, reader = Portion.checked(downsample=args.downsample, slices=args.slices), None
    if args.for_scan is not None:
        scan = open_scan(args.for_scan, angles=choices.angles, **options.file_keywords(args))
        reader = Reader(scan, args.workers, show_progress)
    elif args.projections:
        raise InputError("--projections needs a scan to read. Give it with --for.")
    result = prepare(
        args.geometry,
        args.to,
        choices,
        reader,
        as_calibrated=args.as_calibrated,
        accept_doubts=args.accept_doubts,
        exposure=(exposure := options.exposure_keywords(args)),
        voxel_size=args.voxel_size,
        fdk=args.fdk,
        portion=portion,
        with_projections=bool(args.projections),
    )
    print(result.summary(), flush=True)
    out = args.out or str(geometry_files(args.geometry)[0].parent)
    path, warnings = write_files(result, out, reader, args.projections, args.overwrite, **exposure)
    for message in warnings:
        print(f"Warning: {message}")
    print(f"Wrote {args.projections} and {path}" if args.projections else f"Wrote {path}")
