"""From transmission to stored pixels: the beam's profile, the panel's flaws and photon noise."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import ndtri

from projcal.simulation.scene import Scene, random_stream
from projcal.simulation.transmission import bands

# A 16-bit panel, exposed so that gain errors and flicker rarely saturate it.
FULL_SCALE = 65535
OPEN_COUNTS = 48000.0
DARK_COUNTS = 600.0
READ_NOISE_COUNTS = 6.0
# At the highest gain. A lower dose gives fewer counts, so its noise does not saturate the panel either.
COUNTS_PER_PHOTON = 100.0
# The anode absorbs this much more of the beam at one edge of the panel than at the other.
HEEL = 0.15
# What scatter leaves of the beam behind a collimator's blades, and the width of their penumbra.
BLADE_LEAK = 0.005
PENUMBRA_PX = 1.5
# A gamma ray that hits the camera: its mean peak over the open beam, and the deviation of its spread.
GAMMA_PEAK, GAMMA_PX = 2.0, 0.8
# From this many photons on, a normal law stands in for Poisson's, which is far slower to draw.
MANY_PHOTONS = 25
# Few arrays are alive during an exposure, so bands of this size still fit in the processor's cache.
BAND_PIXELS = 1 << 17
# Normal noise comes from a table, except beyond 3.1 deviations, where the table would be too coarse.
_CODES = 1 << 16
_TAIL_CODES = 128


class Camera:
    """The beam and the panel of a scene."""

    def __init__(self, scene: Scene) -> None:
        self._panel, self._values = scene.panel, scene.storage.values
        panel, rng = scene.panel, random_stream(scene.seed, "panel")
        self._beam, self._gamma_specks = _open_beam(scene), scene.gamma_specks
        rows, columns = self.shape = self._beam.shape
        for _ in range(panel.dirt):
            _add_speck(self._beam, panel.dirt_px, rng)
        self._open_counts = min(OPEN_COUNTS, COUNTS_PER_PHOTON * (panel.photons or np.inf))
        gain = np.full(self.shape, self._open_counts, np.float32)
        if panel.stripes:
            gain *= 1 + panel.stripes * rng.normal(size=columns)
            gain *= 1 + panel.stripes / 2 * rng.standard_normal(self.shape, np.float32)
        gain[:, rng.choice(columns, min(panel.dead_columns, columns), replace=False)] = 0
        self._gain = gain
        faults = min(panel.dead_pixels + panel.hot_pixels, rows * columns)
        self._stuck = rng.choice(rows * columns, faults, replace=False)
        hot_counts = rng.uniform(OPEN_COUNTS, 2 * FULL_SCALE, faults).clip(max=FULL_SCALE)
        self._stuck_counts = np.where(np.arange(faults) < panel.hot_pixels, hot_counts, 0)

    def expose(self, transmission: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One frame (rows, columns) as it is stored."""
        brightness = max(rng.normal(1, self._panel.flicker), 0)
        counts = np.empty(self.shape, np.uint16)
        for band in bands(0, self.shape[0], self.shape[1], BAND_PIXELS):
            signal = transmission[band] * self._beam[band]
            signal *= brightness
            signal = self._read_out(signal, self._gain[band], rng)
            signal += DARK_COUNTS + 0.5
            counts[band] = signal.clip(0, FULL_SCALE, out=signal)
        if self._gamma_specks:
            self._add_gamma_specks(counts, rng)
        counts.flat[self._stuck] = self._stuck_counts
        if self._values == "negative":
            return ((FULL_SCALE - counts) >> 8).astype(np.uint8)
        if self._values == "attenuation":
            # As scanners' software leaves it: not finite where a pixel saw nothing.
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(self._gain * self._beam / (counts - np.float32(DARK_COUNTS)))
        return counts

    def _add_gamma_specks(self, counts: np.ndarray, rng: np.random.Generator) -> None:
        number, reach = self._gamma_specks, np.arange(-3, 4)
        middles = rng.uniform(0, np.subtract(self.shape, 1), (number, 2)).T[..., None, None]
        y, x = np.broadcast_arrays(middles[0].round() + reach[:, None], middles[1].round() + reach)
        spread = np.exp(-((y - middles[0]) ** 2 + (x - middles[1]) ** 2) / (2 * GAMMA_PX**2))
        extra = self._open_counts * rng.exponential(GAMMA_PEAK, (number, 1, 1)) * spread
        inside = (y >= 0) & (y < self.shape[0]) & (x >= 0) & (x < self.shape[1])
        hit, which = np.unique((y * self.shape[1] + x)[inside].astype(int), return_inverse=True)
        counts.flat[hit] = np.minimum(counts.flat[hit] + np.bincount(which, extra[inside]), FULL_SCALE)

    def _read_out(self, signal: np.ndarray, gain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._panel.photons is None:
            return signal * gain
        photons = float(self._panel.photons)
        variance = signal * (1 / photons)
        if signal.min() < MANY_PHOTONS / photons:
            few = signal < MANY_PHOTONS / photons
            signal[few] = rng.poisson(signal[few] * photons) / photons
            variance[few] = 0
        variance += (READ_NOISE_COUNTS / self._open_counts) ** 2
        noise = np.sqrt(variance, out=variance)
        noise *= normal_noise(rng, signal.size).reshape(signal.shape)
        signal += noise
        signal *= gain
        return signal


def normal_noise(rng: np.random.Generator, count: int) -> np.ndarray:
    """Independent standard normal float32 values, each looked up from 16 random bits, for speed."""
    codes = rng.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count]
    noise = _quantiles().take(codes, mode="wrap")
    tail = np.flatnonzero(codes < _TAIL_CODES)
    sign = np.where(codes[tail] % 2, 1, -1)
    noise[tail] = sign * ndtri((1 - rng.random(len(tail))) * (_TAIL_CODES / 2 / _CODES))
    return noise


@cache
def _quantiles() -> np.ndarray:
    """The first codes stand for both tails; the others for equally likely slices between them."""
    slices = np.maximum(np.arange(_CODES), _TAIL_CODES) - _TAIL_CODES / 2 + 0.5
    return ndtri(slices / _CODES).astype(np.float32)


def _open_beam(scene: Scene) -> np.ndarray:
    """Brightness (rows, columns) with nothing on the stage, 1 at its peak."""
    detector, vectors = scene.geometry.detector, scene.geometry.vectors()
    x = np.arange(detector.columns, dtype=np.float32) - detector.center[0]
    y = np.arange(detector.rows, dtype=np.float32)[:, None] - detector.center[1]
    steps = np.array([vectors.column_step, vectors.row_step, vectors.detector_center - vectors.source])
    distance_squared = np.zeros((detector.rows, detector.columns), np.float32)
    for across, down, ahead in (steps.T / scene.geometry.sdd).tolist():
        distance_squared += (across * x + (down * y + ahead)) ** 2
    beam = distance_squared**-1.5 * (1 - HEEL * (x / detector.columns + 0.5))
    beam /= beam.max()
    if border := scene.panel.border:
        across, down = (
            (1 + np.tanh(((0.5 - border) * size - np.abs(offset)) / PENUMBRA_PX)) / 2
            for offset, size in ((x, detector.columns), (y, detector.rows))
        )
        beam *= BLADE_LEAK + (1 - BLADE_LEAK) * across * down
    return beam


def _add_speck(beam: np.ndarray, diameter_px: float, rng: np.random.Generator) -> None:
    """A round speck on the panel, much like a marker's shadow."""
    radius, opacity = diameter_px / 2 * rng.uniform(0.6, 1.2), rng.uniform(0.4, 1.5)
    center = rng.uniform(0.05, 0.95, 2) * beam.shape
    y, x = (
        np.arange(max(int(middle - radius), 0), min(int(middle + radius) + 1, size))
        for middle, size in zip(center, beam.shape, strict=True)
    )
    inside = 1 - ((y[:, None] - center[0]) ** 2 + (x - center[1]) ** 2) / radius**2
    beam[np.ix_(y, x)] *= np.exp(-opacity * np.maximum(inside, 0))
