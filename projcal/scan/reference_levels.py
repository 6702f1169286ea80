"""Flats and darks that were taken while the beam came or went, which shows in their mean values."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.scan.pixels import ABSURD

LIT_SHARE = 0.05  # a dark with this share of the beam in it was lit
JUMP_SHARE = 0.3  # of the beam; a tube drifts, but does not jump by this much from one flat to another
STRIDE = 4

LIT = (
    "It shows a beam, unlike the other darks. Take darks only once the tube is off and the screen has faded."
)
UNLIT = "Its beam is far from that of the other flats. Take flats only once the tube is steady."

Levels = dict[int, float]  # the mean value of each frame


def mean_level(image: NDArray[Any]) -> float:
    sample = image[::STRIDE, ::STRIDE].astype(float)
    sample = sample[np.abs(sample) < ABSURD]
    return float(sample.mean()) if sample.size else 0.0


def lit_darks(levels: Levels, beam_level: Callable[[], float]) -> list[int]:
    """Those nearer to the beam than the darkest is. `beam_level` may have to read a frame."""
    if len(levels) < 2:
        return []
    low, high = min(levels.values()), max(levels.values())
    if high - low <= LIT_SHARE * abs(high):
        return []
    beam = beam_level()
    # In a negative the beam lowers the values. Behind a dense sample the views are no guide to that.
    is_negative = beam < low + LIT_SHARE * (high - low) and median_high(levels.values()) > (low + high) / 2
    dark = high if is_negative else low
    margin = LIT_SHARE * max(abs(beam - dark), high - low)
    return [view for view, level in levels.items() if abs(level - dark) > margin]


def unlit_flats(levels: Levels) -> list[int]:
    """Those that a jump parts from most. Flats of attenuation lie about 0, and have no level to compare."""
    if len(levels) < 3 or (usual := median_high(levels.values())) < JUMP_SHARE:
        return []
    jumps = [
        (low + high) / 2 for low, high in pairwise(sorted(levels.values())) if high - low > JUMP_SHARE * usual
    ]
    return [view for view, level in levels.items() if any((level < at) != (usual < at) for at in jumps)]
