"""A progress bar for terminals and notebooks."""

from __future__ import annotations

import sys

BAR_WIDTH = 24


def show_progress(task: str, done: int, total: int) -> None:
    """A bar that leaves no trace when it is full, and none in a log. A task of one step is only named."""
    if sys.stderr and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")):
        filled = BAR_WIDTH * done // total
        line = f"{task}..." if total == 1 else f"[{'#' * filled}{'-' * (BAR_WIDTH - filled)}] {task}"
        print(" " * len(line) if done == total else line, end="\r", file=sys.stderr, flush=True)
