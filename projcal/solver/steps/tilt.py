"""Whether the tracks show the tilt, and what it costs the other parameters when they do not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.solver.least_squares.adjustment import adjust, chi_squared
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import GLOBALS, SLANT, TILT
from projcal.solver.steps.start import TILT_PRIOR_DEG

# The tracks show slant times tilt. So the tilt is a ratio, and worthless unless the slant is certain.
CERTAIN_SLANT = 5.0  # deviations
LIKELY_SLANT = 3.0
SMALL_SLANT_DEG = 0.1  # a slant below this could come from a bias of the centres, and needs more proof
CERTAIN_SMALL_SLANT = 12.0
USEFUL_STD_DEG = 2.0  # a measurement worse than this says little that the prior does not
LINEAR_STD_DEG = 0.3  # below this, second-order effects on the other parameters are negligible
SHEAR_PX = 0.03  # misfit without any tilt that a bias of the centres cannot explain
RIVAL = 16.0  # chi-squared within which another tilt is as good


def _shown_by_slant(fit: Fit) -> tuple[bool, bool]:
    """Whether the slant certainly, and whether it likely, differs from zero."""
    slant, std = abs(fit.state.values[SLANT]), fit.std(SLANT)
    small = slant < SMALL_SLANT_DEG
    certain = (
        slant > std * (CERTAIN_SMALL_SLANT if small else CERTAIN_SLANT) and fit.std(TILT) < USEFUL_STD_DEG
    )
    return certain, slant > std * (CERTAIN_SLANT if small else LIKELY_SLANT)


def _shown_by_lengths(fit: Fit, without: Fit) -> bool:
    """Whether the lengths alone fix the tilt. Foreshortening is even in it, so rivals are looked for."""
    if fit.std(TILT) ** -2 - without.std(TILT) ** -2 < (0.75 * USEFUL_STD_DEG) ** -2:
        return False
    tilt, cost = fit.state.values[TILT], chi_squared(fit)
    for other in (-2 * TILT_PRIOR_DEG, 2 * TILT_PRIOR_DEG):
        rival = adjust(replace(fit, state=fit.state.with_value(TILT, other)))
        if abs(rival.state.values[TILT] - tilt) > 3 * fit.std(TILT) and chi_squared(rival) < cost + RIVAL:
            return False
    return True


def _sensitivity(fit: Fit, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """First- and second-order change of the values when the tilt is off by `spread` degrees."""

    def refitted(offset: float) -> np.ndarray:
        other = fit.holding(TILT, fit.state.values[TILT] + offset)
        other = adjust(other, steps=2) if fit.lengths else other
        return other.state.values + other.solution.step[:GLOBALS] - fit.state.values

    up, down = refitted(spread), refitted(-spread)
    # Any forced tilt shrinks the fitted slant, to be rid of the shear. A true tilt does no such thing.
    return (up - down) / 2, (up + down) / 2 * (np.arange(GLOBALS) != SLANT)


def settle_tilt(fit: Fit, without_lengths: Fit) -> tuple[Fit, np.ndarray]:
    """Leave the tilt free, or hold it. Also returns what that adds to the values' covariance."""
    certain, likely = _shown_by_slant(without_lengths)
    if certain or (fit.lengths and _shown_by_lengths(fit, without_lengths)):
        # The prior steadies a weak measurement, but must not pull at a detector that is tilted on purpose.
        if abs(fit.state.values[TILT]) > 2 * TILT_PRIOR_DEG:
            fit = adjust(fit.without_prior(TILT))
        if fit.std(TILT) < LINEAR_STD_DEG:
            return fit, np.zeros((GLOBALS, GLOBALS))
        first, second = np.zeros(GLOBALS), _sensitivity(fit, fit.std(TILT))[1]
    else:
        free = fit.without_prior(TILT)
        fit = adjust(free.holding(TILT, 0.0))
        sheared = (
            chi_squared(fit) > chi_squared(free) + RIVAL and fit.rms_px**2 > free.rms_px**2 + SHEAR_PX**2
        )
        if likely or sheared:
            # With such a hint, the likeliest tilt is a better assumption than none.
            fit = adjust(free.holding(TILT, free.state.values[TILT]))
        first, second = _sensitivity(fit, TILT_PRIOR_DEG)
    # The mean square of c t², for t normal, is 3 c².
    return fit, np.outer(first, first) + 3 * np.outer(second, second)
