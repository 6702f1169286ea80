"""A tidy table of tracks and checked options become a calibration, with the fit's own findings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from projcal.errors import SolveError
from projcal.findings import ranked
from projcal.result import Calibration
from projcal.solver.assembly import assemble
from projcal.solver.checks.verdict import judge_fit
from projcal.solver.degeneracy import UNDETERMINED, refusing_degeneracy
from projcal.solver.options import Options
from projcal.solver.sightings import read_sightings
from projcal.solver.steps.estimation import estimate
from projcal.solver.steps.graetz_estimation import estimate_in_closed_form

ESTIMATORS = {"refined": estimate, "graetz": estimate_in_closed_form}


def fit_tracks(table: pd.DataFrame, options: Options) -> Calibration:
    sightings, reasons = read_sightings(table, options)
    with refusing_degeneracy():
        found = ESTIMATORS[options.method](sightings, options)
        findings = ranked(found.findings, judge_fit(found, sightings))
        result = assemble(found, table, reasons, sightings, options, findings)
    figures = [[entry.value, entry.std or 0] for entry in result.parameters.values()]
    if not (np.isfinite(figures).all() and np.isfinite(result.projection_matrices).all()):
        raise SolveError(UNDETERMINED)
    return result
