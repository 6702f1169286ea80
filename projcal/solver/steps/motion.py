"""Scanners that move: angle error, wobble and drift, fitted view by view.

Each kind of motion has a variance that is estimated from the data (empirical Bayes). A kind that the
data do not prove gets none, so a rigid scanner gains no noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.solver.least_squares.adjustment import adjust, advance
from projcal.solver.least_squares.equations import Equations, Solution, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import DEGREE, GLOBALS, ScannerMotion
from projcal.solver.least_squares.weighing import MOVING_NOISE_FLOOR_PX, fitted_unknowns, judge
from projcal.solver.steps.motion_checks import held_out_rms_px, without_motion
from projcal.solver.uncertainty.correlation import variance_inflation

DRIFT_TERMS = 7  # Legendre polynomials in time; whatever is faster counts as wobble
DRIFT_DECAY = np.arange(1.0, DRIFT_TERMS + 1) ** -4  # prior variance by degree, as for a smooth curve
EVIDENCE = 10.0  # twice the log likelihood ratio that keeps a kind; chance passes it once in 1000
STAGE_KINDS = ([0], [1, 2], [3], [4, 5])  # columns of ScannerMotion.stage that share a variance
DRIFT_KINDS = ([0, 2], [1], [3, 5], [4])  # rows of ScannerMotion.drift that do
VANISHED = 1e-16  # a variance that has no effect, but cannot underflow before its kind is dropped
ROUNDS = 25
SETTLED_NOISE = 0.05  # relative change of the noise level in a round, below which kinds may be dropped
VIEWS_TO_LEARN = 300  # enough to tell which kinds of motion a long scan has
FIRST_NOISE = 0.1  # of the rigid fit's residual


def _weigh_kinds(fit: Fit, solution: Solution) -> tuple[Fit, list[float]]:
    """New variances (MacKay's rule), and the evidence for each kind (the Savage-Dickey ratio)."""
    motion, response = fit.state.motion, solution.stage_response
    assert motion is not None and response is not None and solution.stage_covariance is not None
    flat = response.reshape(-1, response.shape[-1])
    spread = np.einsum("vii->vi", solution.stage_covariance)
    spread = spread + np.einsum("ij,ij->i", flat @ solution.covariance, flat).reshape(-1, 6)
    stage, stage_variance, evidence = motion.stage + solution.stage_step, fit.stage_variance.copy(), []
    for kind in STAGE_KINDS:
        if not (prior := stage_variance[kind[0]]):
            evidence.append(np.inf)
            continue
        mean, variance = stage[:, kind], spread[:, kind]
        evidence.append(float(np.sum(mean**2 / variance + np.log(variance / prior))))
        stage_variance[kind] = np.sum(mean**2) / max(np.sum(1 - variance / prior), 1e-9) + VANISHED

    unknowns = GLOBALS + fit.state.markers.size + np.arange(motion.drift.size).reshape(6, -1)
    drift, drift_variance = motion.drift + solution.step[unknowns], fit.drift_variance.copy()
    for kind in DRIFT_KINDS:
        if not drift_variance[kind].any():
            evidence.append(np.inf)
            continue
        root, index = np.sqrt(drift_variance[kind]).ravel(), unknowns[kind].ravel()
        mean = drift[kind].ravel() / root
        covariance = solution.covariance[index[:, None], index] / np.outer(root, root)
        evidence.append(float(mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1]))
        drift_variance[kind] *= mean @ mean / max(len(mean) - np.trace(covariance), 1e-9)
        drift_variance[kind] += VANISHED * DRIFT_DECAY
    return replace(fit, stage_variance=stage_variance, drift_variance=drift_variance), evidence


def _without_kind(fit: Fit, equations: Equations, kind: int) -> Fit:
    """Hold one kind at zero. What it explained goes back, in place, to the right side of `equations`."""
    motion, coupling = fit.state.motion, equations.coupling
    assert motion is not None and coupling is not None
    in_stage, in_drift = np.zeros(6, bool), np.zeros((6, 1), bool)
    if kind < len(STAGE_KINDS):
        in_stage[STAGE_KINDS[kind]] = True
    else:
        in_drift[DRIFT_KINDS[kind - len(STAGE_KINDS)]] = True
    stage, drift = motion.stage * in_stage, (motion.drift * in_drift).ravel()
    columns = slice(-1 - len(drift), -1)
    equations.shared[:, -1] += equations.shared[:, columns] @ drift + np.tensordot(stage, coupling)[:-1]
    coupling[..., -1] += coupling[..., columns] @ drift + (equations.own @ stage[..., None])[..., 0]
    motion = replace(motion, stage=motion.stage * ~in_stage, drift=motion.drift * ~in_drift)
    return replace(
        fit,
        state=replace(fit.state, motion=motion),
        stage_variance=fit.stage_variance * ~in_stage,
        drift_variance=fit.drift_variance * ~in_drift,
    )


def _loosened(fit: Fit, demagnification: float) -> Fit:
    """The rigid fit with room for every kind of motion to explain all of its residuals."""
    views, size = len(fit.sightings.ticks), fit.rms_px + MOVING_NOISE_FLOOR_PX
    first, last = fit.sightings.view.min(), fit.sightings.view.max()
    time = np.clip(2 * (np.arange(views) - first) / (last - first) - 1, -1, 1)
    basis = np.polynomial.legendre.legvander(time, DRIFT_TERMS).T[1:]
    motion = ScannerMotion(np.zeros((views, 6)), np.zeros((6, DRIFT_TERMS)), basis, demagnification)
    angle = size / (DEGREE * np.hypot(*fit.state.markers.T[:2]).max())
    return replace(
        fit,
        state=replace(fit.state, motion=motion),
        stage_variance=np.array([angle, size, size, size, angle, angle]) ** 2,
        drift_variance=np.tile((3 * size) ** 2 * DRIFT_DECAY, (6, 1)),
    )


def _learn(fit: Fit) -> Fit | None:
    """Alternate between the fit, the variances and the noise level. None if no kind is left."""
    noise = np.inf
    # Errors that persist along a track mimic drift, so drift needs that much more evidence.
    needed = np.full(len(STAGE_KINDS) + len(DRIFT_KINDS), EVIDENCE)
    for _ in range(ROUNDS):
        equations, unknowns = fit.equations, fitted_unknowns(fit)
        before, noise = noise, 1 / np.sqrt(np.median(fit.weights[0]))
        settled, pruned = abs(np.log(noise / before + 1e-300)) < SETTLED_NOISE, False
        if settled:
            needed[len(STAGE_KINDS) :] = EVIDENCE * max(variance_inflation(fit).min(), 1)
        fit, evidence = _weigh_kinds(fit, fit.solution)
        fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        # One at a time, since two kinds can each make the other look needless.
        while settled and (np.array(evidence) < needed).any():
            fit, pruned = _without_kind(fit, equations, int(np.argmin(evidence / needed))), True
            if not (fit.stage_variance.any() or fit.drift_variance.any()):
                return None
            fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
            fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        fit = advance(fit, solve_equations(fit, equations))
        if settled and not pruned:
            break
        fit = judge(fit, unknowns, reject=False)
    return judge(fit, unknowns)


def _fewer_views(fit: Fit) -> Fit:
    """The rigid fit on an even sample of its views, renumbered."""
    seen = fit.sightings
    views = np.unique(seen.view)
    views = views[np.linspace(0, len(views) - 1, VIEWS_TO_LEARN).astype(int)]
    rows = np.flatnonzero(np.isin(seen.view, views))
    sample = seen.take(rows)
    return replace(
        fit,
        sightings=replace(sample, view=np.searchsorted(views, sample.view), ticks=seen.ticks[views]),
        state=replace(fit.state, markers=fit.state.markers[np.unique(seen.marker[rows])]),
        weights=fit.weights[:, rows],
    )


def fit_motion(rigid: Fit, demagnification: float) -> Fit:
    """The fit with every kind of motion that the data prove; `rigid` itself if they prove none."""
    start = judge(_loosened(rigid, demagnification), fitted_unknowns(rigid), reject=False)
    # Started from above, the noise level can stall where motion still passes for noise.
    start = start.reweighted(start.weights * FIRST_NOISE**-2)
    if len(np.unique(rigid.sightings.view)) > 2 * VIEWS_TO_LEARN:
        sample = fit_motion(_fewer_views(rigid), demagnification)
        if sample.state.motion is None:
            return rigid
        weights = start.weights * np.median(sample.weights) / np.median(start.weights)
        start = replace(
            start, weights=weights, stage_variance=sample.stage_variance, drift_variance=sample.drift_variance
        )
    if (fit := _learn(start)) is None:
        return rigid
    fit = adjust(fit, steps=2, converged=1.0)
    return fit if held_out_rms_px(fit) < without_motion(fit).rms_px else rigid
