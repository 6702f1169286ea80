"""The joint fit, with strays set aside."""

from __future__ import annotations

from functools import partial

from projcal.fitting.descent import descend
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.weighing import fitted_unknowns, reweigh

SETTLED = 0.1  # gain in chi-squared at which reweighting stops


def refine(fit: Fit) -> Fit:
    """Iteratively reweighted least squares, judging every sighting anew at each step."""
    return descend(fit, steps=30, converged=SETTLED, reweigh=partial(reweigh, unknowns=fitted_unknowns(fit)))
