"""A calibration in a dozen lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.phrases import printable
from projcal.result.calibration import DOUBT, Calibration, Parameter
from projcal.result.wording import unit_of, with_std

REPEATABILITY = (
    "These corrections hold for this scan. Drift and random errors will not repeat in another; "
    "runout of the stage and errors of its gear repeat only at the same stage angles."
)


def _entry(holder: Any, key: str, kind: Any) -> Any:
    """Provenance is free-form, so an entry of another type counts as absent."""
    value = holder.get(key) if isinstance(holder, dict) else None
    return value if isinstance(value, kind) else None


def _found(result: Calibration) -> str:
    size, polarity = (
        _entry(result.provenance, "marker_size_px", int | float),
        result.provenance.get("polarity"),
    )
    kind = f"{polarity} markers" if polarity else "markers"
    markers = f"{len(result.markers)} {kind}" + (f" of {size:.0f} px" if size else "")
    line = f"{markers} in {len(result.angles_deg)} views over {np.ptp(result.angles_deg):.1f}°"
    if result.sightings:
        line += f", {result.sightings['used']} of {result.sightings['total']} sightings used"
    scan = result.provenance.get("scan")
    return (f"{scan}: " if scan else "") + line + (" (closed form)" if result.method == "graetz" else "")


def _remark(result: Calibration, name: str, parameter: Parameter) -> str:
    sources, nominal = result.provenance.get("sources"), result.provenance.get("nominal")
    remarks = []
    if parameter.status == "assumed":
        meanings = {
            "sod": "as sdd: shapes are right, lengths are not. Give --sod or --distance",
            "tilt": "as no slant shows it. To measure it, give --distance at two heights",
        }
        if name == "tilt" and parameter.value:
            meanings["tilt"] = "at its likeliest. To measure it, give --distance at two heights"
        remarks.append(f"assumed {meanings.get(name, '')}".strip())
    elif parameter.status == "given":
        source = _entry(sources, name, str) or (name == "angle_step" and _entry(sources, "angles", str))
        remarks.append(f"given by {source}" if source else "given")
    if name == "sod" and result.unit == "pixel" and parameter.status != "assumed":
        remarks.append("taken as PIXELS, not mm, until you give --pixel-size")
    if name == "angle_step":
        remarks.append(f"{'counter-' if parameter.value > 0 else ''}clockwise from above")
    expected = _entry(nominal, name, int | float)
    if expected and parameter.status == "measured":
        percent = 100 * (abs(parameter.value) / abs(expected) - 1)
        remarks.append(f"{percent:+z.2f} % from the scanner's {abs(expected):g}")
    return "; ".join(remarks)


def _table(result: Calibration) -> list[str]:
    parameters = result.parameters | ({"voxel_size": result.voxel_size} if result.voxel_size else {})
    figures = {name: f"{with_std(entry)} {unit_of(name, result.unit)}" for name, entry in parameters.items()}
    width, pixel = max(map(len, figures.values())), result.detector.pixel_size
    remarks = {name: _remark(result, name, entry) for name, entry in result.parameters.items()}
    if result.unit == "pixel":
        remarks["voxel_size"] = "lengths are in pixels. Give --pixel-size for mm"
    else:
        source = _entry(result.provenance.get("sources"), "pixel_size", str)
        size = f"{pixel[0]:g}" if pixel[0] == pixel[1] else f"{pixel[0]:g} x {pixel[1]:g}"
        remarks["voxel_size"] = f"pixels of {size} mm" + (f", given by {source}" if source else "")
    return [f"  {name:<11}{figure:<{width}}  {remarks[name]}".rstrip() for name, figure in figures.items()]


def _quality(result: Calibration) -> list[str]:
    lines = [f"Residual {result.rms_px:.2g} px."]
    if result.uncertainty:
        lines[0] += (
            f" What is left uncertain blurs by {result.uncertainty.blur_voxels:.2g} voxels"
            f" and displaces by {result.uncertainty.displacement_voxels:.2g} voxels."
        )
    sizes = _entry(result.per_view, "motion_px", dict) or {}
    kinds = [
        f"{name} {size:.2g} px" for name in sizes if name != "all" and (size := _entry(sizes, name, float))
    ]
    held_out, rigid = (_entry(result.per_view, f"{name}_rms_px", float) for name in ("held_out", "rigid"))
    if kinds and held_out and rigid:
        lines.append(
            f"Each view corrected for {', '.join(kinds)}. A marker left out of a view's correction is missed "
            f"by {held_out:.2g} px, against {rigid:.2g} px uncorrected."
        )
    return lines + ([REPEATABILITY] if result.per_view else [])


def summarize(result: Calibration) -> str:
    doubts = [warning for warning in result.warnings if warning.startswith(DOUBT)]
    if result.doubtful and not doubts:
        doubts = list(result.warnings[:1]) or ["no reason is stored."]
    lines = [f"DOUBTFUL: {doubt.removeprefix(DOUBT)}" for doubt in doubts]
    lines += [_found(result), *_table(result), *_quality(result)]
    lines += [f"Note: {note}" for note in _entry(result.provenance, "notes", list | tuple) or ()]
    lines += [f"Warning: {warning}" for warning in result.warnings if warning not in doubts]
    if result.doubtful:
        lines.append("Next: remove the doubt at the top before you reconstruct with this geometry.")
    return "\n".join(map(printable, lines))
