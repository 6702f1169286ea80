"""Look into every file before the work starts, at little cost."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import BinaryIO

from projcal.errors import InputError
from projcal.scan.formats import tiff
from projcal.scan.formats.content import FileContent, Hints
from projcal.scan.formats.layout import DamagedError, Frame, Spans, damaged_frame
from projcal.scan.formats.registry import BMP, DICOM, JPEG, PNG, RAW, TIFF, Format, format_module, format_of

# Files of one series have few sizes unless they are compressed, and then none is reused.
_MAX_REMEMBERED = 64
# One read of this size costs no more than a smaller one.
_BLOCK_BYTES = 512
# Pictures are often saved under the ending of another kind.
_PICTURES = {b"\x89PNG": PNG, b"\xff\xd8\xff": JPEG, b"BM": BMP, b"II": TIFF, b"MM": TIFF}


class Headers:
    """Finds what files hold. A TIFF is not parsed if its defining bytes are those of an earlier one."""

    def __init__(self, hints: Hints | None = None) -> None:
        self.hints = hints or Hints()
        self._known: dict[int, tuple[Spans, list[bytes], Frame]] = {}
        self._contents: dict[str, FileContent] = {}

    def for_references(self) -> Headers:
        headers = Headers(replace(self.hints, for_references=True))
        headers._known = self._known
        return headers

    def format(self, path: str) -> Format:
        """By the ending. Only raw and DICOM files are let in without a known one."""
        return format_of(path) or (RAW if self.hints.raw else DICOM)

    def frames(self, path: str) -> list[Frame]:
        """At least one frame; a file that cannot be read gives a damaged one."""
        return self.content(path).frames

    def content(self, path: str) -> FileContent:
        if path not in self._contents:
            try:
                with open(path, "rb", buffering=_BLOCK_BYTES) as file:  # noqa: PTH123
                    self._contents[path] = self._inspect(file, path, os.fstat(file.fileno()).st_size)
            except InputError:
                raise
            except Exception as error:
                self._contents[path] = FileContent([damaged_frame(path, error)])
        return self._contents[path]

    def _inspect(self, file: BinaryIO, path: str, size: int) -> FileContent:
        if size in self._known:
            spans, defining, frame = self._known[size]
            if _read_spans(file, spans) == defining:
                return FileContent([frame._replace(path=path)])
            file.seek(0)
        if size == 0:
            raise DamagedError("is empty")
        kind = self.format(path)
        if kind in _PICTURES.values():
            start = file.read(4)
            kind = next((own for mark, own in _PICTURES.items() if start.startswith(mark)), kind)
        if kind is not TIFF:
            return format_module(kind.module).read(path, self.hints)
        content, spans = tiff.find_frames(file, path, size)
        frames = content.frames
        if spans and frames[0].layout and (size in self._known or len(self._known) < _MAX_REMEMBERED):
            self._known[size] = spans, _read_spans(file, spans), frames[0]
        return content


def _read_spans(file: BinaryIO, spans: Spans) -> list[bytes]:
    content = []
    for start, length in spans:
        file.seek(start)
        content.append(file.read(length))
    return content
