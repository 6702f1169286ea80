"""How far each sighting can be trusted, judged from the residuals."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from projcal.fitting.robust import capped_weights
from projcal.quantiles import quantile
from projcal.solver.least_squares.fit import Fit

NOISE_FLOOR_PX = 1e-7  # keeps the weights of noise-free tracks finite, well above rounding
MOVING_NOISE_FLOOR_PX = 1e-4  # eliminating each view's unknowns costs half of the digits
FULL_WEIGHT_SIGMAS = 2.5  # 96 % of normal errors lie within; beyond, a miss counts as its own deviation
STRAY_SIGMAS = 5.0  # four in a million normal errors lie beyond
NEAR_SIGMAS = 1.5 * STRAY_SIGMAS  # misses within this count towards a noise level, which may start too low
FEW_RESIDUALS = 15  # degrees of freedom at which a noise level is so unsure that it is doubled
HARMLESS_PX = 0.3  # misses below this come from edges behind a marker rather than from another object
HARMLESS_SHARE_KEPT = 0.96
NOISIEST_MARKER = 5.0  # times the typical deviation: past that, a track is wrong rather than noisy
QUIETEST_MARKER = 0.5  # likewise: a track that fits better has the fit's favour rather than less noise
MARKERS_TO_COMPARE = 6  # with fewer, per-view corrections would follow whichever marker is trusted most
SCRAP = 12  # a track with fewer sightings, among longer ones, cannot claim a noise level of its own
FLOORS = (0.05, 0.3, 1.0, 3.0, 10.0, 100.0)  # common variance to try, over that of the median sigma
FLOOR_SAMPLE = 2000  # sightings, enough to choose among them
STUDENT_MEDIAN = np.sqrt(2) - 1  # of squared miss / 4, for Student's distribution in the plane with 4 degrees
QUARTILE = -2 * np.log(0.75)  # of a squared miss in units of the variance per axis
CLIPPED_MEAN = 2 * (1 - np.exp(-(FULL_WEIGHT_SIGMAS**2) / 2))  # likewise, clipped at full weight


def fitted_unknowns(fit: Fit) -> float:
    """How many degrees of freedom the fit has taken from the sightings, which never show sod."""
    count = fit.state.columns.common.stop - len(fit.held | {"sod"}) + fit.state.markers.size
    if fit.state.motion is None:
        return count
    stage = np.sum(fit.solution.stage_covariance * fit.equations.own)
    return float(count + stage + np.count_nonzero(fit.drift_variance) / 2)


def widening(sightings: ArrayLike, unknowns: float, *, reject: bool = True) -> np.ndarray:
    """The errors' variance over the residuals'. To `reject` by it, it must also allow for its own error."""
    coordinates = 2 * np.asarray(sightings)
    freedom = np.maximum(coordinates - unknowns, 1)
    return coordinates / freedom * (1 + FEW_RESIDUALS * reject / freedom)


def _relative_variances(squares: np.ndarray, sigma: np.ndarray | None) -> np.ndarray:
    """The stated variances plus the common floor that makes the misses likeliest; median 1."""
    if sigma is None:
        return np.ones(len(squares))
    stated = (sigma / quantile(sigma, 0.5)) ** 2
    some = slice(None, None, len(squares) // FLOOR_SAMPLE + 1)
    variances = stated[some] + np.array(FLOORS)[:, None]
    variances *= quantile(squares[some] / variances, 0.5)[:, None] + NOISE_FLOOR_PX**2
    # A long-tailed likelihood, since strays are still among the misses.
    cost = np.sum(np.log(variances) + 3 * np.log1p(STUDENT_MEDIAN * squares[some] / variances), axis=1)
    floor = FLOORS[int(cost.argmin())]
    return (stated + floor) / (1 + floor)


def _marker_variances(fit: Fit, squares: np.ndarray, wider: float, floor_px: float) -> np.ndarray:
    """(markers,): the variance per axis. A marker has one of its own as far as its track proves it."""
    seen = fit.sightings
    # Lower quartiles survive a track that has followed another marker half of the time.
    typical = quantile(squares, 0.25) / QUARTILE * wider
    own = np.array([quantile(squares[track], 0.25) for track in seen.tracks]) / QUARTILE * wider
    scrap = seen.counts < min(SCRAP, seen.counts.max() / 2)
    ceiling = np.where(scrap, typical, max(NOISIEST_MARKER**2 * typical, (HARMLESS_PX / 2) ** 2))
    variance = np.clip(own, typical, ceiling)
    for _ in range(2):  # from the quartiles on to the more precise clipped means
        level = variance[seen.marker]
        near = squares < NEAR_SIGMAS**2 * level
        clipped = np.minimum(squares, FULL_WEIGHT_SIGMAS**2 * level) * near / CLIPPED_MEAN * wider
        counts = np.maximum(np.bincount(seen.marker, near), 1)
        own = np.bincount(seen.marker, clipped) / counts + floor_px**2
        typical = float(quantile(own[seen.marker][near], 0.5))
        excess, chance = np.log(own / typical), 2 / np.sqrt(counts)
        proven = np.sign(excess) * np.maximum(np.abs(excess) - chance, 0)
        if fit.state.motion and len(seen.ids) < MARKERS_TO_COMPARE:
            proven[:] = 0
        variance = np.clip(typical * np.exp(proven), QUIETEST_MARKER**2 * typical, ceiling)
    return variance


def reweigh(fit: Fit, unknowns: float, *, reject: bool = True) -> Fit:
    """The fit with robust weights, after it has taken so many `unknowns` from the sightings."""
    floor_px = MOVING_NOISE_FLOOR_PX if fit.state.motion else NOISE_FLOOR_PX
    seen, squares = fit.sightings, fit.squared_misses
    relative = _relative_variances(squares, seen.sigma)
    scaled = squares / relative + floor_px**2
    variance = _marker_variances(
        fit, scaled, float(widening(len(squares), unknowns, reject=reject)), floor_px
    )[seen.marker]

    scores, harmless = scaled / variance, squares < HARMLESS_PX**2
    lenient = quantile(scores[harmless], HARMLESS_SHARE_KEPT) if harmless.any() else 0
    used = (scores < STRAY_SIGMAS**2) | (harmless & (scores <= lenient)) | (not reject)
    used &= ~seen.outdone(squares)
    return fit.reweighted(used * capped_weights(scores, FULL_WEIGHT_SIGMAS**2) / (variance * relative))


def reweigh_used(fit: Fit) -> Fit:
    """The fit with new weights for the same sightings."""
    return fit.reweighted(reweigh(fit, fitted_unknowns(fit), reject=False).weights * fit.used)
