"""`projcal calibrate`: a scan becomes a geometry."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

from projcal.cli import options
from projcal.cli.terminal import calibrate_and_show
from projcal.display.progress import show_progress


def add_parser(commands: Any) -> None:
    parser = options.new_parser(
        commands,
        "calibrate",
        "SCAN",
        help="find the scanner's geometry from a scan of markers",
        description="Find the markers in raw projections and solve for the scanner's geometry. "
        "Writes geometry.json, tracks.csv and report.html. No option is required.",
        epilog="example: projcal calibrate scan/ --pixel-size 0.2 --sod 200 --to astra",
    )
    options.add_scale_and_outputs(parser, pixel_default="from the scanner's file, else lengths are in pixels")
    options.add_scan(parser)
    options.add_fit(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from projcal.pipeline.calibrating import calibrate

    return calibrate_and_show(args, partial(calibrate, progress=show_progress), args.scan)
