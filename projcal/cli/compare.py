"""`projcal compare`: what changed between two calibrations."""

from __future__ import annotations

import argparse


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "compare",
        help="show what changed between two calibrations",
        description="Show how each parameter changed, in its unit and in standard deviations.",
        epilog="Example: projcal compare january/geometry.json february/geometry.json",
    )
    parser.add_argument("before", metavar="A.json", help="the earlier geometry.json, or its folder")
    parser.add_argument("after", metavar="B.json", help="the later one")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.result import compare

    print(compare(args.before, args.after).summary())
