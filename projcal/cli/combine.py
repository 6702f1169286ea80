"""`projcal combine`: sod from scans at several stage positions."""

from __future__ import annotations

import argparse

from projcal.cli.options import add_overwrite
from projcal.cli.terminal import status_of


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "combine",
        help="measure sod from scans at several stage positions",
        description="Fit calibrations of one phantom at several stage positions together. The known travel "
        "sets the scale, so sod and voxel size are measured at each position and at any other.",
        epilog="Example: projcal combine near-out far-out --positions 0 100 --at 40",
    )
    parser.add_argument("scans", nargs="+", metavar="FOLDER", help="output folders of calibrate or solve")
    parser.add_argument(
        "--positions",
        nargs="+",
        type=float,
        required=True,
        metavar="MM",
        help="the stage's reading along the beam for each folder, from any origin and in either direction",
    )
    parser.add_argument(
        "--at",
        nargs="+",
        action="extend",
        type=float,
        default=[],
        metavar="MM",
        help="further positions to give a geometry for",
    )
    parser.add_argument(
        "--tolerance", type=float, metavar="MM", help="standard deviation of a reading (default: 0.002)"
    )
    parser.add_argument(
        "-o", "--out", default="projcal-combined", help="output folder (default: %(default)s)"
    )
    add_overwrite(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from projcal.files.output import Output
    from projcal.solver import combine

    Output.of(args.out).check()
    given = {} if args.tolerance is None else {"tolerance": args.tolerance}
    combination = combine(args.scans, positions=args.positions, **given)
    combination.save(args.out, at=args.at, overwrite=args.overwrite)
    print(combination.summary(at=args.at))
    folders = [f"scan-{place} (for {scan})" for place, scan in enumerate(args.scans, 1)]
    folders += [f"at-{position:.10g}" for position in args.at]
    print(f"Wrote the folders {', '.join(folders)} to {args.out}.")
    return status_of(*combination.calibrations)
