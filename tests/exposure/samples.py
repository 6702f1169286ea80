"""Line integrals of bodies without markers, from their formulae, and the ways to store them."""

import numpy as np

SHAPE, VIEWS, OPEN, DARK = (72, 96), 12, 45_000, 400
ROW, COLUMN = np.indices(SHAPE)
GAIN = 1 + np.random.default_rng(0).normal(0, 0.03, SHAPE[1]) * np.ones(SHAPE)  # stripes


def body(peak, radius_px=36.0):
    """(views, rows, columns): a cylinder with a denser grain. Beyond 48 px it fills the view."""
    turn = 2 * np.pi * np.arange(VIEWS)[:, None, None] / VIEWS
    across = (COLUMN - 47.5 - 3 * np.sin(turn)) / radius_px
    grain = 1 - ((COLUMN - 47.5 - 18 * np.cos(turn)) ** 2 + (ROW - 30) ** 2) / 36
    return peak * (np.sqrt(np.clip(1 - across**2, 0, 1)) + 0.05 * np.sqrt(grain.clip(0)))


def counts(integrals, gain=1.0, seed=1):
    return (DARK + np.random.default_rng(seed).poisson(OPEN * gain * np.exp(-integrals))).astype(np.uint16)


def measured(integrals):
    """The line integrals as a scanner's software saves them, with photon noise."""
    return np.float32(-np.log((counts(integrals) - DARK) / OPEN))


def references():
    return {"flats": DARK + OPEN * GAIN, "darks": np.full(SHAPE, DARK)}


def error(found, true):
    """The largest mean error of a column, in which stripes show and noise does not."""
    return np.abs((np.asarray(found) - true).mean(axis=(0, 1))).max()
