"""`projcal align`: a sample's own scan becomes a geometry, with no markers."""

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
        "align",
        "SCAN",
        help="find the centre of rotation from a sample's own scan, with no markers",
        description="Find the rotation axis and its sense from the scan of any sample, and the slant and the "
        "source's row where the sample shows them. The distances must be known. With --from, check an "
        "earlier calibration, and change only what the sample proves. Writes geometry.json and report.html.",
        epilog="example: projcal align sample/ --pixel-size 0.2 --sod 200 --sdd 600",
    )
    parser.add_argument("scan", metavar="SCAN", help=options.SCAN_HELP)
    parser.add_argument(
        "--from", dest="start", metavar="GEOMETRY.json", help="an earlier calibration of this scanner"
    )
    stated = "from --from, else from the scanner's file"
    options.add_scale_and_outputs(parser, pixel_default=stated, sdd_default=stated)
    group = parser.add_argument_group("reading the scan")
    options.add_exposure(group)
    options.add_angles(group, step_default="the likeliest that fits")
    options.add_mirrored(group)
    options.add_workers(group)
    group = parser.add_argument_group("how the scan differs from that of --from, if it does not show")
    options.add_readout(group)
    options.add_repeated_motion(group)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from projcal.files.own_files import geometry_files
    from projcal.pipeline.aligning import align

    if getattr(args, "angle_step", None):
        args.angle_step = abs(args.angle_step)
    read = geometry_files(getattr(args, "start", None))
    return calibrate_and_show(args, partial(align, progress=show_progress), args.scan, read)
