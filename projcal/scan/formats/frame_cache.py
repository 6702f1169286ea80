"""Decoded frames, parked in a nameless temporary file so that they take no memory."""

from __future__ import annotations

import os
import threading
import weakref
from typing import Any

from numpy.typing import NDArray

from projcal.scan.formats import rows
from projcal.scan.formats.layout import DamagedError, Layout


class KeptFrames:
    """Thread-safe. A frame that cannot be stored or fetched is simply not kept."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: Any = None
        self._places: dict[int, tuple[int, Layout]] = {}

    def store(self, view: int, image: NDArray[Any]) -> None:
        import tempfile

        with self._lock:
            if view in self._places:
                return
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                    self._close_file = weakref.finalize(self, self._file.close)
                offset = self._file.seek(0, os.SEEK_END)
                if self._file.write(image.data) == image.nbytes:
                    self._places[view] = offset, Layout("plain", (len(image), image.shape[1]), image.dtype)
                else:
                    self._file.truncate(offset)
            except OSError:
                return

    def fetch(self, view: int, boxes: list[list[int]] | None) -> list[NDArray[Any]] | None:
        """The windows of a kept frame, or with no boxes the frame itself."""
        with self._lock:
            if view not in self._places:
                return None
            try:
                if boxes is None:
                    return [rows.read_whole(self._file, *self._places[view])[0]]
                return rows.read_boxes(self._file, *self._places[view], boxes)[0]
            except (OSError, DamagedError):
                del self._places[view]
                return None

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                self._close_file()
            self._file = None
            self._places.clear()
