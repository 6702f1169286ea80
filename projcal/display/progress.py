"""A progress bar for terminals and notebooks."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

_bars: dict[tuple[str, int], Any] = {}  # the one on show, by its task and its number of steps


def show_progress(task: str, done: int, total: int) -> None:
    """A bar that leaves no trace when it is full, and none in a log. A task of one step is only named."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr  # a notebook shows stderr as an alarm
    if not (in_notebook or (stream and stream.isatty())):
        return
    from tqdm import tqdm

    if bar := _bars.get((task, total)) if done < total else None:
        bar.update(done - bar.n)
        return
    if _bars:
        _bars.popitem()[1].close()
    if done < total:
        layout = "{desc}...\r" if total == 1 else None
        _bars[task, total] = tqdm(
            desc=task, total=total, initial=done, file=stream, leave=False, bar_format=layout
        )


def chosen_progress(
    progress: Callable[[str, int, int], None] | bool | None,
) -> Callable[[str, int, int], None] | None:
    """The bar for True, a caller's own function, or none."""
    if callable(progress):
        return progress
    return show_progress if progress else None
