"""A tidy table of tracks and checked options become a calibration, with the fit's own findings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from projcal.errors import SolveError
from projcal.findings import ranked
from projcal.result import Calibration
from projcal.solver.assembly import assemble
from projcal.solver.checks.verdict import judge_fit
from projcal.solver.options import Options
from projcal.solver.sightings import read_sightings
from projcal.solver.steps.estimation import estimate

UNDETERMINED = (
    "The tracks do not determine a geometry. Scan a full turn with at least two markers, "
    "at different heights and well off the axis, and check any fixed values."
)


@contextmanager
def refusing_degeneracy() -> Iterator[None]:
    """A trial step may overflow and is then not taken. Equations with no solution end in a refusal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise SolveError(UNDETERMINED) from error


def fit_tracks(table: pd.DataFrame, options: Options) -> Calibration:
    sightings, reasons = read_sightings(table, options)
    with refusing_degeneracy():
        found = estimate(sightings, options)
        findings = ranked(found.findings, judge_fit(found, sightings))
        result = assemble(found, table, reasons, sightings, options, findings)
    figures = [[entry.value, entry.std or 0] for entry in result.parameters.values()]
    if not (np.isfinite(figures).all() and np.isfinite(result.projection_matrices).all()):
        raise SolveError(UNDETERMINED)
    return result
