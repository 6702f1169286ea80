"""What a file holds, in one form for all formats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from projcal.findings import Finding
from projcal.scan.formats.layout import DamagedError, Frame, Layout
from projcal.scan.limits import MAX_PIXELS, MAX_SIDE, MAX_VIEWS

_MM_PER_UNIT = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "nm": 1e-6, "in": 25.4, "inch": 25.4}
_MM_PER_UNIT |= {"meter": 1e3, "centimeter": 10, "millimeter": 1, "micrometer": 1e-3, "micron": 1e-3}
_SAVE_A_STACK = "Save the projections alone, as (views, rows, columns)."


@dataclass(frozen=True)
class Hints:
    """What the user says about files that do not tell it themselves."""

    raw: str | None = None
    dataset: str | None = None
    for_references: bool = False  # the files are flats or darks, and the hints were meant for the views
    memory: dict[Any, Any] = field(default_factory=dict)  # what a format has learnt from earlier files


class Statement(NamedTuple):
    """What a file says about its scanner. Lengths are in mm."""

    scanner: str | None = None
    pixel_size: tuple[float, float] | None = None  # width, height
    sod: float | None = None
    sdd: float | None = None
    mirrored: bool | None = None
    angle_step: float | None = None


class Shifts(NamedTuple):
    """How far each flat-corrected view must be moved to stand where the others do."""

    px: NDArray[np.float64]  # (views, 2): along the columns' numbers, and along the rows'
    origin: str  # where they are stated
    # "defined" by the format; "likely", unless the views show otherwise; or "open", unless they show it
    sign: Literal["defined", "likely", "open"]
    remark: str = ""  # what else the file leaves open


class Logarithms(NamedTuple):
    """The values are logarithms of the intensity, in an unknown unit."""

    polarity: Literal["dark", "bright"] | None


class FileContent(NamedTuple):
    frames: list[Frame]  # at least one
    flats: Sequence[Frame] = ()
    darks: Sequence[Frame] = ()
    angles_deg: Sequence[float] | None = None  # one per frame
    stated: Sequence[Statement] = ()  # one, or one per frame
    shifts: Shifts | None = None  # one per frame
    logarithms: Logarithms | None = None
    number: int | None = None  # the file's place in its series
    series: str = ""  # what the files of one series share
    linked: Sequence[str] = ()  # other files that it draws on
    described_in: str = ""  # the path of a side file that tells how to read it
    findings: Sequence[Finding] = ()

    @property
    def other_paths(self) -> set[str]:
        """The files that are read with it."""
        return {*self.linked, self.described_in} - {""}


def length_mm(value: Any, unit: str = "mm") -> float | None:
    """None unless the value is a positive number and the unit is known."""
    name = unit.strip().lower().replace("µ", "u").replace("μ", "u").replace("metre", "meter")
    factor = _MM_PER_UNIT.get(name) or _MM_PER_UNIT.get(name.removesuffix("s") if len(name) > 3 else "")
    size = as_positive(value)
    return size * factor if size and factor else None


def as_positive(value: Any) -> float | None:
    """The value, if it is a finite number above zero."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def both_sides(width: float | None, height: float | None) -> tuple[float, float] | None:
    return (width, height) if width and height else None


def stack_shape(shape: Sequence[int], stored: np.dtype[Any]) -> tuple[int, tuple[int, int]]:
    """The number and the size of the frames in an array. Refuses what cannot be a scan."""
    sizes = " × ".join(map(str, shape))
    if stored.kind not in "buif":
        raise DamagedError(f"holds values of type {str(stored)[:40]}, not grey values", _SAVE_A_STACK)
    if len(shape) < 2 or min(shape) < 1 or sum(length > 1 for length in shape[:-2]) > 1:
        raise DamagedError(f"holds {sizes or 1} values, not one series of views", _SAVE_A_STACK)
    count, (rows, columns) = math.prod(map(int, shape[:-2])), map(int, shape[-2:])
    if count > MAX_VIEWS or rows * columns > MAX_PIXELS:
        raise DamagedError(
            f"is too large: its header claims {sizes} values, and the limit is {MAX_SIDE}² pixels "
            f"in {MAX_VIEWS} views",
            "If that is right, bin or crop the scan.",
        )
    return count, (rows, columns)


def plain_stack(path: str, layout: Layout, count: int, *, start: int, size: int, gap: int = 0) -> list[Frame]:
    """Frames that follow each other from `start` in a file of `size` bytes. It may have lost the last."""
    stride = layout.frame_bytes + gap
    held = min(count, max(0, size - start + gap) // stride)
    if 2 * held < count:
        rows, columns = layout.shape
        raise DamagedError(
            f"is truncated: its header claims {count} × {columns} × {rows} pixels, more than it holds"
        )
    frames = [Frame(path, page, layout, start + page * stride) for page in range(held)]
    frames += [Frame(path, page, None, damage="is truncated") for page in range(held, count)]
    return paged(frames)


def paged(frames: list[Frame]) -> list[Frame]:
    """A lone frame needs no page number."""
    return [frames[0]._replace(page=None)] if len(frames) == 1 else frames
