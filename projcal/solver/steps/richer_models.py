"""The one test: does a richer model explain the residuals better than noise would?

The noise, with its correlation, is judged by what the richer model leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from projcal.quantiles import quantile
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.steps.motion_checks import lasting_misses
from projcal.solver.uncertainty.correlation import smooth_misfit

# Normal scores, which noise reaches once in 200 and once in 10 000 times. The plain model absorbs most
# of what it lacks, so its values can be far off while the residuals show no more than a hint.
HINT, PROOF = 2.58, 3.72
DOMINANCE = 2.0  # smooth misfit explained over that left: any model takes up a little of another cause

Refit = Callable[[Fit], Fit]


def explained(values: np.ndarray, covariance: np.ndarray) -> float:
    """The chi-squared that is gained by letting unknowns leave 0 for these `values`."""
    try:
        return float(values @ np.linalg.solve(covariance, values))
    except np.linalg.LinAlgError:  # a model that leaves an unknown wholly open proves nothing
        return 0.0


def normal_score(chi_squared: float, terms: float) -> float:
    """The cube root of chi-squared is nearly normal (Wilson and Hilferty)."""
    variance = 2 / (9 * terms)
    return float((np.cbrt(chi_squared / terms) - 1 + variance) / np.sqrt(variance))


def dominates(chi_squared: float, rich: Fit) -> bool:
    """Whether a model that gains so much is the main cause. `rich` has the weights of independent errors."""
    return chi_squared > DOMINANCE * smooth_misfit(rich)


def without_pull(fit: Fit) -> Fit:
    """Priors centred where the fit stands, lest the misfit that one causes pass for a richer model."""
    return replace(
        fit, priors={name: Prior(fit.values[name], prior.std) for name, prior in fit.priors.items()}
    )


def with_near_misses(fit: Fit, within_px: float) -> Fit:
    """A robust fit sets the best evidence aside. This takes back the sightings that miss alike in a row."""
    lasting, _ = lasting_misses(fit, within_px)
    if not lasting.any():
        return fit
    return fit.reweighted(np.where(lasting, quantile(fit.weights[0, fit.used], 0.5), fit.weights))
