"""Numbers and names as a person reads them."""

from __future__ import annotations

import math
from typing import Any

from projcal.geometry.parameters import LENGTHS, SHIFTS
from projcal.phrases import name_size
from projcal.result.contents import Contents, Parameter

MOST_DECIMALS = 8
NOT_TO_SCALE = "arbitrary units"
ALIGNED = "align"  # the method of a result that was made from a sample, without markers


def unit_of(name: str, result: Contents) -> str:
    if name in (*LENGTHS, "voxel_size", "travel"):
        unit = result.unit if name in LENGTHS else volume_unit(result)
        return "px" if unit == "pixel" else unit
    return "px" if name in SHIFTS else "°"


def volume_unit(result: Contents) -> str:
    """Lengths in the object are in mm only if the scale is known."""
    return (
        NOT_TO_SCALE if result.unit == "mm" and result.parameters["sod"].status == "assumed" else result.unit
    )


def with_std(parameter: Parameter) -> str:
    """The value, to the second digit of its deviation."""
    if not parameter.std:
        return f"{parameter.value:.7g}"
    decimals = min(max(1 - math.floor(math.log10(parameter.std)), 0), MOST_DECIMALS)
    return f"{parameter.value:z.{decimals}f} ± {parameter.std:.{decimals}f}"


def recorded(holder: Any, key: str, kind: Any) -> Any:
    """An entry of the provenance. That is free-form, so one of another type counts as absent."""
    value = holder.get(key) if isinstance(holder, dict) else None
    return value if isinstance(value, kind) else None


def listed_parameters(result: Contents) -> dict[str, Parameter]:
    further = {"travel": result.travel, "voxel_size": result.voxel_size}
    return result.parameters | {name: entry for name, entry in further.items() if entry}


def remark_on(result: Contents, name: str) -> str:
    """Where a parameter's value came from, and what to make of it."""
    sources = result.provenance.get("sources")
    if name == "travel":
        return "along the axis, in each turn"
    if name == "voxel_size":
        if result.unit == "pixel":
            return "lengths are in pixels. Give --pixel-size for mm"
        source = recorded(sources, "pixel_size", str)
        return f"pixels of {name_size(result.detector.pixel_size)} mm" + (
            f", given by {source}" if source else ""
        )
    parameter, remarks = result.parameters[name], []
    if parameter.status == "assumed":
        why = _sample_assumption(name) if result.method == ALIGNED else _assumption(name, parameter.value)
        remarks.append(f"assumed {why}".strip())
    elif parameter.status == "given":
        source = recorded(sources, "angles" if name == "angle_step" else name, str)
        remarks.append(f"given by {source}" if source else "given")
    if name == "sod" and result.unit == "pixel" and parameter.status != "assumed":
        remarks.append("taken as PIXELS, not mm, until you give --pixel-size")
    if name == "angle_step":
        remarks.append(f"{'counter-' if parameter.value > 0 else ''}clockwise from above")
    stated = recorded(result.provenance.get("nominal"), name, int | float)
    same_unit = result.unit == "mm" or name not in LENGTHS  # a scanner states its lengths in mm
    if stated and same_unit and parameter.status == "measured":
        percent = 100 * (abs(parameter.value / stated) - 1)
        remarks.append(f"{percent:+z.2f} % from the scanner's {abs(stated):g}")
    return "; ".join(remarks)


def _sample_assumption(name: str) -> str:
    if name == "sod":
        return "as sdd: shapes are right, lengths are not. Give --sod"
    return "as one turn" if name == "angle_step" else "as the sample hardly shows it"


def _assumption(name: str, value: float) -> str:
    if name == "tilt":
        how = "at its likeliest" if value else "as no slant shows it"
        return f"{how}. To measure it, give --distance at two heights"
    return "as sdd: shapes are right, lengths are not. Give --sod or --distance" if name == "sod" else ""
