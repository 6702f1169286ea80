"""Orbits through the exact centres, on which the markers are measured again where that may help."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.detection.grid import Grid
from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.forecast import measure_forecast
from projcal.tracking.linking.links import repeats
from projcal.tracking.linking.retiming import nearest_positions
from projcal.tracking.orbiters import Orbiters
from projcal.tracking.sweep import Sweep
from projcal.tracking.table import sighted

FOLLOWED_SHARE = 0.9  # of the views in which a marker had to show; with fewer, its orbit is in question
MOST_REFITS, REFITTED_VIEWS = 3, 100
NARROWING = (1.0, 0.5, 0.25)  # of the rough spots' scatter: misses beyond count less and less
NEAR_SKIRTS, MASK_TOLERANCE = 3.0, 0.5  # in skirts of a shadow


def on_better_orbits(reader: Reader, sweep: Sweep) -> Sweep:
    """An orbit through rough spots strays from its marker, which is then missed, or masked in a false place.

    Through the exact centres it strays less.
    """
    for _ in range(MOST_REFITS):
        due = sweep.due & sweep.sightings.any(axis=1, keepdims=True)
        is_followed = (sweep.sightings & due).sum(axis=0) >= FOLLOWED_SHARE * due.sum(axis=0)
        if is_followed.all() and not _badly_masked(sweep).any():
            break
        orbiters, kept, positions = _refitted(sweep)
        forecast = orbiters.forecast(sweep.forecast.views, positions, sweep.shape)
        seen = sweep.seen.select(kept)
        was_found = sighted(orbiters, forecast, seen)
        wanted = forecast.wanted & (~was_found | _badly_masked(sweep)[:, kept])
        again = measure_forecast(reader, sweep.markers.exposure, replace(forecast, wanted=wanted))
        is_better = sighted(orbiters, forecast, again) & ~(was_found & (seen.sigma < again.sigma))
        seen = again.where(is_better | ~was_found, seen)
        markers = replace(sweep.markers, orbiters=orbiters)
        other = replace(sweep, markers=markers, positions=positions, forecast=forecast, seen=seen)
        if _worth(other) <= _worth(sweep):
            break
        sweep = other
    return sweep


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

    Two markers may prove to be one. Steps that are known to be uneven are fitted too.
    """
    orbiters, views, positions = sweep.markers.orbiters, sweep.forecast.views, sweep.positions.copy()
    xy, orbits = np.where(sweep.sightings[..., None], sweep.seen.xy, np.nan), orbiters.orbits
    rows = spread(np.arange(len(views)), REFITTED_VIEWS)
    for share in NARROWING:
        if sweep.is_uneven:
            positions[views] = nearest_positions(orbits, positions[views], xy, orbiters.scatter)
        orbits = orbits.fitted(positions[views[rows]], xy[rows], share * orbiters.scatter)
    twice = repeats(positions[views], orbits, orbiters.radius)
    return replace(orbiters, orbits=orbits).without(twice, "the same as another marker"), ~twice, positions
