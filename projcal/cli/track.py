"""`projcal track`: a scan becomes tracks."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import Any

from projcal.cli import options
from projcal.cli.terminal import show_progress


def add_parser(commands: Any) -> None:
    parser = options.new_parser(
        commands,
        "track",
        "SCAN",
        help="find and follow the markers, without solving",
        description="Find the markers in raw projections and write their centres in every view to "
        "tracks.csv, to check or edit before `projcal solve`.",
        epilog="example: projcal track scan/ -o out",
    )
    options.add_out(parser)
    options.add_scan(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.pipeline import track

    tracks = track(**options.keywords(args), progress=show_progress)
    about, path = tracks.attrs, Path(args.out) / "tracks.csv"
    for doubt in about.get("doubts", ()):
        print(f"DOUBTFUL: {doubt}")
    for warning in about["warnings"]:
        print(f"Warning: {warning}")
    print(*about["notes"], sep="\n")
    print(
        f"Markers: {tracks['marker'].nunique()}, with {tracks['used'].sum()} good sightings of "
        f"{len(tracks)}, each to about {tracks['sigma'].median():.2g} px. Wrote {path}."
    )
    columns, rows = about["detector"]
    flags = f"--detector {columns}x{rows} --views {about['views']}"
    if about["uneven"]:
        flags += f" --angles {shlex.quote(vars(args).get('angles', 'FILE'))}"
    if about.get("doubts"):
        print("tracks.csv does not hold the doubt at the top. Remove its cause before you solve.")
    print(f"Next: projcal solve {shlex.quote(str(path))} {flags} --pixel-size MM --sod MM")
