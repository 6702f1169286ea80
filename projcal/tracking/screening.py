"""A trial in a few views tells which of the things that orbit are markers, and how large they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.detection.grid import Grid
from projcal.detection.windows import overlaps
from projcal.exposure import Exposure
from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.forecast import Measurements, measure
from projcal.tracking.orbiters import Orbiters, dense_enough, second_least

TRIAL_VIEWS = 8  # per marker
TRIAL_MARGIN = 1.45  # a rough radius is off by less than this factor, even for a long grain
MAX_ELONGATION = 3.5  # beyond it, a screw or a wire
# A dense grain may be lopsided; a faint spot that is so beyond its noise is a corner of something else.
ASYMMETRY_PER_CONTRAST = 0.2
MAX_SIGMA_RADII = 0.2  # a centre that is vaguer than this belongs to no compact thing
MIN_CONTRAST = 0.06  # in attenuation; a ripple of the holder reaches nearly this
VAGUE_RATIO, VAGUE_PX = 3, 0.15
SHARP_PX = 0.05
LOPSIDED_RATIO = 3
PLAIN_ASYMMETRY = 0.03  # a ball in front of a busy sample stays below this


def try_markers(
    reader: Reader, exposure: Exposure, markers: Orbiters, views: np.ndarray, positions: np.ndarray
) -> Orbiters:
    """Measure each would-be marker in a few of `views`; keep the true ones, with their real size."""
    markers = _join_touching(markers, positions[views])
    markers = markers.select(_distinct(markers, positions[views]))
    forecast = markers.forecast(views, positions, reader.scan.shape)
    margin = forecast.radius[..., None]
    whole = ((forecast.xy > margin) & (forecast.xy < np.array(reader.scan.shape[::-1]) - margin)).all(axis=2)
    alone = whole & ~overlaps(forecast.xy, forecast.radius)
    wanted = np.zeros_like(whole)
    for marker in range(len(markers)):
        chances = np.flatnonzero(alone[:, marker] if alone[:, marker].sum() >= 3 else whole[:, marker])
        wanted[spread(chances, TRIAL_VIEWS), marker] = True
    trial = replace(forecast, wanted=wanted, margin=TRIAL_MARGIN)
    seen = measure(reader, exposure, trial, trial=True)
    found = seen.found(forecast, leeway=0.5) & np.isfinite(seen.outline[..., 0])
    shown = found.sum(axis=0) >= np.maximum(0.5 * wanted.sum(axis=0), 2)
    if not shown.any():
        return markers.select(shown)
    seen = seen.select(shown)
    found, magnification = found[:, shown], (forecast.radius / markers.radius)[:, shown]
    markers = _sharpened(markers.select(shown), positions[views], np.where(found[..., None], seen.xy, np.nan))
    return _judge(markers, seen, found, magnification)


def _sharpened(markers: Orbiters, positions: np.ndarray, xy: np.ndarray) -> Orbiters:
    """Orbits through the trial's exact centres, which halve the later fits, if those agree with them."""
    orbits = markers.orbits.fitted(positions, xy, markers.scatter)
    miss = np.linalg.norm(orbits.predict(positions)[0] - xy, axis=2)
    complete = (np.isfinite(miss).sum(axis=0) >= TRIAL_VIEWS - 2).all()
    return replace(markers, orbits=orbits) if complete and np.nanmax(miss) < SHARP_PX else markers


def _judge(markers: Orbiters, seen: Measurements, found: np.ndarray, magnification: np.ndarray) -> Orbiters:
    def typical(values: np.ndarray, quantile: float = 0.5) -> np.ndarray:
        return np.array([np.quantile(own[ok], quantile) for own, ok in zip(values.T, found.T, strict=True)])

    long, short = seen.outline[..., 0], seen.outline[..., 1]
    radius = np.minimum(typical(long / magnification, 0.9), 1.4 * typical(long / magnification))
    contrast = -np.log(1 - typical(seen.contrast).clip(1e-3, 0.97))
    asymmetry, noise = typical(seen.asymmetry), typical(seen.noise)
    marker_like = (
        (typical(long / short) < MAX_ELONGATION)
        & (asymmetry < ASYMMETRY_PER_CONTRAST * markers.contrast.clip(0.25, 1) + 1.5 * noise)
        & (typical(seen.sigma) < MAX_SIGMA_RADII * radius)
        & (contrast > MIN_CONTRAST)
    )
    markers = replace(markers, radius=radius, contrast=contrast, elongation=typical(long / short, 0.75))
    markers = markers.select(marker_like)
    asymmetry, noise, sigma = asymmetry[marker_like], noise[marker_like], typical(seen.sigma)[marker_like]
    # The head of a screw passes for a grain, but not beside two markers that are far more regular.
    regular = asymmetry < np.maximum(LOPSIDED_RATIO * second_least(asymmetry), PLAIN_ASYMMETRY + noise)
    # Nor does a grain of the sample, if it is both fainter and vaguer than they are.
    vague = sigma > np.maximum(VAGUE_RATIO * second_least(sigma / markers.radius) * markers.radius, VAGUE_PX)
    faint = markers.contrast < markers.contrast[regular].max(initial=0) / 3
    markers = markers.select(regular & ~(vague & faint))
    markers = markers.select(dense_enough(markers.radius, markers.contrast, faintest=0.25))
    # Motion cannot tell dirt from a marker on the axis, so that one must resemble the others.
    moving = markers.select(~markers.resting)
    alike = markers.radius > moving.radius.min(initial=np.inf) / 3
    return markers.select(alike & (markers.contrast > moving.contrast.min(initial=np.inf) / 2))


def _distinct(markers: Orbiters, positions: np.ndarray) -> np.ndarray:
    """False for an orbit that mostly lies inside a stronger one's shadow."""
    xy, _ = markers.orbits.predict(positions)
    apart = np.median(np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3), axis=0)
    rank = np.argsort(np.argsort(markers.contrast, kind="stable"))
    return ~((apart < 0.7 * (markers.radius[:, None] + markers.radius)) & (rank[:, None] < rank)).any(axis=1)


def _join_touching(markers: Orbiters, positions: np.ndarray) -> Orbiters:
    """Two markers too close to be measured apart in most views become one, which is symmetric as a pair."""
    xy, magnification = markers.orbits.predict(positions)
    apart = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3) / magnification[..., None]
    radius, skirt = markers.radius, np.array([Grid(radius).skirt for radius in markers.radius])
    close = np.quantile(apart, 0.7, axis=0) < radius + (skirt + 0.6 * radius)[:, None]
    close = (close | close.T) & (np.abs(np.log(markers.contrast[:, None] / markers.contrast)) < 0.5)
    np.fill_diagonal(close, False)
    # In a row of touching beads each has two such partners, and none stands out as a pair.
    single = close.sum(axis=1) == 1
    first, second = np.nonzero(np.triu(close) & single & single[:, None])
    markers = markers.select(np.arange(len(markers)))
    for values in (markers.orbits.amplitudes, markers.orbits.hubs):
        values[first] = (values[first] + values[second]) / 2
    markers.radius[first] = (radius[first] + radius[second] + apart.max(axis=0)[first, second]) / 2.4
    return markers.select(np.delete(np.arange(len(markers)), second))
