"""Look into every file before the work starts, at little cost."""

from __future__ import annotations

import os
from typing import BinaryIO

from projcal.errors import InputError
from projcal.scan.formats import png, tiff
from projcal.scan.formats.layout import Frame

# Files of one series have few sizes unless they are compressed, and then none is reused.
_MAX_REMEMBERED = 64
# One read of this size costs no more than a smaller one.
_BLOCK_BYTES = 512


class Headers:
    """Finds the frames in files. A file is not parsed if its defining bytes are those of an earlier one."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[tiff.Spans, list[bytes], Frame]] = {}
        self._stacks: dict[str, list[Frame]] = {}

    def frames(self, path: str) -> list[Frame]:
        """At least one frame; a file that cannot be read gives a damaged one."""
        if path in self._stacks:
            return self._stacks[path]
        try:
            with open(path, "rb", buffering=_BLOCK_BYTES) as file:  # noqa: PTH123
                return self._inspect(file, path, os.fstat(file.fileno()).st_size)
        except InputError:
            raise
        except Exception as error:
            return [Frame(path, None, None, damage=tiff.describe(error))]

    def _inspect(self, file: BinaryIO, path: str, size: int) -> list[Frame]:
        if size in self._known:
            spans, content, frame = self._known[size]
            if _read_spans(file, spans) == content:
                return [Frame(path, None, frame.layout, frame.offset)]
            file.seek(0)
        if size == 0:
            return [Frame(path, None, None, damage="is empty")]
        if file.read(len(png.SIGNATURE)) == png.SIGNATURE:
            return [Frame(path, None, png.read_layout(file, size))]
        frames, spans = tiff.find_frames(file, path, size)
        if len(frames) > 1:
            self._stacks[path] = frames
        elif spans and frames[0].layout and (size in self._known or len(self._known) < _MAX_REMEMBERED):
            self._known[size] = spans, _read_spans(file, spans), frames[0]
        return frames


def _read_spans(file: BinaryIO, spans: tiff.Spans) -> list[bytes]:
    content = []
    for start, length in spans:
        file.seek(start)
        content.append(file.read(length))
    return content
