"""`projcal solve`: tracks become a geometry."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from projcal.cli import options, values
from projcal.cli.terminal import calibrate_and_show


def add_parser(commands: Any) -> None:
    parser = options.new_parser(
        commands,
        "solve",
        "TRACKS.csv [--detector COLUMNSxROWS]",
        help="find the geometry from a table of marker positions",
        description="Solve for the scanner's geometry from a table with the columns frame, marker (or "
        "particle), x and y, as from `projcal track` or trackpy.",
        epilog="example: projcal solve tracks.csv --detector 2048x2048 --pixel-size 0.2 --sod 200",
    )
    parser.add_argument(
        "tracks", metavar="TRACKS.csv", help="one row per sighting; or the folder that holds it"
    )
    parser.add_argument(
        "--detector",
        type=values.detector,
        metavar="COLUMNSxROWS",
        help="of a frame; without it, projcal's own tracks are solved as by calibrate",
    )
    options.add_scale_and_outputs(parser, pixel_default="as for calibrate, or lengths are in pixels")
    group = parser.add_argument_group("the scan")
    group.add_argument(
        "--views",
        type=values.count,
        metavar="N",
        help="number of views (default: the scan's, or up to the last frame)",
    )
    options.add_angles(group)
    options.add_fit(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from projcal.solver import solve

    table = Path(args.tracks, "tracks.csv") if Path(args.tracks).is_dir() else Path(args.tracks)
    return calibrate_and_show(args, solve, args.tracks, read=[table])
