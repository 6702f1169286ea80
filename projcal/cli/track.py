"""`projcal track`: a scan becomes tracks."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from projcal.cli import options
from projcal.cli.terminal import DOUBTFUL
from projcal.display.progress import show_progress
from projcal.phrases import printable, quoted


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


def run(args: argparse.Namespace) -> int:
    from projcal.findings import Finding
    from projcal.pipeline.calibrating import track

    tracks = track(args.scan, **options.keywords(args, but=("scan",)), progress=show_progress)
    path = Path(args.out) / "tracks.csv"
    for finding in (Finding(**entry) for entry in tracks.attrs["findings"]):
        label = {"doubt": "DOUBTFUL: ", "warning": "Warning: ", "note": ""}[finding.severity]
        print(label + printable(finding.text))
    print(
        f"Markers: {tracks['marker'].nunique()}, with {tracks['used'].sum()} good sightings of "
        f"{len(tracks)}, each to about {tracks['sigma'].median():.2g} px. Wrote {path}."
    )
    step = f" --angle-step {args.angle_step:.10g}" if "angle_step" in args else ""
    print(f"Next: projcal solve {quoted(path)}{step} --pixel-size MM --sod MM")
    return DOUBTFUL * any(entry["severity"] == "doubt" for entry in tracks.attrs["findings"])
