"""Lists and names as a message gives them."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any


def printable(text: Any) -> str:
    """File names and marker names may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def name_some(items: Sequence[Any], most: int = 12) -> str:
    """Such as "a, b and 3 more"."""
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def name_size(size: float | Sequence[float]) -> str:
    """Such as "0.2 × 0.3", or "0.2" if both are alike."""
    return " × ".join(f"{side:g}" for side in dict.fromkeys(size if isinstance(size, Sequence) else [size]))


def view_runs(views: Iterable[int]) -> list[str]:
    """Such as ["0", "41-45"]. Joined by commas, they are what --drop-views takes."""
    numbered = enumerate(sorted(set(map(int, views))))
    runs = [[view for _, view in run] for _, run in groupby(numbered, lambda item: item[1] - item[0])]
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def name_views(views: Iterable[int], most: int = 5) -> str:
    """Such as "0, 41-45"."""
    runs = view_runs(views)
    return ", ".join(runs[:most]) + ", ..." * (len(runs) > most)


def parse_views(text: str, *, limit: int) -> list[int]:
    """The views in "0,41-45". Raises ValueError for other text, and for views from `limit` on."""
    listed: list[int] = []
    for part in text.split(","):
        first, dash, last = part.partition("-")
        start, end = int(first), int(last if dash else first)
        if not start <= end < limit:
            raise ValueError(text)
        listed += range(start, end + 1)
    return listed


def parse_names(text: str) -> list[str]:
    """The names in "2, top"."""
    return [name.strip() for name in text.split(",") if name.strip()]


def quoted(*words: object) -> str:
    """As this system's shell takes them."""
    texts = list(map(str, words))
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
