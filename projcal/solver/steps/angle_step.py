"""Candidates for the angle step, from the tracks' periodogram."""

from __future__ import annotations

import numpy as np

from projcal.solver.sightings import Sightings

TRACKS = 8  # the longest ones; more would only repeat them
CANDIDATES = 6
OVERSAMPLING = 16  # so the grid resolves 1/16 of a turn over the whole scan
LARGEST_TRANSFORM = 2**20


def step_candidates(sightings: Sightings) -> list[float]:
    """Unsigned degrees per frame, likeliest first: the steps at which sinusoids explain the most."""
    frames = sightings.view - sightings.view.min()
    stride = max(int(np.gcd.reduce(frames)), 1)
    frames = frames // stride
    span = int(frames.max()) + 1
    size = 1 << (max(min(OVERSAMPLING * span, LARGEST_TRANSFORM), 4 * span, 512) - 1).bit_length()
    bins = np.arange(1, size // 2)
    explained = np.zeros(len(bins))
    for marker in np.argsort(-sightings.counts, kind="stable")[:TRACKS]:
        track = sightings.tracks[marker]
        pixels = sightings.pixels[:, track] - sightings.pixels[:, track].mean(axis=1, keepdims=True)
        count, window = pixels.shape[1], np.fft.fft(np.bincount(frames[track]), size)
        # Sums of the centred complex wave times itself and times its conjugate, at each frequency.
        power = count * (1 + 1e-9) - np.abs(window[bins]) ** 2 / count
        square = window[2 * bins] - window[bins] ** 2 / count
        scale = 2 * count / ((power**2 - np.abs(square) ** 2) * np.sum(pixels**2))
        for coordinate in pixels:
            wave = np.fft.rfft(np.bincount(frames[track], coordinate), size)[bins]
            explained += scale * (power * np.abs(wave) ** 2 - (square.conj() * wave**2).real)
    padded = np.pad(explained, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((explained > padded[:-2]) & (explained >= padded[2:]))
    best = peaks[np.argsort(-explained[peaks], kind="stable")[:CANDIDATES]]
    return (360 * bins[best] / (size * stride)).tolist()
