"""Errors that persist along a track, and what they cost.

The geometry rests on the first few harmonics of each track. Its variance is therefore set by the
errors' power at those frequencies, not by their variance. That power is extrapolated from the
residuals' spectrum, with allowance for the part that the fit has absorbed.
"""

from __future__ import annotations

import numpy as np

from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import central_pixel
from projcal.solver.least_squares.weighing import CLIPPED_MEAN, NOISE_FLOOR_PX, fitted_unknowns
from projcal.solver.uncertainty.spectra import Spectrum, persistence, series_persistence

ABSORBED_TERMS = 10  # cosine terms along a track of which the fit can absorb a noticeable part
SMOOTH_SAMPLE = 60  # sightings of a track, enough to show those terms
LEAST_POWER = 0.1  # of a weighted residual: noise-free tracks fall below, and are only as exact as the fit
AXES_RATIO = 4.0  # the most by which the variances of the two axes are believed to differ
CLIPPING_LOSS = 1.03  # variance of the robust fit over that of least squares, for normal errors
# What is left of pixel phase, beam profile and marker shape in a centre measured on images. It is
# as smooth as the track itself, so that no residual shows it and no number of views averages it out.
HIDDEN_BIAS_PX = 0.001
# The near end of a long grain is magnified more than the far end, which moves its shadow's centre by up
# to (a² - b²) / 2f for semi-axes a and b. Over all attitudes, the RMS is about this share of (a² - b²) / f.
GRAIN_BIAS = 0.2
OBLIQUE_QUANTILE = 0.75  # of a track's rays, as for the elongation that the tracker states
ALIKE_AXES, CHANCE_RATIO = 2.0, 20.0  # two axes share a variance up to this ratio, and more for few residuals


def _track_spectra(fit: Fit) -> list[list[Spectrum]]:
    """Per axis and track, in order of angle: what an edge does to a marker repeats in a second turn."""
    seen, projector, covariance = fit.sightings, fit.projector, fit.solution.covariance
    angles = abs(fit.values["angle_step"]) * (seen.ticks - seen.ticks.min()) % 360
    used = np.flatnonzero(fit.used)
    used = used[np.lexsort((angles[seen.view[used]], seen.marker[used]))]
    tracks = np.split(used, np.flatnonzero(np.diff(seen.marker[used])) + 1)
    samples = [rows[len(rows) // (2 * SMOOTH_SAMPLE) :: len(rows) // SMOOTH_SAMPLE + 1] for rows in tracks]
    some = np.concatenate(samples)
    derivatives = projector.derivatives(seen.view[some], seen.marker[some], fit.centers[:, some])
    cuts = np.cumsum([len(sample) for sample in samples])[:-1]
    spectra: list[list[Spectrum]] = [[], []]
    for rows, sample, block in zip(tracks, samples, np.split(derivatives, cuts, axis=2), strict=True):
        count, root = len(sample), np.sqrt(fit.weights[:, rows])
        phases = (np.arange(count) + 0.5) * np.pi / count
        terms = np.cos(np.outer(phases, np.arange(min(ABSORBED_TERMS, count))))
        terms *= np.sqrt(len(rows) / count / np.sum(terms**2, axis=0))
        # The share of a term that the fit absorbs is its leverage.
        loads = block @ terms * root.mean(axis=1)[:, None, None]
        columns = fit.state.columns.of_marker(seen.marker[rows[0]])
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
    by_chance = 1 + 3 * np.sqrt(2 / len(series))
    return float(excess * series_persistence(series)) if excess > by_chance else 1.0


def grain_bias_px(fit: Fit) -> np.ndarray:
    """Per sighting, how far its marker's length may move it. That follows the track too smoothly to show."""
    seen = fit.sightings
    if seen.radius is None or seen.elongation is None:
        return np.zeros(len(seen.view))
    # Oblong pixels and an oblique ray stretch even a ball's shadow.
    pitch, values = seen.detector.pixel_size, fit.values
    slope = values["perspective"] * np.hypot(*(seen.pixels.T - central_pixel(values, seen.detector)).T)
    oblique = np.hypot(1, [np.quantile(slope[track], OBLIQUE_QUANTILE) for track in seen.tracks])[seen.marker]
    # That stretch may as well lie across a grain's own, so only a shadow close to it counts as a ball's.
    beyond = seen.elongation * min(pitch) / max(pitch) / oblique
    ratio = np.maximum(np.minimum(beyond**3, seen.elongation), 1)
    return GRAIN_BIAS * seen.radius**2 * (ratio - 1 / ratio) * abs(values["perspective"])


def variance_inflation(fit: Fit) -> np.ndarray:
    """(2,): the factors, per axis, by which to divide the weights, for the fit's covariance to be honest."""
    spectra, count = _track_spectra(fit), np.count_nonzero(fit.used)
    freedom = max(2 * count - fitted_unknowns(fit), 1)
    power = np.maximum(np.sum(fit.weights * fit.residuals**2, axis=1), LEAST_POWER * count)
    power *= 2 / freedom * 2 / CLIPPED_MEAN * CLIPPING_LOSS
    pooled = persistence(spectra[0] + spectra[1])
    lasting = np.array([persistence(axis) for axis in spectra]) if pooled > 1 else np.ones(2)
    factors = power * np.maximum(lasting, [_shared_excess(fit, axis) for axis in range(2)])
    ratio_by_chance = ALIKE_AXES + CHANCE_RATIO / np.sqrt(freedom)
    if factors.max() < ratio_by_chance * factors.min():
        factors = np.full(2, max(factors.mean(), power.mean() * pooled))
    # A noise level from few residuals is uncertain: match Student's distribution at four deviations.
    student = 1 + 4.25 / freedom + 17 / freedom**2
    factors = np.maximum(factors, factors.max() / AXES_RATIO) * student**2
    if fit.sightings.sigma is not None:
        hidden = HIDDEN_BIAS_PX**2 + grain_bias_px(fit) ** 2
        factors += np.sum(hidden * fit.weights[0]) / len(fit.state.markers)
    return factors


def smooth_misfit(fit: Fit) -> float:
    """The chi-squared in the tracks' first harmonics, less all that independent errors may put there."""
    spectra = [spectrum for axis in _track_spectra(fit) for spectrum in axis]
    power = sum(spectrum.power[:ABSORBED_TERMS].sum() for spectrum in spectra)
    freedom = sum(spectrum.freedom[:ABSORBED_TERMS].sum() for spectrum in spectra)
    return float(power - freedom - 3 * np.sqrt(2 * freedom))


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
        return fit.reweighted(fit.weights / factors[:, None]) if np.ptp(factors) else fit.loosened(factors[0])
    # One factor for sightings and motion alike keeps the balance between them.
    stage = fit.state.motion.stage[np.unique(fit.sightings.view[fit.used])]
    factor = max([factors.max(), *(series_persistence(series) for series in stage.T if series.any())])
    return fit.loosened(factor)
