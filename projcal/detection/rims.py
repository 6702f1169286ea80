"""Centres of large shadows from their rims alone.

Behind a large marker lies more of the sample than the ring around it can tell. Its rim is sharper than any
of that, and opposite stretches of the rim are equally far from the centre. A stretch that is spoilt, by an
edge behind it or by a neighbour, is outvoted by the others.
"""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates

from projcal.detection.centres import Centres, mended
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN, cauchy_weights
from projcal.quantiles import typical

LEAST_RADIUS_PX = 8.0  # a smaller shadow is all rim
GOOD_PX = 0.02  # a centre that is this good gains nothing
PROBED = 6  # the worst centres of a batch, which show what its rims can give
WORST_RADII = 0.015  # with a larger deviation, the stretches agree on no rim
DIAMETERS = 24  # each ends in two stretches of the rim
SEARCHED_RADII = (0.3, 1.2)  # from a grain's short side to a rim about a centre that is off
LEAST_BLUR_PX, BLUR_RADII = 1.0, 1 / 40  # the Gaussian through which the rim is seen
STEPS_PER_BLUR = 2  # along a ray; the rays are one blur apart
LIGHT_BLURS = 3  # a slope is taken relative to the mean light over so many
DARKEST = 0.05  # of a stretch's brightest light; it keeps the noise in an opaque shadow from being a rim
FAINTEST_RIM = 0.3  # of the usual steepness
MASKED_BLURS = 2  # beyond a neighbour's circle
LEAST_DIAMETERS = 8
PARTNERS = (4, 7, 12)  # a diameter proposes an offset together with each that is so many further round
KNEE, OUTVOTED = 2.0, 4.0  # in deviations of a diameter
LEAST_SCATTER_PX = 0.01
SHARED_ERRORS = 1.5  # neighbouring stretches have much the same backdrop
REWEIGHTINGS, MOST_STEPS, SETTLED_BLURS = 3, 5, 0.1

STRETCHES = np.exp(1j * np.pi * np.arange(2 * DIAMETERS) / DIAMETERS)  # their directions, as x + iy
ALONG = np.c_[STRETCHES.real, STRETCHES.imag][:DIAMETERS]


class Rims(NamedTuple):
    """As in `Centres`."""

    xy: np.ndarray
    sigma: np.ndarray
    radius: np.ndarray


def sharpened_by_rims(
    centres: Centres, windows: np.ndarray, start: np.ndarray, radius: np.ndarray, neighbours: np.ndarray
) -> Centres:
    """`centres`, from `fit_centres` for the other arguments, with the rim's wherever that is better."""
    rough = np.flatnonzero((centres.sigma > GOOD_PX) & (radius >= LEAST_RADIUS_PX))
    probed, others = np.split(rough[np.argsort(-centres.sigma[rough], kind="stable")], [PROBED])
    start = np.where(np.isfinite(centres.sigma[:, None]), centres.xy, start)
    rims = Rims(start.copy(), np.full(len(start), np.inf), radius.copy())

    def fit(some: np.ndarray) -> None:
        if len(some):
            own = fit_rims(mended(windows[some]), start[some], radius[some], neighbours[some])
            rims.xy[some], rims.sigma[some], rims.radius[some] = own

    fit(probed)
    # Where noise limits the centres, rims are no better, and are not worth their time.
    fit(others[centres.sigma[others] > rims.sigma.min()])
    better = rims.sigma < np.minimum(centres.sigma, WORST_RADII * radius)
    return centres._replace(
        xy=np.where(better[:, None], rims.xy, centres.xy),
        sigma=np.where(better, rims.sigma, centres.sigma),
        radius=np.where(better, rims.radius, centres.radius),
    )


def fit_rims(windows: np.ndarray, start: np.ndarray, radius: np.ndarray, neighbours: np.ndarray) -> Rims:
    """The centre of the dark shadow in each window. The arguments are as for `fit_centres`, but mended."""
    blur = max(LEAST_BLUR_PX, BLUR_RADII * radius.max())
    smooth = gaussian_filter(windows, blur, truncate=3, mode="nearest", axes=(1, 2))
    inner, outer = np.multiply.outer(SEARCHED_RADII, radius)
    distances = np.linspace(inner, outer, ceil((outer - inner).max() / blur * STEPS_PER_BLUR), axis=1)
    count = ceil(np.pi * radius.max() / DIAMETERS / blur)
    rays = STRETCHES[:, None] * np.exp(1j * np.pi / DIAMETERS * (np.arange(count) - (count - 1) / 2) / count)

    found, active = Rims(start.copy(), *np.zeros((2, len(start)))), np.arange(len(start))
    for _ in range(MOST_STEPS):
        points = (found.xy[active] @ [1, 1j])[:, None, None, None]
        points = points + rays[..., None] * distances[active, None, None]
        light = np.array([_sampled(smooth[index], own) for index, own in zip(active, points, strict=True)])
        reach = _steepest(light.mean(axis=2), distances[active])
        reach[_is_masked(reach * STRETCHES, neighbours[active], MASKED_BLURS * blur)] = np.nan
        step, found.sigma[active], found.radius[active] = _step_to_the_middle(reach)
        found.xy[active] += step
        active = active[np.hypot(*step.T) > np.maximum(SETTLED_BLURS * blur, found.sigma[active])]
        if not len(active):
            break
    found.sigma[active] = np.inf
    return found


def _sampled(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    return map_coordinates(image, [points.imag, points.real], order=1, cval=np.nan)


def _steepest(light: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(n, stretches): where the `light` (n, stretches, distances) rises most steeply. NaN is no rim."""
    sums, shares = (
        gaussian_filter1d(values, LIGHT_BLURS * STEPS_PER_BLUR, mode="nearest", truncate=2)
        for values in (np.nan_to_num(light), np.isfinite(light).astype(light.dtype))
    )
    around = np.abs(sums / (shares + 1e-9))
    steepness = np.gradient(light, axis=2) / (around + DARKEST * around.max(axis=2, keepdims=True) + 1e-9)

    peak = np.argmax(np.nan_to_num(steepness, nan=-np.inf)[..., 1:-1], axis=2) + 1
    before, top, after = np.moveaxis(np.take_along_axis(steepness, peak[..., None] + [-1, 0, 1], 2), 2, 0)
    usual = np.median(np.nan_to_num(top), axis=1, keepdims=True)
    is_rim = top > np.maximum.reduce([before, after, np.broadcast_to(FAINTEST_RIM * usual, top.shape)])
    vertex = peak + (after - before) / np.where(is_rim, 4 * top - 2 * before - 2 * after, np.nan)
    return distances[:, :1] + vertex * np.diff(distances[:, :2])


def _is_masked(points: np.ndarray, neighbours: np.ndarray, margin: float) -> np.ndarray:
    x, y, radius = np.moveaxis(neighbours, 2, 0)[:, :, None]
    return (np.abs(points[..., None] - (x + 1j * y)) < radius + margin).any(axis=2)


def _step_to_the_middle(reach: np.ndarray) -> Rims:
    """The offset that most diameters agree on. Each shows the part that lies along it."""
    one_end, other_end = np.split(reach, 2, axis=1)
    offsets, halves = (one_end - other_end) / 2, (one_end + other_end) / 2
    step = _most_agreed(offsets)
    for _ in range(REWEIGHTINGS):
        misses = np.nan_to_num(np.abs(offsets - step @ ALONG.T), nan=np.inf)
        scatter = DEVIATIONS_PER_MEDIAN * typical(misses.T, np.isfinite(misses.T)) + LEAST_SCATTER_PX
        scores = misses / np.nan_to_num(scatter, nan=1, posinf=1)[:, None]
        weights = cauchy_weights(scores**2, KNEE**2) * (scores < OUTVOTED)
        inverse = np.linalg.inv(ALONG.T * weights[:, None] @ ALONG + 1e-9 * np.eye(2))
        step = np.vecdot(inverse, (weights * np.nan_to_num(offsets) @ ALONG)[:, None])
    sigma = SHARED_ERRORS * scatter * np.sqrt(np.trace(inverse, axis1=1, axis2=2) / 2)
    radius = np.sqrt(np.vecdot(weights, np.nan_to_num(halves**2)) / (weights.sum(axis=1) + 1e-9))
    return Rims(step, np.where(np.count_nonzero(weights, axis=1) >= LEAST_DIAMETERS, sigma, np.inf), radius)


def _most_agreed(offsets: np.ndarray) -> np.ndarray:
    """(n, 2): of the offsets that two diameters propose, the one that leaves the least median miss."""
    pairs = np.array([(one, (one + apart) % DIAMETERS) for apart in PARTNERS for one in range(DIAMETERS)])
    proposed = np.vecdot(np.linalg.inv(ALONG[pairs]), offsets[:, pairs][:, :, None])
    misses = np.abs(proposed @ ALONG.T - offsets[:, None]).reshape(-1, DIAMETERS).T
    medians = np.nan_to_num(typical(misses, np.isfinite(misses)), nan=np.inf).reshape(len(offsets), -1)
    return np.nan_to_num(proposed[np.arange(len(offsets)), medians.argmin(axis=1)])
