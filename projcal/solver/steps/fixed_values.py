"""Hold what the user knows, and say where the tracks disagree."""

from __future__ import annotations

import numpy as np

from projcal.errors import SolveError
from projcal.findings import Finding, concern
from projcal.solver.least_squares.adjustment import adjust, chi_squared
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import GLOBALS, NAMES, PERSPECTIVE, STEP
from projcal.solver.options import Options

CONTRADICTIONS = ("step-contradicted", "fixed-value-contradicted")  # the codes of the findings
CONTRADICTION = 25.0  # rise in chi-squared: five deviations
SUSPICION = 9.0
HARMFUL_STEP_PX = 0.05  # misfit that a wrong step must cause to make the result doubtful
HARMFUL_FIX_PX = 0.25  # a parameter is often fixed in the knowledge that it is a little off
ANOTHER_STEP = 0.05  # relative error beyond which the given step belongs to another scan


def _as_stored(name: str, value: float, options: Options) -> float:
    """Between sdd and perspective, either way."""
    return options.detector.pixel_size[0] / value if name == "sdd" else value


def _step_message(found: float, given: float, options: Options) -> str:
    if options.angles_deg is not None:
        span = np.ptp(options.angles_deg)
        return (
            f"The tracks contradict the list of angles: the stage turned {found:.5f} times as far, over "
            f"{found * span:.5g}° and not {span:.5g}°. Check the list's endpoint (does the last view repeat "
            "the first?), and that it is in degrees and belongs to this scan."
        )
    return (
        f"The tracks contradict the given angle step of {given:.6g}°: they show {found:.6g}°. "
        "Leave the step out, so that it is measured."
    )


def hold_known(fit: Fit, options: Options) -> tuple[Fit, np.ndarray, list[Finding]]:
    """Hold each given value. Also returns, as a covariance, the bias that contradicted ones cause."""
    known = {name: value for name, value in options.fix.items() if name != "sod"}
    if options.angles_deg is not None:
        known["angle_step"] = 1.0
    bias = np.zeros((GLOBALS, GLOBALS))
    findings = []
    for name in sorted(known, key=lambda name: (name != "angle_step", name)):
        index, given = NAMES.index(name), known[name]
        free, value = fit.without_prior(index), _as_stored(name, given, options)
        found = _as_stored(name, fit.state.values[index], options)
        if index == STEP:
            found, value = abs(found), np.copysign(value, found)
            if abs(found - given) > ANOTHER_STEP * given + 5 * fit.std(STEP):
                raise SolveError(_step_message(found, given, options))
        fit = adjust(free.holding(index, value), steps=50 if index == PERSPECTIVE else 20)
        rise = chi_squared(fit) - chi_squared(free)
        if rise > SUSPICION:
            shift = fit.state.values - free.state.values
            bias += np.outer(shift, shift)
        if rise > CONTRADICTION:
            misfit = np.sqrt(np.sum((fit.centers - free.centers) ** 2, axis=0)[fit.used].mean())
            harmful = bool(misfit > (HARMFUL_STEP_PX if index == STEP else HARMFUL_FIX_PX))
            if index == STEP:
                findings.append(
                    concern("step-contradicted", _step_message(found, given, options), harmful=harmful)
                )
            else:
                findings.append(
                    concern(
                        "fixed-value-contradicted",
                        f"The tracks contradict {name} = {given:g}: they show {found:.6g}, and fixing it "
                        f"costs {misfit:.2g} px. Leave it free, unless the tracks are less certain than "
                        "they seem.",
                        harmful=harmful,
                    )
                )
    return fit, bias, findings
