"""Views as they would have been stored with one exposure time and no shifts.

Both corrections act on the light behind the sample, not on the detector's own pattern. So the dark and the
flat are taken out first and put back afterwards, and they hold for the corrected views as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.layout import Boxes
from projcal.scan.pixels import gaps_as_nan, has_gaps, mark_bad_pixels, mend

Image = NDArray[np.float32]

_MENDING_PX = 2  # how far `mend` looks
_LEAST_BEAM = 0.2  # a dark that is nearer to the flat than this share was lit


@dataclass(frozen=True, eq=False)
class Correction:
    shape: tuple[int, int]
    dark: Image
    beam: Image  # the flat less the dark; NaN marks a bad pixel
    has_flat: bool = False
    gains: dict[int, float] = field(default_factory=dict)  # by view
    shifts_px: NDArray[np.float64] | None = None  # (views, 2): x and y

    @classmethod
    def around(cls, shape: tuple[int, int], flat: Image | None, dark: Image | None) -> Correction:
        """One that does nothing yet, for a detector with this flat and dark."""
        if flat is not None and dark is not None:
            levels = np.abs([np.median(flat[::7, ::7]), np.median(dark[::7, ::7])])
            dark = dark if np.ptp(levels) > _LEAST_BEAM * levels.max() else None
        dark = np.broadcast_to(np.float32(0), shape) if dark is None else dark
        if flat is None:
            return cls(shape, dark, np.broadcast_to(np.float32(1), shape))
        beam = flat - dark
        # In a negative the beam lowers the values.
        sign = np.float32(1 if np.median(beam[::7, ::7]) > 0 else -1)
        beam *= sign
        mark_bad_pixels(beam)
        return cls(shape, dark, sign * beam, has_flat=True)

    def transmission(self, view: int, stored: NDArray[Any], place: tuple[slice, slice]) -> Image:
        """Of the `stored` pixels at `place`, with bad ones mended so that they do not spread."""
        values = (gaps_as_nan(stored) if has_gaps(stored) else stored).astype(np.float32)
        values -= self.dark[place]
        values /= self.beam[place]
        values *= np.float32(self.gains.get(view, 1))
        return mend(values, core=1 if self.has_flat else np.nan)  # what a collimator hides counts as air

    def read(
        self, view: int, boxes: Boxes | None, stored: Callable[[Boxes | None], list[NDArray[Any]]]
    ) -> list[Image]:
        """The corrected windows, or with no boxes the whole frame. `stored` reads those of the file."""
        (rows, columns), (x, y) = self.shape, (0, 0) if self.shifts_px is None else self.shifts_px[view]
        wanted = [[0, rows, 0, columns]] if boxes is None else boxes
        sources = [
            [*_source(top, bottom, y, rows), *_source(left, right, x, columns)]
            for top, bottom, left, right in wanted
        ]
        windows = []
        for (top, bottom, left, right), source, pixels in zip(
            wanted, wanted if boxes is None else sources, stored(boxes and sources), strict=True
        ):
            passed = self.transmission(view, pixels, np.s_[source[0] : source[1], source[2] : source[3]])
            passed = _resampled(passed, top - y - source[0], bottom - top, axis=0)
            passed = _resampled(passed, left - x - source[2], right - left, axis=1)
            beam = self.beam[top:bottom, left:right]
            windows.append(passed * np.nan_to_num(beam) + self.dark[top:bottom, left:right])
        return windows


def _source(start: int, stop: int, shift: float, length: int) -> tuple[int, int]:
    """The stored pixels that those from `start` to `stop` come from. Never none."""
    whole = math.floor(-shift)
    first = min(max(start + whole - 1, 0), length - 1)
    last = max(min(stop + whole + 2, length), first + 1)
    return max(first - _MENDING_PX, 0), min(last + _MENDING_PX, length)


def _resampled(image: Image, first: float, count: int, axis: int) -> Image:
    """The values at `first`, `first` + 1, ..., by Keys' cubic convolution. Edges are extended."""
    whole = math.floor(first)
    t = first - whole
    padded = image.take(np.arange(whole - 1, whole + count + 2), axis, mode="clip").swapaxes(0, axis)
    weights = np.array([[-1, 2, -1, 0], [3, -5, 0, 2], [-3, 4, 1, 0], [1, -1, 0, 0]]) @ [t**3, t**2, t, 1] / 2
    taps = [np.float32(weight) * padded[at : at + count] for at, weight in enumerate(weights) if weight]
    return sum(taps[1:], taps[0]).swapaxes(0, axis)
