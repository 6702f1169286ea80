"""Candidates for the angle step, from the tracks' periodogram."""

from __future__ import annotations

import numpy as np

from projcal.solver.sightings import Sightings

STEP_TRACKS = 8  # the longest ones; more would only repeat them
CANDIDATES = 6
OVERSAMPLING = 16  # so the grid resolves 1/16 of a turn over the whole scan
LEAST_OVERSAMPLING = 4  # for a scan so long that it meets the largest transform
SMALLEST_TRANSFORM, LARGEST_TRANSFORM = 2**9, 2**20


def _window_terms(frames: np.ndarray, bins: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Per frequency, the inverse normal equations of a centred sinusoid at these frames (Lomb, Scargle)."""
    count, window = len(frames), np.fft.fft(np.bincount(frames), size)
    # Sums of the centred complex wave times its conjugate, and times itself.
    power = count * (1 + 1e-9) - np.abs(window[bins]) ** 2 / count
    square = window[2 * bins] - window[bins] ** 2 / count
    scale = 2 / (power**2 - np.abs(square) ** 2)
    return scale * power, scale * square.conj()


def step_candidates(sightings: Sightings) -> list[float]:
    """Unsigned degrees per frame, likeliest first: the steps at which sinusoids explain the most."""
    frames = sightings.view - sightings.view.min()
    stride = max(int(np.gcd.reduce(frames)), 1)
    frames = frames // stride
    span = int(frames.max()) + 1
    wanted = max(min(OVERSAMPLING * span, LARGEST_TRANSFORM), LEAST_OVERSAMPLING * span, SMALLEST_TRANSFORM)
    size = 1 << (wanted - 1).bit_length()
    bins = np.arange(1, size // 2)
    explained, previous = np.zeros(len(bins)), np.zeros(0)
    for marker in np.argsort(-sightings.counts, kind="stable")[:STEP_TRACKS]:
        track = sightings.tracks[marker]
        pixels = sightings.pixels[:, track] - sightings.pixels[:, track].mean(axis=1, keepdims=True)
        if not np.array_equal(frames[track], previous):  # most tracks have the same frames
            previous, (power, square) = frames[track], _window_terms(frames[track], bins, size)
        for coordinate in pixels:
            wave = np.fft.rfft(np.bincount(frames[track], coordinate), size)[bins]
            fitted_squares = power * np.abs(wave) ** 2 - (square * wave**2).real
            explained += fitted_squares * pixels.shape[1] / np.sum(pixels**2)
    padded = np.pad(explained, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((explained > padded[:-2]) & (explained >= padded[2:]))
    best = peaks[np.argsort(-explained[peaks], kind="stable")[:CANDIDATES]]
    return (360 * bins[best] / (size * stride)).tolist()
