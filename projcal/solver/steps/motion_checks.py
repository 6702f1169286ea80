"""Whether a scanner moves, by how much, and whether correcting it helps."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from projcal.fitting.robust import scatter_of
from projcal.geometry.parameters import SHIFTS
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import camera
from projcal.solver.least_squares.unknowns import DRIFT, STAGE, VALUES
from projcal.solver.least_squares.weighing import fitted_unknowns, widening

NOTABLE_MOTION_PX, HARMFUL_MOTION_PX = 0.05, 2.0  # left uncorrected: a warning, and a doubt
MOTION_MODEL_ERROR = 0.003  # of a motion: what the smooth terms of its model do not follow
NEAR_MISS = 0.15  # of the tracks' extent
MAX_LASTING_SHARE = 0.1  # of a typical track; more, and the model fits only part of the scan
OVERLAP_RADII = 1.8  # between two centres; beads in a stack stay further apart
TELLING_MOVES = ("angle", "stage_x", "stage_z")  # those that move the markers' shadows most
BORROWED_SHARE = 0.45  # of the square of the stage's shift; a straight drift has less in its first harmonic
NOISE_MARGIN = 2.0  # times a centre's stated deviation
SHAPE_RADII = 0.01  # by which a marker's shape and surroundings move its centre
HELD_OUT = 20_000  # sightings, enough for a root mean square


@dataclass(frozen=True)
class SharedMotion:
    """How strongly the residuals of one view's markers agree: as a normal score, and in pixels."""

    score: float
    rms_px: float


def shared_motion(fit: Fit) -> SharedMotion:
    """Test a rigid fit by products of residuals of different markers, in which their own noise cancels."""
    seen, used = fit.sightings, np.flatnonzero(fit.used)
    view, root = seen.view[used], np.sqrt(fit.weights[:, used])
    scores = fit.residuals[:, used] * root
    patterns = fit.projector.motion_derivatives(view, seen.marker[used], TELLING_MOVES)
    best = SharedMotion(0.0, 0.0)
    for pattern in patterns.transpose(1, 0, 2):
        loads = pattern * root
        sizes, products = np.sum(loads**2, axis=0), np.sum(loads * scores, axis=0)
        # Both sum over the pairs of different markers in one view.
        agreement = np.sum(np.bincount(view, products) ** 2) - products @ products
        pairs = np.sum(np.bincount(view, sizes) ** 2) - sizes @ sizes
        if not (agreement > 0 and pairs > 1e-9 * (sizes @ sizes)):
            continue
        variance = products @ products / sizes.sum()
        by_chance = variance * np.sqrt(2 * pairs * _chance_agreement(products, seen.counts.max()))
        score = agreement / by_chance
        if score > best.score:
            squares = agreement / pairs * np.mean(np.sum(pattern**2, axis=0))
            best = SharedMotion(float(score), float(np.sqrt(squares)))
    return best


def _chance_agreement(series: np.ndarray, longest: int) -> float:
    """Bartlett's factor: errors that are smooth along the tracks agree by chance more often."""
    series = series[: max(2 * longest, 2**16)]
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, 1 << len(series).bit_length())) ** 2)
    correlation = lagged[1 : longest // 4] / lagged[0]
    return float(1 + 2 * max(np.sum(correlation**2 - 1 / len(series)), 0))


def lasting_misses(fit: Fit, within_px: float) -> tuple[np.ndarray, float]:
    """Sightings that were left out but miss narrowly and alike in a row, and their share of a typical track.

    Strays miss one by one, and a swap misses widely. These show a model that fits only part of the scan.
    """
    seen, size = fit.sightings, np.hypot(*fit.residuals)
    near = ~fit.used & (size < within_px)
    alike = np.hypot(*np.diff(fit.residuals, axis=1)) < np.maximum(size[1:], size[:-1]) / 2
    alike &= near[1:] & near[:-1] & (np.diff(seen.marker) == 0)
    lasting = np.r_[alike, False] | np.r_[False, alike]
    if lasting.any():
        lasting &= ~_overlapping(fit)
    return lasting, float(np.median(np.bincount(seen.marker, lasting) / seen.counts))


def _overlapping(fit: Fit) -> np.ndarray:
    """(n,): whether each shadow lies deep in another. Their centres then merge or swap, for views on end."""
    seen = fit.sightings
    if seen.radius is None:
        return np.zeros(len(seen.view), bool)
    apart_by_view = np.c_[fit.centers.T, seen.view * 2 * seen.radius.max()]
    nearest = KDTree(apart_by_view).query(apart_by_view, k=2)[0][:, 1]
    return nearest < OVERLAP_RADII * seen.radius


def unexplained_px(fit: Fit) -> float:
    """The residual beyond what the centres' noise and the markers' shapes explain. It may be the scanner's.

    Only projcal's own tracks, known by their elongation column, state that noise in pixels.
    """
    seen = fit.sightings
    if seen.sigma is None or seen.radius is None or seen.elongation is None:
        return 0.0
    own = 2 * (NOISE_MARGIN * seen.sigma) ** 2 + (SHAPE_RADII * seen.radius) ** 2
    # A fit to few sightings takes up much of their errors.
    squares = fit.squared_misses * widening(fit.used.sum(), fitted_unknowns(fit), reject=False)
    excess = np.bincount(seen.marker, (squares - own) * fit.used) / np.bincount(seen.marker, fit.used).clip(1)
    # A few markers that err in their own way must not speak for the scanner.
    return float(np.sqrt(max(np.median(excess), 0)))


def held_out_rms_px(fit: Fit) -> float:
    """By how much a marker is missed when its view's correction is found from the other markers alone."""
    seen, used, covariance = fit.sightings, np.flatnonzero(fit.used), fit.solution.stage_covariance
    assert covariance is not None
    used = used[:: len(used) // HELD_OUT + 1]
    moves = fit.projector.motion_derivatives(seen.view[used], seen.marker[used], STAGE).transpose(2, 0, 1)
    leverage = moves @ covariance[seen.view[used]] @ moves.transpose(0, 2, 1) * fit.weights.T[used, None]
    misses = np.linalg.solve(np.eye(2) - leverage, fit.residuals.T[used, :, None])
    return float(np.sqrt(np.sum(misses**2) / len(used)))


def drift_covariance(fit: Fit) -> np.ndarray:
    """How the values vary during the scan. Their mean is no nearer than that to any one view."""
    motion, changes = fit.state.motion, np.zeros((len(VALUES), len(DRIFT)))
    if motion is None:
        return np.zeros((len(VALUES), len(VALUES)))
    ratio, perspective = motion.demagnification, fit.values["perspective"]
    for name, (by_x, _, by_z) in zip(SHIFTS, -camera(fit.values, fit.sightings.detector)[:2], strict=True):
        changes[VALUES.index(name)] = DRIFT.vector(
            source_x=(ratio - 1) * by_x, source_z=ratio * by_z, stage_x=by_x
        )
    changes[VALUES.index("slant")] = DRIFT.vector(source_x=-1, stage_x=1) * perspective / DEGREE
    # A stage that moves across the beam takes the y axis along, over a slanted detector.
    slope = np.tan(DEGREE * fit.values["slant"])
    nearer = DRIFT.vector(source_y=ratio, source_x=slope * (1 - ratio), stage_x=-slope)
    changes[VALUES.index("perspective")] = nearer * perspective**2
    return np.cov(changes @ motion.drift @ motion.basis)


def motion_sizes_px(fit: Fit) -> dict[str, float]:
    """How far each kind of motion moves the markers on the detector (root mean square)."""
    motion, still = fit.state.motion, fit.without_motion().centers
    assert motion is not None
    angle = STAGE.mask(["angle"])
    kinds = {
        "angle error": replace(motion, stage=motion.stage * angle, drift=0 * motion.drift),
        "wobble": replace(motion, stage=motion.stage * ~angle, drift=0 * motion.drift),
        "drift": replace(motion, stage=0 * motion.stage),
        "all": motion,
    }
    moved = {
        name: replace(fit, state=replace(fit.state, motion=kind)).centers for name, kind in kinds.items()
    }
    squares = {name: np.sum((at - still) ** 2, axis=0)[fit.used].mean() for name, at in moved.items()}
    return {name: round(float(np.sqrt(square)), 6) for name, square in squares.items()}


def uncorrected_views(fit: Fit, unused: Collection[int]) -> np.ndarray:
    """Those in which no sighting is used, but for the `unused` ones, whose matrices do not matter."""
    seen = fit.sightings
    return np.setdiff1d(np.arange(len(seen.ticks)), [*seen.view[fit.used], *unused])


def correction_noise_px(fit: Fit, unused: Collection[int]) -> float:
    """What the per-view corrections' own errors move a point by, that may lie anywhere on the orbits."""
    assert fit.solution.stage_covariance is not None
    corrected, others = np.unique(fit.sightings.view[fit.used]), len(uncorrected_views(fit, unused))
    # A view without a correction keeps all of its motion. An angle that is free has no variance to tell that.
    variance = fit.stage_variance.copy()
    steps = np.diff(fit.projector.angles_deg()[corrected]) / np.diff(corrected)
    jitter = scatter_of(steps) / np.sqrt(2)
    variance[STAGE.index("angle")] = min(variance[STAGE.index("angle")], jitter**2)
    covariance = fit.solution.stage_covariance[corrected].sum(axis=0) + others * np.diag(variance)
    covariance[STAGE.index("angle"), STAGE.index("angle")] += _contested_angles(fit)
    covariance /= len(corrected) + others
    return float(np.sqrt(np.sum(covariance * fit.equations.own.sum(axis=0)) / fit.weights[0].sum()))


def _contested_angles(fit: Fit) -> float:
    """The summed variance of the angles that rest on one sighting, where a second fits another angle."""
    seen = fit.sightings
    rivals = np.flatnonzero(~fit.used & (np.bincount(seen.view, fit.used)[seen.view] == 1))
    slopes = fit.projector.motion_derivatives(seen.view[rivals], seen.marker[rivals], ("angle",))[:, 0]
    misses = fit.residuals[:, rivals]
    turn = np.sum(slopes * misses, axis=0) / (np.sum(slopes**2, axis=0) + 1e-12)
    would_fit = np.hypot(*(misses - turn * slopes)) < np.hypot(*misses) / 3
    is_possible = turn**2 < min(9 * fit.stage_variance[STAGE.index("angle")], fit.values["angle_step"] ** 2)
    return float(np.sum(turn[would_fit & is_possible] ** 2) / 2)  # either may be right


def without_turning_shift(fit: Fit) -> Fit:
    """A shift of the stage that turns with it is no motion, only another place for all markers.

    A drift that bends with the angle can borrow such a shift, many times its own size.
    """
    if (motion := fit.state.motion) is None or not motion.drift.any():
        return fit
    views, turns = np.unique(fit.sightings.view), np.exp(1j * DEGREE * fit.projector.angles_deg())
    shifts = motion.path("stage_x", "stage_y") @ [1, 1j]
    place = np.mean((shifts / turns)[views])
    if abs(place) ** 2 < np.mean(np.abs(shifts[views]) ** 2) * BORROWED_SHARE:
        return fit
    borrowed = np.array([(place * turns).real, (place * turns).imag])
    smooth = np.linalg.lstsq(motion.basis.T[views], borrowed.T[views])[0].T
    stage, drift = motion.stage.copy(), motion.drift.copy()
    drift[DRIFT.at("stage_x", "stage_y")] -= smooth
    # Beyond the sightings the curves stand still, so there they have borrowed nothing more.
    nearest = np.clip(np.arange(len(stage)), views[0], views[-1])
    stage[:, STAGE.at("stage_x", "stage_y")] -= (borrowed - smooth @ motion.basis).T[nearest]
    markers = fit.state.markers + np.array([place.real, place.imag, 0])
    return replace(
        fit, state=replace(fit.state, markers=markers, motion=replace(motion, stage=stage, drift=drift))
    )
