"""Hold what the user knows, and say where the tracks disagree."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from projcal.errors import SolveError
from projcal.findings import Finding, concern
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import UNKNOWN_OF, VALUES
from projcal.solver.options import Options

CONTRADICTIONS = ("step-contradicted", "fixed-value-contradicted")  # the codes of the findings
CONTRADICTING_RISE = 25.0  # rise in chi-squared: five deviations
SUSPICION = 9.0  # three deviations, from which the deviations allow for the difference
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


def _contradiction(name: str, found: float, given: float, misfit_px: float, options: Options) -> Finding:
    if name == "angle_step":
        message = _step_message(abs(found), given, options)
        return concern("step-contradicted", message, harmful=misfit_px > HARMFUL_STEP_PX)
    return concern(
        "fixed-value-contradicted",
        f"The tracks contradict {name} = {given:g}: they show {found:.6g}, and fixing it costs "
        f"{misfit_px:.2g} px. Leave it free, unless the tracks are less certain than they seem.",
        harmful=misfit_px > HARMFUL_FIX_PX,
    )


def hold_known(
    fit: Fit, options: Options, refit: Callable[[Fit], Fit]
) -> tuple[Fit, np.ndarray, list[Finding]]:
    """Hold each given value and `refit`. Also returns, as a covariance, the bias from contradicted ones."""
    known = {name: value for name, value in options.fix.items() if name != "sod"}
    if options.angles_deg is not None:
        known["angle_step"] = 1.0
    bias, findings = np.zeros((len(VALUES), len(VALUES))), []
    for name in sorted(known, key=lambda name: (name != "angle_step", name)):
        unknown, given = UNKNOWN_OF[name], known[name]
        free, value = fit.without_prior(unknown), _as_stored(name, given, options)
        found = _as_stored(name, fit.values[unknown], options)
        if name == "angle_step":
            value = np.copysign(value, found)
            if abs(found - value) > ANOTHER_STEP * given + np.sqrt(CONTRADICTING_RISE) * fit.std(name):
                raise SolveError(_step_message(abs(found), given, options))
        fit = refit(free.holding(unknown, value))
        rise = fit.chi_squared() - free.chi_squared()
        if rise > SUSPICION:
            shift = fit.values - free.values
            bias += np.outer(shift, shift)
        if rise > CONTRADICTING_RISE:
            misfit_px = float(np.sqrt(np.sum((fit.centers - free.centers) ** 2, axis=0)[fit.used].mean()))
            findings.append(_contradiction(name, found, given, misfit_px, options))
    return fit, bias, findings
