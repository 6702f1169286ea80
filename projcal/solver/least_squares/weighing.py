"""How far each sighting can be trusted, judged from the residuals."""

from __future__ import annotations

import numpy as np

from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import SOD

NOISE_FLOOR_PX = 1e-7  # keeps the weights of noise-free tracks finite, well above rounding
MOVING_NOISE_FLOOR_PX = 1e-4  # eliminating each view's unknowns costs half of the digits
FULL_WEIGHT_SIGMAS = 2.5  # 96 % of normal errors lie within; beyond, a miss counts as its own deviation
STRAY_SIGMAS = 5.0  # four in a million normal errors lie beyond
HARMLESS_PX = 0.3  # misses below this come from edges behind a marker rather than from another object
HARMLESS_SHARE_KEPT = 0.96
NOISIEST_MARKER = 5.0  # times the typical deviation: past that, a track is wrong rather than noisy
MARKERS_TO_COMPARE = 6  # with fewer, per-view corrections would follow whichever marker is trusted most
SCRAP = 12  # a track with fewer sightings, among longer ones, cannot claim a noise level of its own
FLOORS = (0.05, 0.3, 1.0, 3.0, 10.0, 100.0)  # common variance to try, over that of the median sigma
QUARTILE = -2 * np.log(0.75)  # of a squared miss in units of the variance per axis
CLIPPED_MEAN = 2 * (1 - np.exp(-(FULL_WEIGHT_SIGMAS**2) / 2))  # likewise, clipped at full weight


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis, without interpolation: many times faster than numpy's on small arrays."""
    rank = int(share * values.shape[-1])
    return np.partition(values, rank, axis=-1)[..., rank]


def fitted_unknowns(fit: Fit) -> float:
    """How many degrees of freedom the fit has taken from the sightings."""
    count = SOD - len(fit.held - {SOD}) + fit.state.markers.size
    if fit.state.motion is None or fit.solution.stage_covariance is None:
        return count
    stage = np.sum(fit.solution.stage_covariance * fit.equations.own)
    return float(count + stage + np.count_nonzero(fit.drift_variance) / 2)


def _relative_variances(squares: np.ndarray, sigma: np.ndarray | None) -> np.ndarray:
    """The stated variances plus the common floor that makes the misses likeliest; median 1."""
    if sigma is None:
        return np.ones(len(squares))
    stated = (sigma / quantile(sigma, 0.5)) ** 2
    some = slice(None, None, len(squares) // 2000 + 1)
    variances = stated[some] + np.array(FLOORS)[:, None]
    variances *= quantile(squares[some] / variances, 0.5)[:, None] + NOISE_FLOOR_PX**2
    # A long-tailed likelihood (Student, 4 degrees), since strays are still among the misses.
    cost = np.sum(np.log(variances) + 3 * np.log1p(0.41 * squares[some] / variances), axis=1)
    floor = FLOORS[int(cost.argmin())]
    return (stated + floor) / (1 + floor)


def judge(fit: Fit, unknowns: float, *, reject: bool = True) -> Fit:
    """The fit with robust weights. Each marker has its own noise level as far as its track proves one."""
    floor = MOVING_NOISE_FLOOR_PX if fit.state.motion else NOISE_FLOOR_PX
    seen, squares = fit.sightings, np.sum(fit.residuals**2, axis=0)
    relative = _relative_variances(squares, seen.sigma)
    scaled = squares / relative + floor**2
    freedom = max(2 * len(squares) - unknowns, 1)
    # Residuals are smaller than errors, and a noise level from few of them is itself uncertain.
    widen = 2 * len(squares) / freedom * (1 + 15 * reject / freedom)

    # Lower quartiles survive a track that has followed another marker half of the time.
    typical = quantile(scaled, 0.25) / QUARTILE * widen
    own = np.array([quantile(scaled[track], 0.25) for track in seen.tracks]) / QUARTILE * widen
    scrap = seen.counts < min(SCRAP, seen.counts.max() / 2)
    ceiling = np.where(scrap, typical, max(NOISIEST_MARKER**2 * typical, HARMLESS_PX**2 / 4))
    variance = np.clip(own, typical, ceiling)
    for _ in range(2):
        level = variance[seen.marker]
        near = scaled < (1.5 * STRAY_SIGMAS) ** 2 * level
        clipped = np.minimum(scaled, FULL_WEIGHT_SIGMAS**2 * level) * near / CLIPPED_MEAN * widen
        counts = np.maximum(np.bincount(seen.marker, near), 1)
        own = np.bincount(seen.marker, clipped) / counts + floor**2
        typical = float(quantile(own[seen.marker][near], 0.5))
        excess = np.log(own / typical)
        proven = np.sign(excess) * np.maximum(np.abs(excess) - 2 / np.sqrt(counts), 0)
        if fit.state.motion and len(seen.ids) < MARKERS_TO_COMPARE:
            proven[:] = 0
        variance = np.clip(typical * np.exp(proven), typical / 4, ceiling)

    scores = scaled / variance[seen.marker]
    harmless = squares < HARMLESS_PX**2
    lenient = quantile(scores[harmless], HARMLESS_SHARE_KEPT) if harmless.any() else 0
    used = (scores < STRAY_SIGMAS**2) | (harmless & (scores <= lenient)) | (not reject)
    used &= ~_outdone(seen.marker * len(seen.ticks) + seen.view, squares)
    weights = used * np.minimum(1, FULL_WEIGHT_SIGMAS**2 / scores) / (variance[seen.marker] * relative)
    return fit.reweighted(np.tile(weights, (2, 1)))


def _outdone(keys: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Sightings that share their (sorted) key with one that fits better."""
    outdone = np.zeros(len(keys), bool)
    if (repeats := np.diff(keys) == 0).any():
        outdone[np.lexsort((squares, keys))[1:]] = repeats
    return outdone
