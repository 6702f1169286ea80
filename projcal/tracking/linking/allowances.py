"""Where an even turn leaves spots over: a steady travel, or an angle of its own for each view."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import xlogy

from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates
from projcal.tracking.linking.fragments import STRONG_SHARE
from projcal.tracking.linking.links import FREE_SIGHTINGS, MIN_SPOTS, Links, settle
from projcal.tracking.linking.retiming import WITNESSES, is_aliased, retimed
from projcal.tracking.linking.voting import elect

HALF_AN_ORBIT = 0.6  # share of its views; a drift splits a marker into orbits with fewer spots
SHARP_RADII = 1.5 * ROUGH_ERROR
TRAVEL_COST = 5  # in spots
RETIMINGS = 3
FAINTEST_SHARE = 0.4  # of a marker's usual contrast


def with_allowances(spots: Candidates, links: Links) -> Links:
    """`links`, with each further freedom of the motion that the spots prove."""
    by_halves = (partial(_with_angles_by_half, half=half) for half in (0, 1))
    allowances: list[Callable[[Candidates, Links], Links | None]] = [
        _with_travel,
        _with_own_angles,
        *by_halves,
    ]
    for allowance in allowances:
        if _leaves_nothing(spots, clear := strong(links)):
            break
        richer = allowance(spots.at(links.positions), clear)
        if richer and _evidence(spots, richer) > _evidence(spots, clear.select(_seen_together(clear))):
            richer = elect(spots.at(richer.positions), richer)
            if richer and not is_aliased(richer.orbits, richer.radius, spots.positions, richer.positions):
                links = max(links, richer, key=partial(_evidence, spots))
    return links


def strong(links: Links) -> Links:
    """Without the lumps of a sample, whose spots come and go."""
    return links.select(links.contrast >= STRONG_SHARE * np.sort(links.contrast)[-2:].min())


def is_sharp(links: Links) -> bool:
    """Whether the spots are as near to the orbits as rough centres can be."""
    return bool(np.median(links.scatter / links.radius) < SHARP_RADII)


def _leaves_nothing(spots: Candidates, links: Links) -> bool:
    """Whether the orbits are sharp, and have their spots in every view."""
    xy, magnification = links.orbits.predict(links.positions)
    due, met = spots.in_view(xy, links.radius * magnification).sum(axis=1), (links.members >= 0).sum(axis=1)
    return bool(is_sharp(links) and (2 * met >= due).all() and (links.shares(spots) > HALF_AN_ORBIT).all())


def _evidence(spots: Candidates, links: Links) -> float:
    """The logarithm of how much likelier the spots are on these orbits than by chance, less the unknowns."""
    per_spot = np.log(spots.area_per_spot / (2 * np.pi * links.scatter**2)) - 1
    unknowns = np.count_nonzero(links.positions != spots.positions) + TRAVEL_COST * (
        links.orbits.travel is not None
    )
    shares = links.shares(spots).clip(max=1)
    misses = links.counts * np.log(shares) + xlogy(links.counts * (1 / shares - 1), 1 - shares)
    return float((links.counts - FREE_SIGHTINGS - 1) @ per_spot + misses.sum() - unknowns * per_spot.mean())


def _seen_together(links: Links) -> np.ndarray:
    """(markers,): the orbits that share their views with the fullest of the wide ones.

    The others may be the same markers again, in the part of the scan that these orbits miss.
    """
    is_seen, sweep = links.members >= 0, links.orbits.sweep()
    fullest = np.argmax(links.counts * (sweep > sweep.max() / 2))
    return 2 * is_seen[is_seen[:, fullest]].sum(axis=0) > links.counts


def _with_travel(spots: Candidates, links: Links) -> Links | None:
    """For a drift."""
    if links.orbits.travel is not None:
        return None
    links = links.select(_seen_together(links))
    return settle(spots, replace(links.orbits, travel=np.zeros(3)), links.members)


def _with_own_angles(spots: Candidates, links: Links) -> Links | None:
    """For frames that were lost or repeated, and a stage that turns unevenly."""
    return _retimed(spots, links.select(_seen_together(links)))


def _with_angles_by_half(spots: Candidates, links: Links, half: int) -> Links | None:
    """Across a jump in the angles, orbits settle on a false rate. One half of the scan may have no jump."""
    in_half = (np.arange(len(spots.frames)) >= len(spots.frames) / 2) == half
    part = links._replace(members=np.where(in_half[:, None], links.members, -1))
    if (enough := part.counts >= MIN_SPOTS).sum() < WITNESSES:
        return None
    part = part.select(enough)
    part = part.select(_seen_together(part))
    orbits = part.orbits.fitted(spots.positions, spots.places(part.members), part.scatter)
    return _retimed(spots, part._replace(orbits=orbits))


def _retimed(spots: Candidates, links: Links) -> Links | None:
    orbits, radius, scatter = links.orbits, links.radius, links.scatter
    alike = spots.contrast > FAINTEST_SHARE * links.contrast.min()
    by_view = [spots.xy[alike & (spots.view == view)] for view in range(len(spots.frames))]
    for _ in range(RETIMINGS):
        found = retimed(orbits, np.maximum(radius, 2 * scatter), by_view, spots.positions, spots.shape)
        if np.isnan(found).all():
            return None
        moved_px = np.nanmax(np.abs((found - spots.positions) * orbits.rate)) * orbits.sweep().max()
        if moved_px < radius.min() / 2 and orbits is not links.orbits:
            break
        spots = spots.at(np.where(np.isfinite(found), found, spots.positions))
        members = spots.on_orbits(orbits, radius, np.maximum(radius / GATE, scatter))
        if ((members >= 0).sum(axis=0) <= FREE_SIGHTINGS).any():
            return None
        orbits = orbits.fitted(spots.positions, spots.places(members), scatter)
    return settle(spots, orbits, members)
