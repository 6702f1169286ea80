"""Tracks become geometry.

`solve` does all of it. `closed_form` is the method of Graetz, arXiv:1808.03337, by itself, and the functions
of sinusoids and homographies are its steps on plain arrays.
`projcal.geometry.Vectors` converts between matrices and vectors (equations 28 to 32).
"""

from projcal.solver.given_tracks import load_tracks
from projcal.solver.graetz.ambiguities import (
    apply_homography,
    field_of_view,
    homography_for_origin,
    homography_for_volume,
    homography_from_aspect,
    homography_from_orthogonality,
    homography_from_tilt,
)
from projcal.solver.graetz.closed_form import ClosedForm, closed_form
from projcal.solver.graetz.factorization import factor_sinusoids
from projcal.solver.graetz.sinusoids import Sinusoids, extract_sinusoids, fit_sinusoids
from projcal.solver.multi_scan.combining import Combination, combine
from projcal.solver.solving import solve

__all__ = [
    "ClosedForm",
    "Combination",
    "Sinusoids",
    "apply_homography",
    "closed_form",
    "combine",
    "extract_sinusoids",
    "factor_sinusoids",
    "field_of_view",
    "fit_sinusoids",
    "homography_for_origin",
    "homography_for_volume",
    "homography_from_aspect",
    "homography_from_orthogonality",
    "homography_from_tilt",
    "load_tracks",
    "solve",
]
