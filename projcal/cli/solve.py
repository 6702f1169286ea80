"""`projcal solve`: tracks become a geometry."""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from projcal.cli import options, values
from projcal.cli.terminal import show_progress, show_result


def add_parser(commands: Any) -> None:
    parser = options.new_parser(
        commands,
        "solve",
        "TRACKS.csv --detector COLUMNSxROWS",
        help="find the geometry from a table of marker positions",
        description="Solve for the scanner's geometry from a table with the columns frame, marker (or "
        "particle), x and y, as from `projcal track` or trackpy.",
        epilog="example: projcal solve tracks.csv --detector 2048x2048 --pixel-size 0.2 --sod 200",
    )
    parser.add_argument(
        "tracks", metavar="TRACKS.csv", help="one row per sighting; or the folder that holds it"
    )
    parser.add_argument(
        "--detector", required=True, type=values.detector, metavar="COLUMNSxROWS", help="size of a frame"
    )
    options.add_scale_and_outputs(parser, pixel_default="lengths are in pixels")
    group = parser.add_argument_group("the scan")
    group.add_argument(
        "--views", type=values.count, metavar="N", help="number of views (default: up to the last frame)"
    )
    options.add_angles(group)
    options.add_fit(parser)
    parser.set_defaults(run=run, report=True, to=[])


def run(args: argparse.Namespace) -> None:
    from projcal.files.angles import read_angles
    from projcal.files.tracks import read_tracks
    from projcal.outputs import Outputs
    from projcal.solver import solve

    given = options.keywords(args)
    outputs = Outputs(
        given.pop("out"), report=given.pop("report"), to=given.pop("to"), progress=show_progress
    )
    with outputs.reporting_refusals():
        path = Path(given.pop("tracks"))
        tracks = read_tracks(path / "tracks.csv" if os.path.isdir(path) else path)  # noqa: PTH112
        outputs.check(views=tracks["frame"].nunique())
        angles: dict[str, Any] = {"angles": read_angles(args.angles)} if "angles" in given else {}
        result = solve(tracks, **given | angles)
    sources = {name: f"--{name.replace('_', '-')}" for name in ("pixel_size", "sod") if name in given}
    result = replace(result, provenance=result.provenance | {"sources": sources, "settings": given})
    outputs.write(result)
    show_result(result, args.out, report=args.report, targets=args.to)
