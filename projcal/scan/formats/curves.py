"""Curves that lead from stored values back to intensity, where a file states one."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from projcal.findings import note, warning

EXIF_SRGB = 1  # the value of Exif's ColorSpace
_WHITE = 65535  # on this scale even a dim picture is taken for counts, not for transmissions

SRGB_UNDONE = note("stated-curve", "The pictures state the sRGB curve in their Exif data. It is undone.")
CURVE_IN_DOUBT = warning(
    "stated-curve",
    "The pictures name a gamma or a colour space that is not undone, since many programs write one beside "
    "linear values too. If the values do follow such a curve, a volume's densities are wrong: save them "
    "as linear values.",
)


class LookupTable(NamedTuple):
    """A lookup table. Values beyond its ends get its first or last entry."""

    entries: bytes  # float32
    first: int = 0  # the stored value that the first entry stands for

    def __call__(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        index = stored.astype(np.intp) - self.first
        return np.frombuffer(self.entries, np.float32).take(index, mode="clip")


@cache
def srgb_curve(bits: int) -> LookupTable:
    """That of IEC 61966-2-1."""
    encoded = np.linspace(0, 1, 2**bits)
    linear = np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)
    return LookupTable((_WHITE * linear).astype(np.float32).tobytes())
