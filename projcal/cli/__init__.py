"""The `projcal` command. Each subcommand is a module with `add_parser`, and imports its work late."""

from __future__ import annotations

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from projcal.cli.startup import limit_blas_threads
from projcal.cli.terminal import starting
from projcal.cli.usage import CommandParser
from projcal.errors import ProjcalError
from projcal.version import __version__

COMMANDS: tuple[str, ...] = (
    "calibrate",
    "align",
    "inspect",
    "track",
    "solve",
    "export",
    "rectify",
    "compare",
    "combine",
    "simulate",
    "demo",
)
OUT_OF_MEMORY = (
    "There is not enough memory. Try --workers 1, smaller frames or fewer views, or a larger machine. "
    "Earlier outputs are unchanged."
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="projcal",
        description="Cone-beam CT geometry from a scan of a few metal beads. Start with `projcal demo`.",
    )
    parser.add_argument("--version", action="version", version=f"projcal {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, parser_class=CommandParser
    )
    for name in COMMANDS:
        import_module(f"projcal.cli.{name}").add_parser(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command `argv`, by default the command line's, and return the exit status.

    That is 0 for a result, 3 for a doubtful one and 1 for a refusal. Wrong usage exits with 2.
    """
    if argv is None:  # A program that calls `main` keeps its environment.
        limit_blas_threads()
        logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # the findings name any damage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # ± and ° must not fail on a console that lacks them
    try:
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would flush once more on exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # as for a program that SIGPIPE ended


def _run(argv: Sequence[str]) -> int:
    parser = build_parser()
    if not argv:
        parser.exit(2, parser.format_help())
    args = parser.parse_args(argv)
    try:
        with starting():
            return args.run(args) or 0
    except ProjcalError as error:
        print(f"projcal: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 1
    except (MemoryError, RuntimeError) as error:
        # A thread needs memory for its stack, and Python has no other word for that lack.
        if isinstance(error, RuntimeError) and "start new thread" not in str(error):
            raise
        print(f"projcal: {OUT_OF_MEMORY}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print(f"projcal: interrupted. {str(stop) or 'Earlier outputs are unchanged.'}", file=sys.stderr)
        return 130
