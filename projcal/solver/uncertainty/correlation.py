"""Errors that persist along a track, and what they cost.

The geometry rests on the first few harmonics of each track. Its variance is therefore set by the
errors' power at those frequencies, not by their variance. That power is extrapolated from the
residuals' spectrum, with allowance for the part that the fit has absorbed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.solver.least_squares.equations import marker_columns
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import PERSPECTIVE, STEP, central_pixel
from projcal.solver.least_squares.weighing import CLIPPED_MEAN, NOISE_FLOOR_PX, fitted_unknowns

ABSORBED_TERMS = 10  # cosine terms along a track of which the fit can absorb a noticeable part
LEAST_FREEDOM = 0.25  # of a term, for its estimate to be trusted
LEAST_POWER = 0.1  # of a weighted residual: noise-free tracks fall below, and are only as exact as the fit
BINS = 24
EVIDENCE = 6.0  # twice the log likelihood ratio; white noise passes it about 2 times in 100
STRENGTHS = np.geomspace(0.3, 3e4, 24)[:, None, None]
CLIPPING_LOSS = 1.03  # variance of the robust fit over that of least squares, for normal errors
# What is left of pixel phase, beam profile and marker shape in a centre measured on images. It is
# as smooth as the track itself, so that no residual shows it and no number of views averages it out.
HIDDEN_BIAS_PX = 0.001
# The near end of a long grain is magnified more than the far end, which moves its shadow's centre by up
# to (a² - b²) / 2f for semi-axes a and b. Over all attitudes, the RMS is about this share of (a² - b²) / f.
GRAIN_BIAS = 0.2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Power, its frequency (radians per sample) and its share of a degree of freedom, term by term."""

    frequency: np.ndarray
    power: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, absorbed: np.ndarray) -> Spectrum:
        """The cosine spectrum, given the share that a fit has taken of each of its first terms."""
        count = len(series)
        power = np.abs(np.fft.rfft(np.concatenate([series, series[::-1]]))[:count]) ** 2 / (2 * count)
        power[0] /= 2
        freedom = np.ones(count)
        freedom[: len(absorbed)] = np.clip(1 - absorbed[:count], 0, 1)
        telling = freedom > LEAST_FREEDOM
        return cls(np.pi * np.maximum(np.arange(count), 0.5) / count, power * telling, freedom * telling)


def persistence(spectra: list[Spectrum]) -> float:
    """Power at the lowest frequencies over mean power: 1 unless the spectra clearly are not white.

    White noise plus a first-order autoregression is fitted to the pooled spectra (Whittle's likelihood)
    and averaged over its parameters, and one deviation is added for what that leaves open.
    """
    frequency = np.concatenate([spectrum.frequency for spectrum in spectra])
    longest = max(len(spectrum.power) for spectrum in spectra)
    lowest = np.pi / longest
    bins = (BINS * np.log(frequency / (lowest / 2.01)) / np.log(2.01 * longest)).astype(int)
    power = np.bincount(bins, np.concatenate([spectrum.power for spectrum in spectra]))
    freedom = np.bincount(bins, np.concatenate([spectrum.freedom for spectrum in spectra]))
    total = freedom.sum()
    if total < 4 or not power.sum() > 0:
        return 1.0
    centers = np.append(np.bincount(bins, frequency) / np.maximum(np.bincount(bins), 1), lowest)
    memory = np.exp(-1 / np.geomspace(0.6, max(longest / 10, 1.0), 12))[:, None]
    shapes = 1 + STRENGTHS * (1 - memory) ** 2 / (1 + memory**2 - 2 * memory * np.cos(centers))
    level = (1 / shapes[..., :-1]) @ power / total
    evidence = total * np.log(power.sum() / total / level) - np.log(shapes[..., :-1]) @ freedom
    if evidence.max() < EVIDENCE:
        return 1.0
    odds, low = np.exp((evidence - evidence.max()) / 2), level * shapes[..., -1] * total / power.sum()
    mean = np.average(low, weights=odds)
    return float(max(mean + np.sqrt(np.average((low - mean) ** 2, weights=odds)), 1))


def series_persistence(series: np.ndarray) -> float:
    """`persistence` of one series whose first two harmonics a fit may have absorbed."""
    return persistence([Spectrum.of(series, np.ones(4))])


def _track_spectra(fit: Fit) -> list[list[Spectrum]]:
    """Per axis and track, in order of angle: what an edge does to a marker repeats in a second turn."""
    seen, projector, covariance = fit.sightings, fit.projector(), fit.solution.covariance
    angles = abs(fit.state.values[STEP]) * (seen.ticks - seen.ticks.min()) % 360
    used = np.flatnonzero(fit.used)
    used = used[np.lexsort((angles[seen.view[used]], seen.marker[used]))]
    tracks = np.split(used, np.flatnonzero(np.diff(seen.marker[used])) + 1)
    # The absorbed terms are smooth, so a few sightings of each track show them.
    samples = [rows[len(rows) // 120 :: len(rows) // 60 + 1] for rows in tracks]
    some = np.concatenate(samples)
    derivatives = projector.derivatives(seen.view[some], seen.marker[some])
    cuts = np.cumsum([len(sample) for sample in samples])[:-1]
    spectra: list[list[Spectrum]] = [[], []]
    for rows, sample, block in zip(tracks, samples, np.split(derivatives, cuts, axis=2), strict=True):
        count, root = len(sample), np.sqrt(fit.weights[:, rows])
        terms = np.cos(
            np.outer(np.arange(count) + 0.5, np.arange(min(ABSORBED_TERMS, count))) * np.pi / count
        )
        terms *= np.sqrt(len(rows) / count / np.sum(terms**2, axis=0))
        loads, columns = (
            block @ terms * root.mean(axis=1)[:, None, None],
            marker_columns(seen.marker[rows[0]]),
        )
        absorbed = np.sum(loads * (covariance[columns[:, None], columns] @ loads), axis=1)
        for axis in range(2):
            spectra[axis].append(Spectrum.of(fit.residuals[axis, rows] * root[axis], absorbed[axis]))
    return spectra


def _shared_excess(fit: Fit, axis: int) -> float:
    """Low-frequency power, over the mean power of one sighting, of what a view's markers have in common."""
    view, used = fit.sightings.view, fit.used
    scores = (fit.residuals[axis] * np.sqrt(fit.weights[axis]))[used]
    counts = np.bincount(view[used])
    series = np.bincount(view[used], scores)[counts > 0] / np.sqrt(counts[counts > 0])
    excess = np.mean(series**2) / (np.mean(scores**2) + NOISE_FLOOR_PX**2)
    return float(excess * series_persistence(series)) if excess > 1 + 3 * np.sqrt(2 / len(series)) else 1.0


def _hidden_variance(fit: Fit) -> np.ndarray | float:
    """Per sighting, the square of the bias that follows the track too smoothly to be seen."""
    seen = fit.sightings
    if seen.radius is None or seen.elongation is None:
        return HIDDEN_BIAS_PX**2
    # Oblong pixels and an oblique ray stretch even a ball's shadow.
    pitch, values = seen.detector.pixel_size, fit.state.values
    slope = values[PERSPECTIVE] * np.hypot(*(seen.pixels.T - central_pixel(values, seen.detector)).T)
    oblique = np.hypot(1, [np.quantile(slope[track], 0.75) for track in seen.tracks])[seen.marker]
    # That stretch may as well lie across a grain's own, so only a shadow close to it counts as a ball's.
    beyond = seen.elongation * min(pitch) / max(pitch) / oblique
    ratio = np.maximum(np.minimum(beyond**3, seen.elongation), 1)
    grain = GRAIN_BIAS * seen.radius**2 * (ratio - 1 / ratio) * values[PERSPECTIVE]
    return HIDDEN_BIAS_PX**2 + grain**2


def variance_inflation(fit: Fit) -> np.ndarray:
    """(2,): the factors, per axis, by which to divide the weights, for the fit's covariance to be honest."""
    spectra, count = _track_spectra(fit), np.count_nonzero(fit.used)
    freedom = max(2 * count - fitted_unknowns(fit), 1)
    power = np.maximum(np.sum(fit.weights * fit.residuals**2, axis=1), LEAST_POWER * count)
    power *= 2 / freedom * 2 / CLIPPED_MEAN * CLIPPING_LOSS
    pooled = persistence(spectra[0] + spectra[1])
    lasting = np.array([persistence(axis) for axis in spectra]) if pooled > 1 else np.ones(2)
    factors = power * np.maximum(lasting, [_shared_excess(fit, axis) for axis in range(2)])
    if factors.max() < (2 + 20 / np.sqrt(freedom)) * factors.min():
        factors = np.full(2, max(factors.mean(), power.mean() * pooled))
    # A noise level from few residuals is uncertain: match Student's distribution at four deviations.
    factors = np.maximum(factors, factors.max() / 4) * (1 + 4.25 / freedom + 17 / freedom**2) ** 2
    if fit.sightings.sigma is not None:
        factors += np.sum(_hidden_variance(fit) * fit.weights[0]) / len(fit.state.markers)
    return factors


def smooth_and_rough_px(fit: Fit) -> tuple[float, float]:
    """The part of the residual that neighbouring sightings share, and the rest."""
    seen, used = fit.sightings, np.flatnonzero(fit.used)
    used = used[np.lexsort((seen.ticks[seen.view[used]], seen.marker[used]))]
    steps = np.diff(fit.residuals[:, used], axis=1)[:, np.diff(seen.marker[used]) == 0]
    rough = float(np.sum(steps**2, axis=0).mean() / 2)
    return float(np.sqrt(max(fit.rms_px**2 - rough, 0))), float(np.sqrt(rough))


def with_honest_weights(fit: Fit) -> Fit:
    """The fit under weights whose normal equations give the true covariance."""
    factors = variance_inflation(fit)
    if fit.state.motion is None:
        return fit.reweighted(fit.weights / factors[:, None])
    # One factor for sightings and motion alike keeps the balance between them.
    stage = fit.state.motion.stage[np.unique(fit.sightings.view[fit.used])]
    factor = max([factors.max(), *(series_persistence(series) for series in stage.T if series.any())])
    return replace(
        fit,
        weights=fit.weights / factor,
        stage_variance=fit.stage_variance * factor,
        drift_variance=fit.drift_variance * factor,
    )
