"""A calibration held against the truth."""

from __future__ import annotations

from math import ceil, inf, log10

from projcal.result import Calibration

_UNITS = {"sdd": "mm", "sod": "mm", "shift_h": "px", "shift_v": "px"}


def true_values(truth: Calibration, result: Calibration) -> dict[str, float]:
    """The true parameters, with the world the same way up as in `result`.

    With the axis along the rows, a rotation just past +90° is reported as one just short of -90°: the
    same scanner in a world turned upside down, where slant, tilt and the step change sign.
    """
    values = {name: parameter.value for name, parameter in truth.parameters.items()}
    apart = result.parameters["rotation"].value - values["rotation"]
    if abs(apart) > 90:
        values["rotation"] += 180 if apart > 0 else -180
        values |= {name: -values[name] for name in ("slant", "tilt", "angle_step")}
    return values


def errors_in_deviations(truth: Calibration, result: Calibration) -> dict[str, float]:
    """How far each measured parameter lies from the truth, in its own standard deviations.

    A measured parameter that claims no deviation is infinitely far off.
    """
    return {
        name: abs(found.value - value) / found.std if found.std else inf
        for name, value in true_values(truth, result).items()
        if (found := result.parameters[name]).status == "measured"
    }


def truth_table(truth: Calibration, result: Calibration) -> str:
    """Truth beside result, a line per parameter, then the residual and any warnings."""
    errors = errors_in_deviations(truth, result)
    lines = [f"{'':15}{'truth':>11}{'found':>12}"]
    for name, value in true_values(truth, result).items():
        found = result.parameters[name]
        digits = min(max(ceil(-log10(found.std)) + 1, 0), 7) if found.std else 2
        label = f"{name} ({_UNITS.get(name, 'deg')})"
        remark = f"  {found.status}"
        if found.std and name in errors:
            remark = f"± {found.std:<10.{digits}f} off by {errors[name]:.1f} deviations"
        lines.append(f"{label:16}{value:10.{digits}f}{found.value:12.{digits}f} {remark}")
    lines.append(f"\n{len(result.markers)} markers, residual {result.rms_px:.3f} px RMS.")
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings)])
