"""The blur and the displacement that a calibration states, added up from their causes."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from projcal.result import Uncertainty
from projcal.result.field_errors import in_quadrature
from projcal.solver.distortion.tiles import TILES, Tiles
from projcal.solver.least_squares.fit import Fit
from projcal.solver.options import Options
from projcal.solver.steps.distortion_choice import MARKERS_UNDER_MOTION, SLIGHT_PX, blur_beyond_model
from projcal.solver.steps.estimation import Estimate
from projcal.solver.steps.motion import hinted_motion_px
from projcal.solver.steps.motion_checks import MOTION_MODEL_ERROR, correction_noise_px, unexplained_px
from projcal.solver.uncertainty.precision import blur_of_corrections, field_uncertainty
from projcal.solver.uncertainty.unseen_drift import unseen_drift_px

OWN_ERROR_PX = 0.2  # by which a marker's shape may move its centre
TAKEN_UP_GAIN = 2.0  # errors that the geometry follows displace by more than they blur
LASTING_SHARE, SEAM_SHARE = 0.2, 0.5  # of the blur from motion and from seams: what also displaces


def stated_uncertainty(
    estimate: Estimate, reported: Fit, motion_px: float, options: Options
) -> tuple[Uncertainty, float]:
    """Also the part of the blur that comes from what the tracks leave open.

    The scanner moves by `motion_px`. The `reported` fit has that motion only if the views are corrected.
    """
    rigid = _of_fitted_values(reported, common_covariance(estimate.fit, estimate.covariance))
    blur, noise_px = rigid.blur_voxels, estimate.unfitted_motion_px
    if reported.state.motion:
        blur = _blur_when_corrected(reported, options.unused_views)
        noise_px = correction_noise_px(reported, options.unused_views)
        motion_px = math.hypot(noise_px, _motion_left_px(reported, motion_px))
    motion_px = math.hypot(motion_px, unseen_drift_px(estimate.fit, options.unused_views))
    tiles = reported.state.extensions.get(TILES)
    seams_px = tiles.blur_px(reported.sightings.detector) if isinstance(tiles, Tiles) else 0.0
    of_fit, taken_up_px = max(blur, _blur_of_model_errors(estimate)), _taken_up_px(estimate.fit)
    stated = Uncertainty(
        blur_voxels=math.hypot(of_fit, taken_up_px, motion_px, seams_px),
        displacement_voxels=math.hypot(
            rigid.displacement_voxels,
            TAKEN_UP_GAIN * taken_up_px,
            LASTING_SHARE * motion_px,
            SEAM_SHARE * seams_px,
        ),
    )
    omitted = (omission.uncertainty for omission in estimate.omissions)
    return in_quadrature(stated, *omitted), max(blur, noise_px)


def common_covariance(fit: Fit, of_values: np.ndarray) -> np.ndarray:
    """That of the values and the extensions, if the values' own with all allowances is `of_values`."""
    if not fit.state.extensions:
        return of_values
    common, values = fit.state.columns.common, fit.state.columns.values
    covariance = fit.solution.covariance[common, common].copy()
    covariance[values, values] = of_values
    return covariance


def _of_fitted_values(fit: Fit, covariance: np.ndarray) -> Uncertainty:
    """Over all views. Those without a sighting are reconstructed too, and their angles are the least sure."""
    return field_uncertainty(fit.state, covariance, fit.sightings.detector, fit.sightings.ticks)


def _blur_when_corrected(fit: Fit, unused: Collection[int]) -> float:
    """The corrections make up for errors of the mean geometry, so only their own errors blur."""
    still = fit.without_motion()
    of_mean = _of_fitted_values(fit, common_covariance(still, still.covariance))
    # In views without a sighting, the drift's curves are far less sure.
    sighted, every = fit.sightings.view, np.setdiff1d(np.arange(len(fit.sightings.ticks)), list(unused))
    return max(of_mean.blur_voxels, blur_of_corrections(fit, sighted), blur_of_corrections(fit, every))


def _motion_left_px(fit: Fit, motion_px: float) -> float:
    """Among a few markers, a small correction may only follow their own errors."""
    is_unsure = len(fit.sightings.ids) < MARKERS_UNDER_MOTION and fit.sightings.sigma is not None
    return math.hypot(MOTION_MODEL_ERROR * motion_px, is_unsure * min(motion_px, OWN_ERROR_PX) / 2)


def _blur_of_model_errors(estimate: Estimate) -> float:
    """The largest of the signs that the model lacks something, though nothing richer is proven."""
    richest = estimate.richest or estimate.fit
    return max(
        blur_beyond_model(estimate.fit),
        unexplained_px(richest),
        0.0 if estimate.fit.state.motion else hinted_motion_px(richest),
    )


def _taken_up_px(fit: Fit) -> float:
    """Their surroundings shift measured centres. A fit with distortion, or to few markers, takes that up."""
    is_pliant = bool(fit.state.distortions) or len(fit.sightings.ids) < MARKERS_UNDER_MOTION
    return min(fit.rms_px, SLIGHT_PX) if is_pliant and fit.sightings.sigma is not None else 0.0
