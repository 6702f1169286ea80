"""Scanners that move: angle error, wobble and drift, fitted view by view.

Each kind of motion has a variance that is estimated from the data (empirical Bayes). A kind that the
data do not prove gets none, so a rigid scanner gains no noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.fitting.descent import descend
from projcal.sampling import spread
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.equations import Equations, Solution, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import DRIFT, LEAN, STAGE, STAGE_SHIFT, ScannerMotion
from projcal.solver.least_squares.weighing import MOVING_NOISE_FLOOR_PX, fitted_unknowns, reweigh
from projcal.solver.steps.motion_checks import (
    MAX_LASTING_SHARE,
    NEAR_MISS,
    NOTABLE_MOTION_PX,
    held_out_rms_px,
    lasting_misses,
    shared_motion,
    without_turning_shift,
)
from projcal.solver.steps.richer_models import explained
from projcal.solver.uncertainty.correlation import smooth_and_rough_px, variance_inflation

DRIFT_TERMS = 7  # Legendre polynomials in time; whatever is faster counts as wobble
DRIFT_DECAY = np.arange(1.0, DRIFT_TERMS + 1) ** -4  # prior variance by degree, as for a smooth curve
KIND_EVIDENCE = 10.0  # twice the log likelihood ratio that keeps a kind; chance passes it once in 1000
# The unknowns of one kind share a variance.
STAGE_KINDS = (("angle",), ("stage_x", "stage_y"), ("stage_z",), LEAN)
DRIFT_KINDS = (("source_x", "source_z"), ("source_y",), ("stage_x", "stage_z"), ("stage_y",))
VANISHED = 1e-16  # a variance that has no effect, but cannot underflow before its kind is dropped
ROUNDS = 25
SETTLED_NOISE = 0.05  # relative change of the noise level in a round, below which kinds may be dropped
VIEWS_TO_LEARN = 300  # enough to tell which kinds of motion a long scan has
FIRST_NOISE = 0.1  # of the rigid fit's residual
FIRST_DRIFT = 3.0  # likewise, since the rigid fit absorbs much of a drift
NEGLIGIBLE_MOTION_PX = 0.01
CERTAIN_MOTION, LIKELY_MOTION, POSSIBLE_MOTION = 4.0, 2.5, 1.5  # normal scores of the markers' agreement
HINTING_RESIDUAL = 0.7  # of the rigid fit's: a motion that leaves less may be as large as all of that
ALL_KINDS = 2.0  # times the clearest kind of motion
DRIFT_GAIN = 2.5  # noise with a correlation of 0.8 between views is only twice as smooth as rough
MOST_HIDDEN = 20.0  # a drift over the rigid fit's residual; a larger one is made of parts that cancel
WIDER_RESIDUAL = 1.5  # by which a fit that explains more of the sightings may miss them further


def _weigh_stage(fit: Fit, solution: Solution) -> tuple[np.ndarray, list[float]]:
    motion, response = fit.state.motion, solution.stage_response
    assert motion is not None and response is not None and solution.stage_covariance is not None
    # A view's unknowns are uncertain in themselves, and through the shared ones.
    flat = response.reshape(-1, response.shape[-1])
    through_shared = np.einsum("ij,ij->i", flat @ solution.covariance, flat).reshape(motion.stage.shape)
    posterior = np.einsum("vii->vi", solution.stage_covariance) + through_shared
    stage, variances, evidence = motion.stage + solution.stage_step, fit.stage_variance.copy(), []
    for kind in (STAGE.at(*names) for names in STAGE_KINDS):
        if not (prior := variances[kind[0]]):
            evidence.append(np.inf)
            continue
        mean, variance = stage[:, kind], posterior[:, kind]
        evidence.append(float(np.sum(mean**2 / variance + np.log(variance / prior))))
        determined = max(np.sum(1 - variance / prior), 1e-9)
        variances[kind] = np.sum(mean**2) / determined + VANISHED
    return variances, evidence


def _weigh_drift(fit: Fit, solution: Solution) -> tuple[np.ndarray, list[float]]:
    motion, columns = fit.state.motion, fit.state.columns.drift
    assert motion is not None
    drift, variances, evidence = motion.drift + solution.step[columns], fit.drift_variance.copy(), []
    for kind in (DRIFT.at(*names) for names in DRIFT_KINDS):
        if not variances[kind].any():
            evidence.append(np.inf)
            continue
        prior_std, index = np.sqrt(variances[kind]).ravel(), columns[kind].ravel()
        mean = drift[kind].ravel() / prior_std
        covariance = solution.covariance[index[:, None], index] / np.outer(prior_std, prior_std)
        evidence.append(explained(mean, covariance) + float(np.linalg.slogdet(covariance)[1]))
        determined = max(len(mean) - np.trace(covariance), 1e-9)
        variances[kind] = variances[kind] * (mean @ mean / determined) + VANISHED * DRIFT_DECAY
    return variances, evidence


def _weigh_kinds(fit: Fit, solution: Solution) -> tuple[Fit, np.ndarray]:
    """New variances (MacKay's rule), and the evidence for each kind (the Savage-Dickey ratio)."""
    (stage, for_stage), (drift, for_drift) = _weigh_stage(fit, solution), _weigh_drift(fit, solution)
    return replace(fit, stage_variance=stage, drift_variance=drift), np.array(for_stage + for_drift)


def _without_kind(fit: Fit, equations: Equations, kind: int) -> Fit:
    """Hold one kind at zero. What it explained goes back, in place, to the right side of `equations`."""
    motion, shared, coupling = fit.state.motion, equations.shared, equations.coupling
    assert motion is not None
    names, of_stage = (STAGE_KINDS + DRIFT_KINDS)[kind], kind < len(STAGE_KINDS)
    in_stage, in_drift = STAGE.mask(names if of_stage else ()), DRIFT.mask(() if of_stage else names)[:, None]
    stage, drift = motion.stage * in_stage, np.zeros(shared.shape[1])
    drift[fit.state.columns.drift] = motion.drift * in_drift
    shared[:, -1] += shared @ drift + np.tensordot(stage, coupling)[:-1]
    coupling[..., -1] += coupling @ drift + (equations.own @ stage[..., None])[..., 0]
    motion = replace(motion, stage=motion.stage * ~in_stage, drift=motion.drift * ~in_drift)
    return replace(
        fit,
        state=replace(fit.state, motion=motion),
        stage_variance=fit.stage_variance * ~in_stage,
        drift_variance=fit.drift_variance * ~in_drift,
    )


def _loosened(fit: Fit, demagnification: float, drifts: bool) -> Fit:
    """The rigid fit with room for every kind of motion to explain all of its residuals."""
    views, size = len(fit.sightings.ticks), fit.rms_px + MOVING_NOISE_FLOOR_PX
    first, last = fit.sightings.view.min(), fit.sightings.view.max()
    time = np.clip(2 * (np.arange(views) - first) / (last - first) - 1, -1, 1)
    basis = np.polynomial.legendre.legvander(time, DRIFT_TERMS).T[1:]
    motion = ScannerMotion(
        np.zeros((views, len(STAGE))), np.zeros((len(DRIFT), DRIFT_TERMS)), basis, demagnification
    )
    angle = size / (DEGREE * fit.state.orbit_radii.max())
    return replace(
        fit,
        state=replace(fit.state, motion=motion),
        stage_variance=np.where(STAGE.mask(STAGE_SHIFT), size, angle) ** 2,
        drift_variance=np.tile(drifts * (FIRST_DRIFT * size) ** 2 * DRIFT_DECAY, (len(DRIFT), 1)),
    )


def _learn(fit: Fit) -> Fit | None:
    """Choose the kinds of motion, their variances and the noise level. None if no kind is left.

    Each round changes what is minimised, so no step can be judged by chi-squared. `descend` comes after.
    """
    noise = np.inf
    # Errors that persist along a track mimic drift, so drift needs that much more evidence.
    needed = np.full(len(STAGE_KINDS) + len(DRIFT_KINDS), KIND_EVIDENCE)
    for _ in range(ROUNDS):
        equations, unknowns = fit.equations, fitted_unknowns(fit)
        before, noise = noise, 1 / np.sqrt(np.median(fit.weights[0]))
        settled, pruned = abs(np.log(noise / before + 1e-300)) < SETTLED_NOISE, False
        if settled:
            needed[len(STAGE_KINDS) :] = KIND_EVIDENCE * max(variance_inflation(fit).min(), 1)
        fit, evidence = _weigh_kinds(fit, fit.solution)
        fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        # One at a time, since two kinds can each make the other look needless.
        while settled and (evidence < needed).any():
            fit, pruned = _without_kind(fit, equations, int(np.argmin(evidence / needed))), True
            if not (fit.stage_variance.any() or fit.drift_variance.any()):
                return None
            for _ in range(2):
                fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        fit = fit.after(solve_equations(fit, equations))
        if not fit.rms_px < fit.sightings.detector.columns + fit.sightings.detector.rows:
            return None  # the steps have run away
        if settled and not pruned:
            break
        fit = reweigh(fit, unknowns, reject=False)
    return reweigh(fit, unknowns)


def _fewer_views(fit: Fit) -> Fit:
    """The rigid fit on an even sample of its views, renumbered."""
    seen = fit.sightings
    views = spread(np.unique(seen.view), VIEWS_TO_LEARN)
    rows = np.flatnonzero(np.isin(seen.view, views))
    sample = seen.take(rows)
    return replace(
        fit,
        sightings=replace(sample, view=np.searchsorted(views, sample.view), ticks=seen.ticks[views]),
        state=replace(fit.state, markers=fit.state.markers[np.unique(seen.marker[rows])]),
        weights=fit.weights[:, rows],
    )


def fit_motion(rigid: Fit, demagnification: float, *, drifts: bool = True) -> Fit:
    """The fit with every kind of motion that the data prove; `rigid` itself if they prove none."""
    start = reweigh(_loosened(rigid, demagnification, drifts), fitted_unknowns(rigid), reject=False)
    # Started from above, the noise level can stall where motion still passes for noise.
    start = start.reweighted(start.weights * FIRST_NOISE**-2)
    if len(np.unique(rigid.sightings.view)) > 2 * VIEWS_TO_LEARN:
        sample = fit_motion(_fewer_views(rigid), demagnification, drifts=drifts)
        if sample.state.motion is None:
            return rigid
        weights = start.weights * np.median(sample.weights) / np.median(start.weights)
        start = replace(
            start, weights=weights, stage_variance=sample.stage_variance, drift_variance=sample.drift_variance
        )
    if (fit := _learn(start)) is None:
        return rigid
    fit = descend(fit, steps=2, converged=1.0)
    if not without_turning_shift(fit).without_motion().rms_px < MOST_HIDDEN * rigid.rms_px:
        # The drift mimics another flaw, such as a lens. The views' own motion may still be real.
        return fit_motion(rigid, demagnification, drifts=False) if drifts else rigid
    return fit if held_out_rms_px(fit) < fit.without_motion().rms_px else rigid


def _demagnification(fit: Fit) -> float:
    return min(fit.values["sod"] * fit.values["perspective"], 1.0)


def hinted_motion_px(rigid: Fit) -> float:
    """What a motion may amount to that the markers hint at, but that was not fitted."""
    shared = shared_motion(rigid)
    by_agreement = ALL_KINDS * shared.rms_px * (shared.score > LIKELY_MOTION)
    if not (shared.score > POSSIBLE_MOTION and rigid.rms_px > NOTABLE_MOTION_PX):
        return by_agreement
    # On few views the rigid fit takes up most of a drift, and the markers agree on little.
    moving = fit_motion(rigid, _demagnification(rigid))
    return max(by_agreement, rigid.rms_px * (moving.rms_px < HINTING_RESIDUAL * rigid.rms_px))


def allow_for_motion(fit: Fit, extent_px: float, *, asked_for: bool) -> Fit:
    """Fit motion where there are signs of it. Even unasked: the mean geometry and its deviations need it."""
    demagnification = _demagnification(fit)
    lasting, share = lasting_misses(fit, NEAR_MISS * extent_px)
    if max(share, lasting.mean()) > MAX_LASTING_SHARE / 2:
        # Under a large drift, a false geometry can fit the rest of the scan and disown the evidence.
        whole = descend(fit.reweighted((fit.used | lasting) / fit.rms_px**2))
        moving = fit_motion(whole, demagnification)
        if moving.used.sum() > fit.used.sum() and moving.rms_px < WIDER_RESIDUAL * fit.rms_px:
            return moving
    shared = shared_motion(fit)
    if shared.score > (LIKELY_MOTION if asked_for else CERTAIN_MOTION):
        return fit_motion(fit, demagnification) if asked_for or shared.rms_px > NEGLIGIBLE_MOTION_PX else fit
    # A few markers cannot prove a drift by agreeing. It is believed if it explains nearly all residual.
    smooth, rough = smooth_and_rough_px(fit)
    if smooth > max(DRIFT_GAIN * rough, NEGLIGIBLE_MOTION_PX):
        moving = fit_motion(fit, demagnification)
        if DRIFT_GAIN * moving.rms_px < fit.rms_px and not moving.stage_variance.any():
            return moving
    return fit
