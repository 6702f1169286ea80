"""Markers are measured again where that may help: on orbits that fit better, or in wider circles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.detection.grid import Grid
from projcal.fitting.descent import descend
from projcal.quantiles import typical
from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.forecast import Measurements, measure_forecast
from projcal.tracking.linking.links import repeats
from projcal.tracking.linking.orbits import Orbits
from projcal.tracking.orbiters import Orbiters
from projcal.tracking.own_positions import PositionFit
from projcal.tracking.sweep import LOST_SHARE, Sweep
from projcal.tracking.table import sighted

FOLLOWED_SHARE = 0.9  # of the views in which a marker had to show; with fewer, its orbit is in question
MOST_REFITS, REFITTED_VIEWS = 3, 100
NARROWING = (1.0, 0.5, 0.25)  # of the rough spots' scatter: misses beyond count less and less
FIT_STEPS = 10
PAIR_ELONGATION = 1.2  # a longer spot may be two beads
# About one bead of a pair, a shadow is more lopsided than this, and so many times as in its better views.
ONE_BEAD_ASYMMETRY, ONE_BEAD_RATIO = 0.1, 3.0
WIDER = 1.5  # times its radius, which then holds both
CLEARLY_SHARPER = 2.0  # a ratio of two centres' deviations
SHARP_VIEWS = 0.25  # the quantile of its deviations that shows what a marker can reach
JUMP = 1.0  # times the scatter: a step that is odd by less hides no marker
NEAR_SKIRTS, MASK_TOLERANCE = 3.0, 0.5  # in skirts of a shadow


def on_better_orbits(reader: Reader, sweep: Sweep) -> Sweep:
    """An orbit through rough spots strays from its marker, which is then missed, or masked in a false place.

    Through the exact centres it strays less.
    """
    for _ in range(MOST_REFITS):
        due = sweep.due & sweep.sightings.any(axis=1, keepdims=True)
        is_followed = (sweep.sightings & due).sum(axis=0) >= FOLLOWED_SHARE * due.sum(axis=0)
        badly_masked = _badly_masked(sweep)
        if is_followed.all() and not badly_masked.any() and not (sweep.share_shown < LOST_SHARE / 2).any():
            break
        orbiters, kept, positions = _refitted(sweep)
        forecast = orbiters.forecast(sweep.forecast.views, positions, sweep.shape)
        seen = sweep.seen.select(kept)
        was_found = sighted(orbiters, forecast, seen)
        wanted = forecast.wanted & (~was_found | badly_masked[:, kept])
        again = measure_forecast(reader, sweep.markers.exposure, replace(forecast, wanted=wanted))
        is_better = sighted(orbiters, forecast, again) & ~(was_found & (seen.sigma < again.sigma))
        seen = again.where(is_better | ~was_found, seen)
        markers = replace(sweep.markers, orbiters=orbiters)
        other = replace(sweep, markers=markers, positions=positions, forecast=forecast, seen=seen)
        if _worth(other) <= _worth(sweep):
            break
        sweep = other
    return sweep


def in_wider_circles(reader: Reader, sweep: Sweep) -> Sweep:
    """Two beads that pass for one spot outgrow their circle in some views, and the centre leaps to either."""
    forecast, seen, orbiters = sweep.forecast, sweep.seen, sweep.markers.orbiters
    is_unsure = seen.sigma > CLEARLY_SHARPER * typical(seen.sigma, sweep.sightings, SHARP_VIEWS)
    is_unsure &= sweep.sightings & (orbiters.elongation > PAIR_ELONGATION)
    has_leapt = sweep.sightings & _is_on_one_bead(sweep, seen)
    if not (wanted := is_unsure | has_leapt).any():
        return sweep
    again = measure_forecast(reader, sweep.markers.exposure, replace(forecast, wanted=wanted, margin=WIDER))
    is_sharper = sighted(orbiters, forecast, again) & (CLEARLY_SHARPER * again.sigma < seen.sigma)
    is_whole = has_leapt & np.isfinite(again.sigma) & ~_is_on_one_bead(sweep, again)
    return replace(sweep, seen=again.where(is_sharper | is_whole, seen))


def without_single_beads(sweep: Sweep) -> Sweep:
    """A centre that has leapt to one bead of a pair would lead the pair's orbit astray."""
    sigma = np.where(_is_on_one_bead(sweep, sweep.seen), np.inf, sweep.seen.sigma)
    return replace(sweep, seen=sweep.seen._replace(sigma=sigma))


def _is_on_one_bead(sweep: Sweep, seen: Measurements) -> np.ndarray:
    """(views, markers), judged by the better views of the `sweep`."""
    usual = typical(sweep.seen.asymmetry, sweep.sightings, SHARP_VIEWS)
    is_lopsided = seen.asymmetry > np.maximum(ONE_BEAD_ASYMMETRY, ONE_BEAD_RATIO * usual)
    return is_lopsided & (sweep.markers.orbiters.elongation > PAIR_ELONGATION)


def _badly_masked(sweep: Sweep) -> np.ndarray:
    """(views, markers): whether a neighbour is in reach, and the forecast has put the two wrongly apart."""
    forecast = sweep.forecast
    misses = np.where(sweep.sightings[..., None], sweep.seen.xy - forecast.xy, np.nan)
    skirt = np.array([Grid(radius).skirt for radius in sweep.markers.orbiters.radius])
    badly = np.zeros_like(sweep.sightings)
    for marker, own in enumerate(skirt):
        gap = np.linalg.norm(forecast.xy - forecast.xy[:, [marker]], axis=2) - forecast.radius
        is_near = gap < forecast.radius[:, [marker]] + NEAR_SKIRTS * own
        is_off = np.linalg.norm(misses - misses[:, [marker]], axis=2) > MASK_TOLERANCE * own
        badly[:, marker] = (is_near & is_off).any(axis=1)
    return badly


def _worth(sweep: Sweep) -> float:
    """It grows with the number of sightings, and with their precision."""
    return float(np.log1p(sweep.forecast.radius / sweep.seen.sigma)[sweep.sightings].sum())


def _refitted(sweep: Sweep) -> tuple[Orbiters, np.ndarray, np.ndarray]:
    """The markers on the orbits through their sightings, which of them are kept, and the views' positions.

    Two markers may prove to be one.
    """
    orbiters, views, positions = sweep.markers.orbiters, sweep.forecast.views, sweep.positions.copy()
    xy = np.where(sweep.sightings[..., None], sweep.seen.xy, np.nan)
    rows = spread(np.arange(len(views)), REFITTED_VIEWS)
    uneven = _with_own_positions(sweep, orbiters.orbits, positions[views[rows]], xy, rows)
    if sweep.is_uneven or np.abs(uneven.odd_steps).max() > JUMP / NARROWING[-1]:
        moved = np.interp(views, views[rows], uneven.positions - positions[views[rows]])
        orbits, every = uneven.orbits, np.arange(len(views))
        positions[views] = _with_own_positions(sweep, orbits, positions[views] + moved, xy, every).positions
    else:
        orbits = orbiters.orbits
        for share in NARROWING:
            orbits = orbits.fitted(positions[views[rows]], xy[rows], share * orbiters.scatter)
    twice = repeats(positions[views], orbits, orbiters.radius)
    return replace(orbiters, orbits=orbits).without(twice, "the same as another marker"), ~twice, positions


def _with_own_positions(
    sweep: Sweep, orbits: Orbits, positions: np.ndarray, xy: np.ndarray, rows: np.ndarray
) -> PositionFit:
    """From these `positions` of the `rows`. With many rows the orbits are held, which saves time."""
    steps = np.diff(sweep.markers.expected_positions[sweep.forecast.views[rows]])
    usual_px = np.median(orbits.sweep()) or orbits.sweep().max()  # most markers may stand on the axis
    speed, scatter = abs(orbits.rate) * float(usual_px), sweep.markers.orbiters.scatter
    fit = PositionFit(orbits, positions, xy[rows], scatter, steps, speed, len(rows) > REFITTED_VIEWS)
    for share in NARROWING:
        fit = descend(replace(fit, scale=share * scatter), steps=FIT_STEPS, cautious=True)
    return fit
