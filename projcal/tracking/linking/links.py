"""Orbits with the spots that lie on them, and how the two are fitted to each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.fitting.robust import MEDIAN_PLANE_MISS
from projcal.quantiles import typical
from projcal.sampling import spread
from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates
from projcal.tracking.linking.orbits import Orbits

FREE_SIGHTINGS = 2  # any two fit an orbit
MIN_SPOTS = FREE_SIGHTINGS + 3  # three more do not by chance
MIN_SHARE = 0.4  # of the views in which a marker should show
COMPARED_VIEWS, SAME_ORBIT_RADII = 7, 1.0  # two solid markers stand two radii apart in some view
SETTLING_ROUNDS = 3
KNEE_SCATTERS = 2  # spots further from their orbit count less and less in its fit
SHAKE_RADII = 2  # a scanner's motion is looked for this far from the orbits
SHAKE_QUANTILE = 0.95  # the gates hold the markers in this share of the views
MAX_SCATTER_RATIO = 2  # over the usual one; a wider gate would let a false orbit feed on strays


class Links(NamedTuple):
    orbits: Orbits
    members: np.ndarray  # (views, markers): the spot on each orbit, or -1
    radius: np.ndarray  # (markers,), as it would be on the axis
    contrast: np.ndarray  # (markers,)
    scatter: np.ndarray  # (markers,): deviation of the spots from the orbit, in pixels
    positions: np.ndarray  # (views,): where in the motion the views were found to be

    @property
    def counts(self) -> np.ndarray:
        """(markers,): the number of spots on each orbit."""
        return (self.members >= 0).sum(axis=0)

    def select(self, markers: np.ndarray) -> Links:
        own = self.radius[markers], self.contrast[markers], self.scatter[markers]
        return Links(self.orbits.select(markers), self.members[:, markers], *own, self.positions)

    def shares(self, spots: Candidates) -> np.ndarray:
        """(markers,): the share of the views that should show each in which it has a spot."""
        xy, magnification = self.orbits.predict(self.positions)
        return self.counts / (spots.in_view(xy, self.radius * magnification).sum(axis=0) + 1)


def settle(spots: Candidates, orbits: Orbits, members: np.ndarray) -> Links | None:
    """Fit all orbits together, hand the spots out afresh, and drop the orbits left without."""
    for _ in range(SETTLING_ROUNDS):
        links = _links_of(spots, orbits, members)
        orbits = orbits.fitted(spots.positions, spots.places(members), KNEE_SCATTERS * links.scatter)
        if (repeated := repeats(spots.positions, orbits, links.radius)).any():
            orbits, members = orbits.select(~repeated), members[:, ~repeated]
        links = _links_of(spots, orbits, members)
        found = spots.on_orbits(orbits, links.radius, links.scatter)
        xy, magnification = orbits.predict(spots.positions)
        kept = supported(spots, found, xy, links.radius * magnification)
        if not kept.any():
            return None
        if np.array_equal(found, members) and kept.all():
            return links
        orbits, members = orbits.select(kept), found[:, kept]
    return _links_of(spots, orbits, members)


def repeats(positions: np.ndarray, orbits: Orbits, radius: np.ndarray) -> np.ndarray:
    """(markers,): whether an orbit has become the same as an earlier one. Each began as a part of it."""
    xy, _ = orbits.predict(spread(positions, COMPARED_VIEWS))
    apart = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3).max(axis=0)
    return np.tril(apart < SAME_ORBIT_RADII * radius, -1).any(axis=1)


def supported(spots: Candidates, found: np.ndarray, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """(markers,): whether the spots `found` (views, markers) near `xy` are too many to be chance."""
    chances, count = spots.in_view(xy, radius).sum(axis=0), (found >= 0).sum(axis=0)
    often = count >= np.maximum(MIN_SHARE * chances, MIN_SPOTS)
    # A marker that barely enters the frame is believed if it shows every time that it can.
    always = (count >= chances) & (count > FREE_SIGHTINGS)
    return often | always


def _links_of(spots: Candidates, orbits: Orbits, members: np.ndarray) -> Links:
    xy, magnification = orbits.predict(spots.positions)
    seen = members >= 0
    radius, count = typical(spots.radius[members] / magnification, seen), seen.sum(axis=0)
    miss = typical(np.linalg.norm(spots.xy[members] - xy, axis=2), seen)
    scatter = miss / MEDIAN_PLANE_MISS * np.sqrt(count / (count - FREE_SIGHTINGS))
    # One deviation of the gate is left for the spot's own error.
    scatter = np.maximum(scatter, _shake(spots, xy, radius * magnification) / (GATE - 1))
    scatter = np.minimum(scatter, MAX_SCATTER_RATIO * np.median(scatter))
    scatter = np.maximum(scatter, ROUGH_ERROR * radius)
    return Links(orbits, members, radius, typical(spots.contrast[members], seen), scatter, spots.positions)


def _shake(spots: Candidates, xy: np.ndarray, radius: np.ndarray) -> float:
    """How far a scanner that moves takes all markers off their places `xy` at once, in its worse views."""
    near = spots.nearest(xy, radius, SHAKE_RADII * radius)
    off, seen = np.linalg.norm(spots.xy[near] - xy, axis=2), near >= 0
    by_view = typical(off.T, seen.T)[seen.sum(axis=1) > 1]
    return float(np.quantile(by_view, SHAKE_QUANTILE)) if len(by_view) else 0.0
