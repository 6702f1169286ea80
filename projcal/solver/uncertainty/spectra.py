"""How much more power a series of errors has at its lowest frequencies than on average."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

LEAST_FREEDOM = 0.25  # of a term, for its estimate to be trusted
FEWEST_TERMS = 4  # to tell a slope in the spectrum
BINS = 24  # evenly spaced in the logarithm of the frequency
MEMORY_EVIDENCE = 6.0  # twice the log likelihood ratio; white noise passes it about 2 times in 100
STRENGTHS = np.geomspace(0.3, 3e4, 24)[:, None, None]  # of the autoregression to try, over the white noise
SHORTEST_MEMORY = 0.6  # samples
LONGEST_MEMORY_SHARE = 0.1  # of the series; longer, and a fit absorbs it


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
        power = dct(series, norm="ortho") ** 2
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
    if total < FEWEST_TERMS or not power.sum() > 0:
        return 1.0
    centers = np.append(np.bincount(bins, frequency) / np.maximum(np.bincount(bins), 1), lowest)
    memory = np.geomspace(SHORTEST_MEMORY, max(LONGEST_MEMORY_SHARE * longest, 1.0), 12)[:, None]
    lag_one = np.exp(-1 / memory)
    models = 1 + STRENGTHS * (1 - lag_one) ** 2 / (1 + lag_one**2 - 2 * lag_one * np.cos(centers))
    shapes, at_lowest = models[..., :-1], models[..., -1]
    level, white_level = (1 / shapes) @ power / total, power.sum() / total
    evidence = total * np.log(white_level / level) - np.log(shapes) @ freedom
    if evidence.max() < MEMORY_EVIDENCE:
        return 1.0
    odds, low = np.exp((evidence - evidence.max()) / 2), level * at_lowest / white_level
    mean = np.average(low, weights=odds)
    return float(max(mean + np.sqrt(np.average((low - mean) ** 2, weights=odds)), 1))


def series_persistence(series: np.ndarray) -> float:
    """`persistence` of one series whose first two harmonics a fit may have absorbed."""
    return persistence([Spectrum.of(series, np.ones(4))])
