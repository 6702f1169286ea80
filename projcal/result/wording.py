"""Numbers and names as a person reads them."""

from __future__ import annotations

import math

from projcal.geometry.parameters import LENGTHS, SHIFTS
from projcal.result.calibration import Parameter

MOST_DECIMALS = 8


def unit_of(name: str, length_unit: str) -> str:
    if name in (*LENGTHS, "voxel_size"):
        return "px" if length_unit == "pixel" else length_unit
    return "px" if name in SHIFTS else "°"


def with_std(parameter: Parameter) -> str:
    """The value, to the second digit of its deviation."""
    if not parameter.std:
        return f"{parameter.value:.7g}"
    decimals = min(max(1 - math.floor(math.log10(parameter.std)), 0), MOST_DECIMALS)
    return f"{parameter.value:z.{decimals}f} ± {parameter.std:.{decimals}f}"
