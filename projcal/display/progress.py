"""A progress bar for terminals and notebooks."""

from __future__ import annotations

import sys
from collections.abc import Callable

BAR_WIDTH = 24


def show_progress(task: str, done: int, total: int) -> None:
    """A bar that leaves no trace when it is full, and none in a log. A task of one step is only named."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr  # a notebook shows stderr as an alarm
    if in_notebook or (stream and stream.isatty()):
        filled = BAR_WIDTH * done // total
        line = f"{task}..." if total == 1 else f"[{'#' * filled}{'-' * (BAR_WIDTH - filled)}] {task}"
        print(" " * len(line) if done == total else line, end="\r", file=stream, flush=True)


def chosen_progress(
    progress: Callable[[str, int, int], None] | bool | None,
) -> Callable[[str, int, int], None] | None:
    """The bar for True, a caller's own function, or none."""
    if callable(progress):
        return progress
    return show_progress if progress else None
