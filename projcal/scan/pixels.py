"""Binning, and the finding and mending of bad pixels. NaN marks a pixel without a value."""

from __future__ import annotations

import numpy as np

from projcal.quantiles import quantile

# Gain that differs from its neighbours' by less than this divides out; beyond it, the pixel is broken.
MAX_GAIN_STEP = 0.2
# Below this share of the open beam there is nothing to see: a dead pixel, or a collimator's shadow.
MIN_EXPOSURE = 0.03
# A pixel this many times brighter than its brightest neighbour is hot, or a direct hit by a photon.
SPIKE_RATIO = 1.6
LEVEL_SAMPLES = 64  # along the shorter side
USUAL_QUANTILE, BEAM_QUANTILE = 0.7, 0.9
ABSURD = 1e30  # a stored value beyond this stands for "no value"
MAX_BEAM_RATIO = 30  # over the usual; brighter pixels are gaps between modules, stored as the largest number
SPIKE_FLOOR = 0.1  # in transmission; keeps the noise inside an opaque marker from counting as spikes
STRIP_ROWS = 64  # worked on at a time, to stay in the processor's cache


def has_gaps(stored: np.ndarray) -> bool:
    """Whether any pixel lacks a value. That is far quicker to tell than which."""
    limit = np.float32(ABSURD)
    return stored.dtype.kind == "f" and not -limit < stored.min(initial=0) <= stored.max(initial=0) < limit


def gaps_as_nan(stored: np.ndarray) -> np.ndarray:
    return np.where(np.abs(stored) < np.float32(ABSURD), stored, np.nan)


def bin_frame(frame: np.ndarray, binning: int) -> np.ndarray:
    """Means of `binning` x `binning` pixels, as float32. Rows and columns left over are dropped."""
    if has_gaps(frame):
        frame = mend(gaps_as_nan(frame).astype(np.float32, order="C"))
        finite = np.isfinite(frame)
        frame[~finite] = np.median(frame[finite][::97]) if finite.any() else 0
    if binning == 1:
        return frame.astype(np.float32, order="C")
    rows, columns = frame.shape[0] // binning, frame.shape[1] // binning
    strips = frame[: rows * binning].reshape(rows, binning, -1).sum(axis=1, dtype=np.float32)
    blocks = strips[:, : columns * binning].reshape(-1, binning) @ np.full(binning, binning**-2, np.float32)
    return blocks.reshape(rows, columns)


def level_samples(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """The pixels that are enough to tell an image's level."""
    stride = max(1, min(shape) // LEVEL_SAMPLES)
    return np.s_[::stride, ::stride]


def bright_level(image: np.ndarray) -> float:
    """The open beam's value in an image in which matter is dark."""
    sample = image[level_samples(image.shape)]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0
    lit = sample[sample <= MAX_BEAM_RATIO * float(quantile(sample, USUAL_QUANTILE))]
    return float(quantile(lit if 2 * lit.size > sample.size else sample, BEAM_QUANTILE))


def mark_bad_pixels(background: np.ndarray) -> None:
    """Set dead, hot and unlit pixels of an image without markers to NaN, in place."""
    background[~np.isfinite(background)] = 0
    bad = background <= MIN_EXPOSURE * max(bright_level(background), 0)
    for top in range(0, len(background) - 2, STRIP_ROWS):
        part = background[top : top + STRIP_ROWS + 2]
        up, down, left, right = part[:-2, 1:-1], part[2:, 1:-1], part[1:-1, :-2], part[1:-1, 2:]
        # The two middle values of the four neighbours
        first = np.minimum(np.maximum(up, down), np.maximum(left, right))
        second = np.maximum(np.minimum(up, down), np.minimum(left, right))
        usual = (first + second) / 2
        bad[top + 1 : top + len(part) - 1, 1:-1] |= np.abs(part[1:-1, 1:-1] - usual) > MAX_GAIN_STEP * usual
    background[bad] = np.nan


def mark_spikes(windows: np.ndarray) -> None:
    """Set lone bright pixels of (n, rows, columns) transmissions to NaN, in place."""
    flat, width = windows.reshape(-1), windows.shape[-1]
    brightest = np.fmax(flat[: -2 * width], flat[2 * width :])
    np.fmax(brightest, flat[width - 1 : -width - 1], out=brightest)
    np.fmax(brightest, flat[width + 1 : -width + 1], out=brightest)
    brightest *= SPIKE_RATIO
    brightest += SPIKE_FLOOR
    flat[width:-width][flat[width:-width] > brightest] = np.nan


def mend(images: np.ndarray, core: float = np.nan) -> np.ndarray:
    """Fill NaN in (..., rows, columns) from its neighbours, in place. The inside of wide holes is `core`."""
    rows, columns = images.shape[-2:]
    flat = images.reshape(-1)
    if not np.isnan(flat.min(initial=0)):  # far quicker than to look for each
        return flat.reshape(images.shape)
    holes = np.flatnonzero(np.isnan(flat))
    for _ in range(2):
        if not holes.size:
            break
        row, column = holes // columns % rows, holes % columns
        inside = np.array([[column > 0, column < columns - 1], [row > 0, row < rows - 1]])
        steps = np.array([[-1, 1], [-columns, columns]])[..., None]
        around = flat[holes + steps * inside]
        known = ~np.isnan(around)
        # Opposite neighbours interpolate a slope exactly, so a lone one counts only as a last resort.
        weight = known * np.where(known.all(axis=1, keepdims=True), 1, 1e-6)
        with np.errstate(invalid="ignore"):
            flat[holes] = (np.nan_to_num(around) * weight).sum(axis=(0, 1)) / weight.sum(axis=(0, 1))
        holes = holes[np.isnan(flat[holes])]
    flat[holes] = core
    return flat.reshape(images.shape)
