"""Numbers and names as a person reads them."""

from __future__ import annotations

import math
from typing import Any

from projcal.result.calibration import Parameter

MOST_DECIMALS = 8


def unit_of(name: str, length_unit: str) -> str:
    if name in ("sdd", "sod", "voxel_size"):
        return "px" if length_unit == "pixel" else length_unit
    return "px" if name.startswith("shift") else "°"


def with_std(parameter: Parameter) -> str:
    """The value, to the second digit of its deviation."""
    if not parameter.std:
        return f"{parameter.value:.7g}"
    decimals = min(max(1 - math.floor(math.log10(parameter.std)), 0), MOST_DECIMALS)
    return f"{parameter.value:z.{decimals}f} ± {parameter.std:.{decimals}f}"


def printable(text: Any) -> str:
    """File names and marker names may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))
