"""Scanners that move: find the motion, fit it view by view, and check it on markers left out.

Each kind of motion has a variance that is estimated from the data (empirical Bayes). A kind that the
data do not prove gets none, so a rigid scanner gains no noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.solver.adjustment import Fit, Solution, adjust, advance, solve_equations
from projcal.solver.correlation import variance_inflation
from projcal.solver.model import DEGREE, GLOBALS, PERSPECTIVE, SHIFT_H, SHIFT_V, SLANT, Motion, camera
from projcal.solver.noise import MOVING_NOISE_FLOOR_PX, fitted_unknowns, judge

DRIFT_TERMS = 7  # Legendre polynomials in time; whatever is faster counts as wobble
DRIFT_DECAY = np.arange(1.0, DRIFT_TERMS + 1) ** -4  # prior variance by degree, as for a smooth curve
EVIDENCE = 10.0  # twice the log likelihood ratio that keeps a kind; chance passes it once in 1000
STAGE_KINDS = ([0], [1, 2], [3], [4, 5])  # columns of Motion.stage that share a variance
DRIFT_KINDS = ([0, 2], [1], [3, 5], [4])  # rows of Motion.drift that do
ROUNDS = 25


@dataclass(frozen=True)
class SharedMotion:
    """How strongly the residuals of one view's markers agree: a normal score, their share, and pixels."""

    score: float
    share: float
    rms_px: float


def shared_motion(fit: Fit) -> SharedMotion:
    """Test a rigid fit by products of residuals of different markers, in which their own noise cancels."""
    seen, used = fit.sightings, np.flatnonzero(fit.used)
    view, root = seen.view[used], np.sqrt(fit.weights[:, used])
    scores = fit.residuals[:, used] * root
    patterns = fit.projector().motion_derivatives(view, seen.marker[used])[:, [0, 1, 3]]
    best = SharedMotion(0.0, 0.0, 0.0)
    for pattern in patterns.transpose(1, 0, 2):
        loads = pattern * root
        sizes, products = np.sum(loads**2, axis=0), np.sum(loads * scores, axis=0)
        agreement = np.sum(np.bincount(view, products) ** 2) - products @ products
        pairs = np.sum(np.bincount(view, sizes) ** 2) - sizes @ sizes
        if not (agreement > 0 and pairs > 1e-9 * (sizes @ sizes)):
            continue
        variance = products @ products / sizes.sum()
        score = agreement / (variance * np.sqrt(2 * pairs * _chance_agreement(products, seen.counts.max())))
        if score > best.score:
            squares = agreement / pairs * np.mean(np.sum(pattern**2, axis=0))
            share = agreement / pairs * (sizes @ sizes) / (products @ products)
            best = SharedMotion(float(score), float(share), float(np.sqrt(squares)))
    return best


def _chance_agreement(series: np.ndarray, longest: int) -> float:
    """Bartlett's factor: errors that are smooth along the tracks agree by chance more often."""
    series = series[: max(2 * longest, 2**16)]
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, 1 << len(series).bit_length())) ** 2)
    correlation = lagged[1 : longest // 4] / lagged[0]
    return float(1 + 2 * max(np.sum(correlation**2 - 1 / len(series)), 0))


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
        stage_variance[kind] = np.sum(mean**2) / max(np.sum(1 - variance / prior), 1e-9) + 1e-6 * prior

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
        drift_variance[kind] *= mean @ mean / max(len(mean) - np.trace(covariance), 1e-9) + 1e-6
    return replace(fit, stage_variance=stage_variance, drift_variance=drift_variance), evidence


def _without_kind(fit: Fit, kind: int) -> Fit:
    stage_variance, drift_variance = fit.stage_variance.copy(), fit.drift_variance.copy()
    if kind < len(STAGE_KINDS):
        stage_variance[STAGE_KINDS[kind]] = 0
    else:
        drift_variance[DRIFT_KINDS[kind - len(STAGE_KINDS)]] = 0
    return replace(fit, stage_variance=stage_variance, drift_variance=drift_variance)


def _loosened(fit: Fit, demagnification: float) -> Fit:
    """The rigid fit with room for every kind of motion to explain all of its residuals."""
    views, size = len(fit.sightings.ticks), fit.rms_px + MOVING_NOISE_FLOOR_PX
    first, last = fit.sightings.view.min(), fit.sightings.view.max()
    time = np.clip(2 * (np.arange(views) - first) / (last - first) - 1, -1, 1)
    basis = np.polynomial.legendre.legvander(time, DRIFT_TERMS).T[1:]
    motion = Motion(np.zeros((views, 6)), np.zeros((6, DRIFT_TERMS)), basis, demagnification)
    angle = size / (DEGREE * np.hypot(*fit.state.markers.T[:2]).max())
    return replace(
        fit,
        state=replace(fit.state, motion=motion),
        stage_variance=np.array([angle, size, size, size, angle, angle]) ** 2,
        drift_variance=np.tile((3 * size) ** 2 * DRIFT_DECAY, (6, 1)),
    )


def fit_motion(rigid: Fit, demagnification: float) -> Fit:
    """The fit with every kind of motion that the data prove; `rigid` itself if they prove none."""
    fit, noise = judge(_loosened(rigid, demagnification), fitted_unknowns(rigid), reject=False), np.inf
    # Errors that persist along a track mimic drift, so drift needs that much more evidence.
    needed = np.full(len(STAGE_KINDS) + len(DRIFT_KINDS), EVIDENCE)
    for _ in range(ROUNDS):
        equations, unknowns = fit.equations, fitted_unknowns(fit)
        before, noise = noise, 1 / np.sqrt(np.median(fit.weights[0]))
        settled, pruned = abs(np.log(noise / before + 1e-300)) < 0.05, False
        if settled:
            needed[len(STAGE_KINDS) :] = EVIDENCE * max(variance_inflation(fit).min(), 1)
        fit, evidence = _weigh_kinds(fit, fit.solution)
        fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        # One at a time, since two kinds can each make the other look needless.
        while settled and (np.array(evidence) < needed).any():
            fit, pruned = _without_kind(fit, int(np.argmin(evidence / needed))), True
            if not (fit.stage_variance.any() or fit.drift_variance.any()):
                return rigid
            fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
            fit, evidence = _weigh_kinds(fit, solve_equations(fit, equations))
        fit = advance(fit, solve_equations(fit, equations))
        if settled and not pruned:
            break
        fit = judge(fit, unknowns, reject=False)
    fit = adjust(judge(fit, unknowns), steps=2, converged=1.0)
    return fit if held_out_rms_px(fit) < without_motion(fit).rms_px else rigid


def without_motion(fit: Fit) -> Fit:
    """The mean, rigid scanner of a moving one."""
    return replace(fit, state=replace(fit.state, motion=None)) if fit.state.motion else fit


def held_out_rms_px(fit: Fit) -> float:
    """By how much a marker is missed when its view's correction is found from the other markers alone."""
    seen, used, covariance = fit.sightings, np.flatnonzero(fit.used), fit.solution.stage_covariance
    assert covariance is not None
    used = used[:: len(used) // 20_000 + 1]
    moves = fit.projector().motion_derivatives(seen.view[used], seen.marker[used])[:, :6].transpose(2, 0, 1)
    leverage = moves @ covariance[seen.view[used]] @ moves.transpose(0, 2, 1) * fit.weights.T[used, None]
    misses = np.linalg.solve(np.eye(2) - leverage, fit.residuals.T[used, :, None])
    return float(np.sqrt(np.sum(misses**2) / len(used)))


def drift_covariance(fit: Fit) -> np.ndarray:
    """(8, 8): how the values vary during the scan. Their mean is no nearer than that to any one view."""
    motion, changes = fit.state.motion, np.zeros((GLOBALS, 6))
    if motion is None:
        return np.zeros((GLOBALS, GLOBALS))
    ratio, perspective = motion.demagnification, fit.state.values[PERSPECTIVE]
    shifts = -camera(fit.state.values, fit.sightings.detector)[:2]
    changes[SHIFT_H : SHIFT_V + 1] = np.hstack([shifts * [ratio - 1, 0, ratio], shifts * [1, 0, 0]])
    changes[SLANT, [0, 3]] = -perspective / DEGREE, perspective / DEGREE
    changes[PERSPECTIVE, 1] = ratio * perspective**2
    # A stage that moves across the beam takes the y axis along, over a slanted detector.
    changes[PERSPECTIVE, [0, 3]] = (
        np.tan(DEGREE * fit.state.values[SLANT]) * perspective**2 * np.array([1 - ratio, -1])
    )
    return np.cov(changes @ motion.drift @ motion.basis)


def motion_sizes_px(fit: Fit) -> dict[str, float]:
    """How far each kind of motion moves the markers on the detector (root mean square)."""
    motion, still = fit.state.motion, without_motion(fit).centers
    assert motion is not None
    angle = np.arange(6) == 0
    kinds = {
        "angle error": replace(motion, stage=motion.stage * angle, drift=0 * motion.drift),
        "wobble": replace(motion, stage=motion.stage * ~angle, drift=0 * motion.drift),
        "drift": replace(motion, stage=0 * motion.stage),
        "all": motion,
    }
    moved = {
        name: replace(fit, state=replace(fit.state, motion=kind)).centers for name, kind in kinds.items()
    }
    return {
        name: float(np.sqrt(np.sum((at - still) ** 2, axis=0)[fit.used].mean())) for name, at in moved.items()
    }
