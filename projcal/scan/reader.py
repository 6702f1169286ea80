"""A scan's frames, read by several threads, with the unreadable ones noted and passed over."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from math import ceil, prod
from typing import NamedTuple, TypeVar

import numpy as np

from projcal.arguments import check_whole
from projcal.errors import InputError
from projcal.files.memory import memory_limit
from projcal.findings import Finding, warning
from projcal.scan.formats.layout import FrameError
from projcal.scan.pixels import bin_frame
from projcal.scan.scan import Scan

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


MIN_FRAME_PX = 32  # the shorter side of a binned frame
MAX_LISTED = 5
UNREADABLE = "unreadable-view"
BYTES_PER_WORKER_PIXEL, WORKER_BYTES = 8, 2**31  # by default, the threads' frames stay within 2 GB
WORKER_SHARE = 0.25  # and within this share of all memory


class Look(NamedTuple):
    """How many views are looked at, and about how many pixels a side each is binned to."""

    views: int
    side: int

    def binning(self, shape: tuple[int, int]) -> int:
        return max(1, min(ceil(prod(shape) ** 0.5 / self.side), min(shape) // MIN_FRAME_PX))


QUICK_LOOK, CLOSE_LOOK = Look(views=32, side=400), Look(views=96, side=900)


class Reader:
    """Runs work on a scan in `workers` threads. Results come in order, whatever their number."""

    def __init__(self, scan: Scan, workers: int | None = None, progress: Progress | None = None) -> None:
        self.scan, self.progress = scan, progress
        self.workers = _default_workers(scan) if workers is None else check_whole("workers", workers, 1)
        self.unreadable: dict[int, str] = {}

    @property
    def findings(self) -> list[Finding]:
        """A warning for each of the first views that could not be read, and one for the rest."""
        views = sorted(self.unreadable)
        named, rest = views[:MAX_LISTED], views[MAX_LISTED:]
        findings = [warning(UNREADABLE, f"Skipped a view. {self.unreadable[view]}", [view]) for view in named]
        if rest:
            findings.append(warning(UNREADABLE, f"Skipped {len(rest)} more views that cannot be read.", rest))
        return findings

    def map(
        self, work: Callable[[Item], Outcome], items: Iterable[Item], task: str = ""
    ) -> Generator[Outcome, None, None]:
        """Like the built-in, running only a little ahead so that few results wait in memory."""
        todo, running = deque(items), deque[Future]()
        total = len(todo)
        pool = ThreadPoolExecutor(self.workers)
        try:
            for done in range(total):
                while todo and len(running) < self.workers + 2:
                    running.append(pool.submit(work, todo.popleft()))
                outcome = running.popleft().result()
                if task and self.progress:
                    self.progress(task, done + 1, total)
                yield outcome
        finally:
            pool.shutdown(cancel_futures=True)

    def frame(self, view: int, *, keep: bool = True) -> np.ndarray | None:
        """A whole frame. With `keep`, later reads get it without decoding it again."""
        try:
            return self.scan.read(int(view), keep=keep)
        except FrameError as error:
            self.unreadable[int(view)] = str(error)
            return None

    def each_binned(
        self,
        views: Iterable[int],
        binning: int,
        task: str = "",
        *,
        then: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> Iterable[tuple[int, np.ndarray]]:
        """Each of `views` that can be read, with its stored values binned, and `then` converted."""

        def read(view: int) -> tuple[int, np.ndarray] | None:
            return None if (frame := self.frame(view)) is None else (view, then(bin_frame(frame, binning)))

        return filter(None, self.map(read, map(int, views), task))

    def binned(
        self, views: np.ndarray, binning: int, task: str = "", *, at_least: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of `views` that can be read, and their stored values (n, rows, columns), binned."""
        readable = list(self.each_binned(views, binning, task))
        if len(readable) < at_least:
            cause = next(iter(self.unreadable.values()), "")
            raise InputError(
                f"Too few views can be read: {len(readable)}, where at least {at_least} are needed. "
                f"Point projcal at a whole scan, of half a turn or more. {cause}".strip()
            )
        return np.array([view for view, _ in readable], int), np.array([frame for _, frame in readable])

    def windows(self, view: int, boxes: np.ndarray) -> list[np.ndarray] | None:
        try:
            return self.scan.read_windows(int(view), boxes)
        except FrameError as error:
            self.unreadable[int(view)] = str(error)
            return None


def _default_workers(scan: Scan) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    room = int(min(WORKER_BYTES, WORKER_SHARE * memory_limit()))
    return max(1, min(cores, room // (BYTES_PER_WORKER_PIXEL * prod(scan.shape))))
