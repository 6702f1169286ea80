"""The estimate in order: explore, allow for motion, weigh honestly, add what is known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.errors import SolveError
from projcal.findings import Finding, doubt
from projcal.solver.graetz.algorithm import closed_form_state
from projcal.solver.least_squares.adjustment import adjust
from projcal.solver.least_squares.equations import linearize, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import (
    GLOBALS,
    PERSPECTIVE,
    ROTATION,
    SHIFT_H,
    SHIFT_V,
    SOD,
    STEP,
    TILT,
    upright,
)
from projcal.solver.options import Options
from projcal.solver.sightings import MIN_SIGHTINGS, Sightings
from projcal.solver.steps.fixed_values import hold_known
from projcal.solver.steps.lengths import known_distances, scaled_by, with_lengths
from projcal.solver.steps.motion import fit_motion
from projcal.solver.steps.motion_checks import MAX_LASTING_SHARE, lasting_misses, shared_motion
from projcal.solver.steps.refinement import Exploration, at_one_height, explore
from projcal.solver.steps.tilt import settle_tilt
from projcal.solver.uncertainty.correlation import smooth_and_rough_px, with_honest_weights

# The shift of a shadow's centre is 0.8 of the model's for a centroid, and all of it for an outline.
SHADOW_DOUBT = 0.2
# projcal's tracker, known by its elongation column, gives the very radius at which it measures.
OWN_SHADOW_DOUBT = 0.06
# The beam's slope, through an unknown dark level or a wide blur, moves all centres alike by about this.
COMMON_BIAS_PX = 0.002
NEGLIGIBLE_MOTION_PX = 0.01
CERTAIN_MOTION, LIKELY_MOTION = 4.0, 2.5  # normal scores of the agreement between markers
DRIFT_GAIN = 2.5  # noise with a correlation of 0.8 between views is only twice as smooth as rough
CERTAIN_PERSPECTIVE = 4.0  # deviations from a parallel beam, which shows no sense of rotation


@dataclass(frozen=True, eq=False)
class Estimate:
    """The final fit, the covariance (8, 8) of its values with all allowances, and what led to it."""

    fit: Fit
    covariance: np.ndarray
    exploration: Exploration
    findings: tuple[Finding, ...]


def _allow_for_motion(fit: Fit, options: Options, extent_px: float) -> Fit:
    """Motion is fitted even when it is not asked for: the mean geometry and its deviations need that."""
    shared = shared_motion(fit)
    demagnification = min(fit.state.values[SOD] * fit.state.values[PERSPECTIVE], 1.0)
    lasting, share = lasting_misses(fit, extent_px)
    if share > MAX_LASTING_SHARE / 2:
        # Under a large drift, a false geometry can fit the rest of the scan and disown the evidence.
        whole = adjust(fit.reweighted(np.tile(fit.used | lasting, (2, 1)) / fit.rms_px**2))
        moving = fit_motion(whole, demagnification)
        if moving.used.sum() > fit.used.sum() and moving.rms_px < 1.5 * fit.rms_px:
            return moving
    if shared.score > (LIKELY_MOTION if options.per_view else CERTAIN_MOTION):
        worth_it = options.per_view or shared.rms_px > NEGLIGIBLE_MOTION_PX
        return fit_motion(fit, demagnification) if worth_it else fit
    # A few markers cannot prove a drift by agreeing. It is believed if it explains nearly all residual.
    smooth, rough = smooth_and_rough_px(fit)
    if smooth > max(DRIFT_GAIN * rough, NEGLIGIBLE_MOTION_PX):
        moving = fit_motion(fit, demagnification)
        if DRIFT_GAIN * moving.rms_px < fit.rms_px and not moving.stage_variance.any():
            return moving
    return fit


def _shadow_allowance(fit: Fit) -> np.ndarray:
    if fit.sightings.radius is None:
        return np.zeros((GLOBALS, GLOBALS))
    doubt = SHADOW_DOUBT if fit.sightings.elongation is None else OWN_SHADOW_DOUBT
    other = solve_equations(fit, linearize(fit, fit.residuals + doubt * fit.shadow_shifts()))
    shift = (other.step - fit.solution.step)[:GLOBALS]
    common = COMMON_BIAS_PX * np.isin(np.arange(GLOBALS), list({SHIFT_H, SHIFT_V} - fit.held))
    return np.outer(shift, shift) + np.diag(common**2)


def estimate(sightings: Sightings, options: Options) -> Estimate:
    exploration = explore(sightings, options)
    fit, distances = exploration.fit, known_distances(exploration.fit, options)
    if distances:
        fit = scaled_by(fit, distances)
    else:
        pixel, perspective = options.detector.pixel_size[0], max(fit.state.values[PERSPECTIVE], 1e-12)
        fit = fit.holding(SOD, options.sod / pixel if options.sod else 1 / perspective)
    if options.method == "refined":
        fit = _allow_for_motion(fit, options, exploration.extent_px)
    fit = adjust(with_honest_weights(fit))
    findings = []
    if fit.state.values[PERSPECTIVE] < CERTAIN_PERSPECTIVE * fit.std(PERSPECTIVE):
        findings.append(
            doubt(
                "parallel-beam",
                "The beam is so nearly parallel that the tracks show neither sdd nor the sense of "
                "rotation, and the volume may come out mirrored. Spread the markers wider, or shorten the "
                "source distance.",
            )
        )
    fit, allowance, contradictions = hold_known(fit, options)
    findings += contradictions
    tracks_alone = fit
    if distances:
        fit, contradictions = with_lengths(fit, distances, options)
        findings += contradictions
    if TILT not in fit.held:
        fit, tilt_allowance = settle_tilt(fit, tracks_alone)
        allowance += tilt_allowance
    covariance = fit.solution.covariance[:GLOBALS, :GLOBALS] + allowance + _shadow_allowance(fit)
    if options.method == "graetz":
        refined, fit = fit, _closed_form(fit)
        # The refined fit is efficient, so its error is independent of the difference between the two.
        difference = fit.state.values - refined.state.values
        covariance += np.outer(difference, difference)
    fixed_angle = any(options.fix.get(name) for name in ("rotation", "slant", "tilt"))
    # The last steps may have crossed ±90°. Turning back would change the sign of a fixed angle.
    if not fixed_angle or fit.state.values[PERSPECTIVE] < 0:
        turned = upright(fit.state)
        signs = np.where((turned.values * fit.state.values < 0) & (np.arange(GLOBALS) != ROTATION), -1, 1)
        fit, covariance = replace(fit, state=turned), covariance * np.outer(signs, signs)
    return Estimate(fit, covariance, exploration, tuple(findings))


def _closed_form(fit: Fit) -> Fit:
    """The paper's result. The refined fit supplies only the step, the strays and whether the tilt shows."""
    seen, step = fit.sightings, fit.state.values[STEP]
    orbiting = np.hypot(*fit.state.markers.T[:2]) > 1
    fit = replace(fit, lengths=None).with_markers(
        orbiting & (np.bincount(seen.marker, fit.used, len(seen.ids)) >= MIN_SIGHTINGS)
    )
    if at_one_height(fit.state.markers):
        raise SolveError(
            "The closed form needs two markers off the axis, at different heights. Use --method refined."
        )
    even_step = 360 / max(round(360 / abs(step)), 1) * np.sign(step)
    if STEP not in fit.held and abs(even_step - step) < 3 * fit.std(STEP):
        step = even_step
    tilt = fit.state.values[TILT] if TILT in fit.held else None
    state = closed_form_state(fit.sightings.take(np.flatnonzero(fit.used)), step, tilt=tilt)
    state = upright(state, fit.state.values[ROTATION]).with_value(SOD, fit.state.values[SOD])
    return replace(fit, state=state if tilt is None else state.with_value(TILT, tilt))
