"""Wrong usage of a subcommand, answered with its own usage and the likely remedy."""

from __future__ import annotations

import argparse
import os
from typing import Any

SHOWN_WORDS = 4


class CommandParser(argparse.ArgumentParser):
    """A subcommand that refuses unknown arguments itself, instead of passing them up to `projcal`."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known, unknown = super().parse_known_args(args, namespace)
        if unknown:
            more = f" and {len(unknown) - SHOWN_WORDS} more" if len(unknown) > SHOWN_WORDS else ""
            self.error(
                f"unrecognized arguments: {' '.join(unknown[:SHOWN_WORDS])}{more}{self._hint(unknown)}"
            )
        return known, unknown

    def _hint(self, unknown: list[str]) -> str:
        if all(map(os.path.isfile, unknown)):
            return '. If the shell expanded a pattern, put it in quotes, as in "scan/*.tif".'
        return ""
