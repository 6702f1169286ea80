"""Where a frame lies in its file, and how its stored samples become grey values."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.scan.formats.curves import LookupTable

Boxes = list[list[int]]  # top, bottom, left, right
Spans = list[tuple[int, int]]  # start and length, in bytes
# A whole frame or one window per box, each as (rows, columns, samples), and the bytes read
Decoded = tuple[NDArray[Any] | list[NDArray[Any]], int]

CHANGED = "has changed since the scan was opened"


class FrameError(InputError):
    """One frame cannot be read. The message names its file."""


class DamagedError(Exception):
    """A header or the data behind it is unusable; the text continues the name of the file."""

    def __init__(self, damage: str, remedy: str = "") -> None:
        super().__init__(damage)
        self.remedy = remedy  # if it is another than to copy the file again


@dataclass(frozen=True)
class Layout:
    """What many frames share. `plain` frames are uncompressed rows, one after the other."""

    coding: str  # "plain", or the module of the format that decodes them
    shape: tuple[int, int]
    stored: np.dtype[Any]
    samples: int = 1
    colour: bool = False
    white: int | None = None  # the value of black, where zero is white
    palette: bytes | None = None
    spare_bits: int = 0  # at the top of each sample, which are no part of its value
    rescale: tuple[float, float] = (1, 0)  # slope and intercept
    compressed: bool = True  # of frames that are not plain: whether they are worth keeping once decoded
    tile: tuple[int, int] | None = None  # rows and columns, where a plain frame lies in tiles
    curve: LookupTable | None = None  # from stored values to intensity
    as_float: bool = False  # since other frames of the scan are rescaled

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        if self.curve or self.as_float:
            return np.dtype(np.float32)
        if self.rescale == (1, 0):
            return working_type(self.stored)
        # FITS has no unsigned type, and shifts a signed one by half of its range.
        if self.stored.kind == "i" and self.rescale == (1, 2 ** (8 * self.stored.itemsize - 1)):
            return np.dtype(f"=u{self.stored.itemsize}")
        return np.dtype(np.float32)

    def or_whole(self, boxes: Boxes | None) -> Boxes:
        return [[0, self.shape[0], 0, self.shape[1]]] if boxes is None else boxes

    @property
    def frame_bytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.samples * self.stored.itemsize

    def grey(self, samples: NDArray[Any]) -> NDArray[Any]:
        """(rows, columns, samples) as stored, to (rows, columns) in native byte order."""
        if self.spare_bits:
            samples = samples << self.spare_bits >> self.spare_bits
        if self.palette is not None:
            samples = np.frombuffer(self.palette, np.uint8)[samples]
        if self.white is not None:
            samples = working_type(self.stored).type(self.white) - samples
        if self.curve:
            samples = self.curve(samples)
        if self.colour:
            mean = samples[..., :3].mean(axis=-1, dtype=np.float64)
            image = mean if samples.dtype.kind == "f" else np.rint(mean, out=mean)
        else:
            image = samples[..., 0]
        image = np.ascontiguousarray(image, self.dtype)
        if self.rescale != (1, 0):
            slope, intercept = map(self.dtype.type, self.rescale)
            image = image * slope + intercept
        return image


class Frame(NamedTuple):
    """One image. `offset` is that of the pixels if they are plain; else its format says what it counts."""

    path: str
    page: int | None
    layout: Layout | None  # None where the frame is damaged
    offset: int = 0
    damage: str = ""
    remedy: str = ""
    part: str = ""  # the dataset or stream within the file
    pieces: tuple[tuple[int, int], ...] = ()  # start and length of each, where plain pixels lie scattered
    tiles: NDArray[np.int64] | None = None  # the place of each, down and across, to which `offset` is added
    exposure_s: float | None = None


def damaged_frame(path: str, error: Exception, page: int | None = None) -> Frame:
    return Frame(path, page, None, damage=_describe(error, path), remedy=getattr(error, "remedy", ""))


def _describe(error: Exception, path: str) -> str:
    """What went wrong, to follow the name of a file. Decoders raise errors of every type."""
    text = " ".join(str(error).replace(path, Path(path).name).split())
    if isinstance(error, DamagedError):
        return text
    if isinstance(error, OSError) and error.errno:
        return f"cannot be opened ({os.strerror(error.errno)})"
    return f"is truncated or damaged ({text[:80] or type(error).__name__})"


def working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest type that image filters accept."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f" and stored.itemsize < 4:
        return np.dtype(np.float32)
    return np.dtype(f"={stored.kind}{stored.itemsize}")
