"""A scan's frames, read by several threads, with the unreadable ones noted and passed over."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from projcal.scan import FrameError, Scan

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Reader:
    """Runs work on a scan in `workers` threads. Results come in order, whatever their number."""

    def __init__(self, scan: Scan, workers: int, progress: Progress | None = None) -> None:
        self.scan, self.workers, self._progress = scan, workers, progress
        self.unreadable: dict[int, str] = {}

    def map(
        self, work: Callable[[Item], Outcome], items: Iterable[Item], task: str = ""
    ) -> Iterator[Outcome]:
        """Like the built-in, running only a little ahead so that few results wait in memory."""
        todo, running = deque(items), deque[Future]()
        total = len(todo)
        pool = ThreadPoolExecutor(self.workers)
        try:
            for done in range(total):
                while todo and len(running) < self.workers + 2:
                    running.append(pool.submit(work, todo.popleft()))
                outcome = running.popleft().result()
                if task and self._progress:
                    self._progress(task, done + 1, total)
                yield outcome
        finally:
            pool.shutdown(cancel_futures=True)

    def frame(self, view: int) -> np.ndarray | None:
        """A whole frame, which later reads get without decoding it again."""
        try:
            return self.scan.read(int(view), keep=True)
        except FrameError as error:
            self.unreadable[int(view)] = str(error)
            return None

    def windows(self, view: int, boxes: np.ndarray) -> list[np.ndarray] | None:
        try:
            return self.scan.read_windows(int(view), boxes)
        except FrameError as error:
            self.unreadable[int(view)] = str(error)
            return None
