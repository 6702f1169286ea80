"""Where a frame lies in its file, and how its stored samples become grey values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError


class FrameError(InputError):
    """One frame cannot be read. The message names its file."""


class DamagedError(Exception):
    """A header or the data behind it is unusable; the text continues the name of the file."""


@dataclass(frozen=True)
class Layout:
    """What many frames share. `plain` frames are uncompressed rows, one after the other."""

    coding: Literal["plain", "segments", "png"]
    shape: tuple[int, int]
    stored: np.dtype[Any]
    samples: int = 1
    colour: bool = False
    white: int | None = None  # the value of black, where zero is white
    palette: bytes | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return working_type(self.stored)

    def grey(self, samples: NDArray[Any]) -> NDArray[Any]:
        """(rows, columns, samples) as stored, to (rows, columns) in native byte order."""
        if self.colour:
            mean = samples[..., :3].mean(axis=-1, dtype=np.float64)
            image = mean if self.stored.kind == "f" else np.rint(mean, out=mean)
        else:
            image = samples[..., 0]
        image = np.ascontiguousarray(image, self.dtype)
        if self.palette is not None:
            return np.frombuffer(self.palette, np.uint8)[image]
        return image if self.white is None else self.dtype.type(self.white) - image


class Frame(NamedTuple):
    """One image. `offset` is that of the pixels if they are plain, else that of the TIFF directory."""

    path: str
    page: int | None
    layout: Layout | None  # None where the frame is damaged
    offset: int = 0
    damage: str = ""


def working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The nearest type that image filters accept."""
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f" and stored.itemsize < 4:
        return np.dtype(np.float32)
    return np.dtype(f"={stored.kind}{stored.itemsize}")
