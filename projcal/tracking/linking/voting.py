"""Spots become markers: one orbit from a short run, then all others by their votes."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, SIZE_RATIO, Candidates
from projcal.tracking.linking.fragments import RUN_LENGTH, SHORT_RUN_LENGTH, likely_runs
from projcal.tracking.linking.orbits import Orbits
from projcal.tracking.linking.seed import Seed, grow_seed

MAX_RUNS = 150  # runs tried as seeds before giving up
FEW_VIEWS = 24  # with no more, a marker that leaves the frame shows in too few in a row for a full run
MAX_SEEDS = 8  # seeds compared when none explains most of the spots
CONVINCING = 0.6  # share of the strong spots that ends the search
MIN_SIGHTINGS = 5  # any two fit an orbit; three more do not by chance
MIN_SHARE = 0.4  # of the views in which a marker should show
SETTLED_SHARE = 0.75
MAX_ROUNDS = 6
MAX_ORBITS = 100  # more markers than this add nothing but time
VOTERS_PER_VIEW = 40


class Links(NamedTuple):
    orbits: Orbits
    members: np.ndarray  # (views, markers): the spot on each orbit, or -1
    radius: np.ndarray  # (markers,), as it would be on the axis
    contrast: np.ndarray  # (markers,)
    scatter: np.ndarray  # (markers,): deviation of the spots from the orbit, in pixels

    def select(self, markers: np.ndarray) -> Links:
        orbits, members, *own = self
        return Links(orbits.select(markers), members[:, markers], *(values[markers] for values in own))


def find_links(spots: Candidates) -> Links | None:
    """The orbits that explain most of the spots, or None if no spot follows any."""
    if len(np.unique(spots.view)) <= RUN_LENGTH:
        return None
    links = _best_links(spots, RUN_LENGTH)
    if (links is None or len(links.orbits) < 2) and len(spots.frames) <= FEW_VIEWS:
        links = _best_links(spots, SHORT_RUN_LENGTH) or links
    return links


def _best_links(spots: Candidates, run_length: int) -> Links | None:
    best, best_score, seeds = None, 0.0, 0
    worth = np.minimum(spots.contrast / np.quantile(spots.contrast, 0.95), 1) ** 2
    for run in islice(likely_runs(spots, run_length), MAX_RUNS):
        seed = grow_seed(spots, run)
        if seed is None or (links := _gather(spots, seed)) is None:
            continue
        # A loose orbit collects spots by chance, so a spot counts for less the more it scatters.
        sharpness = np.minimum(1, 0.2 * links.radius / links.scatter) ** 0.25
        score = (worth[links.members] * (links.members >= 0) * sharpness).sum() / worth.sum()
        # Among clutter no seed explains most spots, but two that agree have found all there is.
        agreed = best is not None and np.isclose(links.orbits.rate, best.orbits.rate, rtol=1e-3)
        if score > best_score:
            best, best_score = links, score
        seeds += 1
        # A false rate can collect most spots too, on orbits that each fit one pass through the frame.
        convincing = score > CONVINCING and np.median(_shares(spots, links)) > SETTLED_SHARE
        if convincing or (agreed and len(links.orbits) > 1) or seeds == MAX_SEEDS:
            break
    return best


def _gather(spots: Candidates, seed: Seed) -> Links | None:
    """The seed's orbit and every other that shares its motion."""
    members = np.full((len(spots.frames), 1), -1)
    members[spots.view[seed.members], 0] = seed.members
    links = settle(spots, seed.orbits, members)
    for _ in range(MAX_ROUNDS):
        if links is None:
            return None
        # A motion fitted to a short arc splits a marker that leaves and returns into two. Each round
        # sharpens the motion, so the orbits that miss many views stand for election again.
        share = _shares(spots, links)
        orbits, members = _vote(spots, links.select(share >= min(SETTLED_SHARE, share.max())))
        if {tuple(own) for own in members.T} == {tuple(own) for own in links.members.T}:
            break
        before, links = links, settle(spots, orbits, members)
        if links is not None and _surplus(links) <= _surplus(before):
            return before
    return links


def _shares(spots: Candidates, links: Links) -> np.ndarray:
    """(markers,): the share of the views that should show each in which it has a spot."""
    xy, magnification = links.orbits.predict(spots.positions)
    return (links.members >= 0).sum(axis=0) / (spots.in_view(xy, links.radius * magnification).sum(0) + 1)


def _surplus(links: Links) -> int:
    """The spots on the orbits, less those that any orbit would collect."""
    return int((links.members >= 0).sum() - 3 * len(links.orbits))


def settle(spots: Candidates, orbits: Orbits, members: np.ndarray) -> Links | None:
    """Fit all orbits together, hand the spots out afresh, and drop the orbits left without."""
    for _ in range(3):
        links = _describe(spots, orbits, members)
        orbits = orbits.fitted(spots.positions, spots.places(members), 2 * links.scatter)
        links = _describe(spots, orbits, members)
        found = spots.on_orbits(orbits, links.radius, links.scatter)
        xy, magnification = orbits.predict(spots.positions)
        kept = _supported(spots, found, xy, links.radius * magnification)
        if not kept.any():
            return None
        unchanged = np.array_equal(found, members)
        orbits, members = orbits.select(kept), found[:, kept]
        if unchanged:
            break
    return _describe(spots, orbits, members)


def _describe(spots: Candidates, orbits: Orbits, members: np.ndarray) -> Links:
    xy, magnification = orbits.predict(spots.positions)
    miss = np.linalg.norm(spots.places(members) - xy, axis=2)
    seen = members >= 0

    def typical(values: np.ndarray) -> np.ndarray:
        return np.array([np.median(own[used]) for own, used in zip(values.T, seen.T, strict=True)])

    radius = typical(spots.radius[members] / magnification)
    # The median of a distance in the plane is 1.18 deviations; the fit itself takes two sightings' worth.
    scatter = typical(miss) / 1.18 * np.sqrt(seen.sum(axis=0) / (seen.sum(axis=0) - 2))
    # A scanner that moves takes all markers off their orbits at once, beyond the gate that chose `members`.
    wide = spots.nearest(xy, radius * magnification, 2 * radius * magnification)
    off = np.linalg.norm(spots.places(wide) - xy, axis=2)
    shared = [np.median(view[np.isfinite(view)]) for view in off if np.isfinite(view).sum() > 1]
    scatter = np.maximum(scatter, np.quantile(shared, 0.9) / (GATE - 1) if shared else 0)
    scatter = np.maximum(np.minimum(scatter, 2 * np.median(scatter)), ROUGH_ERROR * radius)
    return Links(orbits, members, radius, typical(spots.contrast[members]), scatter)


def _supported(spots: Candidates, found: np.ndarray, xy: np.ndarray, radius: np.ndarray) -> np.ndarray:
    chances, count = spots.in_view(xy, radius).sum(axis=0), (found >= 0).sum(axis=0)
    # A marker that barely enters the frame is believed if it shows every time that it can.
    return (count >= np.maximum(MIN_SHARE * chances, MIN_SIGHTINGS)) | (count >= np.maximum(chances, 3))


def _vote(spots: Candidates, links: Links) -> tuple[Orbits, np.ndarray]:
    """Add the orbits that two free spots propose and the free spots of other views confirm."""
    orbits, members = links.orbits, links.members
    free = np.r_[~np.isin(np.arange(len(spots)), members), False]
    shake = np.min(links.scatter)
    for first, second in _view_pairs(spots, orbits.rate):
        pairs = _proposals(spots, free, first, second)
        if not len(pairs) or len(orbits) >= MAX_ORBITS:
            continue
        proposed = orbits.through(spots.positions[[first, second]], spots.xy[pairs])
        plausible = _plausible(proposed, orbits, spots)
        if not plausible.any():
            continue
        proposed, radius = proposed.select(plausible), spots.radius[pairs[plausible]].mean(axis=1)
        gate = GATE * np.maximum(ROUGH_ERROR * radius, shake)
        # An orbit through just two spots carries their errors, enlarged, into the other views.
        votes = _ballot(spots, proposed, radius, 2 * gate, free)[0]
        tally = (votes >= 0).sum(axis=0)
        for index in np.argsort(-tally, kind="stable")[: min((tally > 2).sum(), VOTERS_PER_VIEW)]:
            found, own, confirmed, count = votes[:, [index]], [index], False, 2
            while len(voters := found[free[found]]) > count:
                orbit = orbits.through(spots.positions[spots.view[voters]], spots.xy[None, voters])
                found, (confirmed,) = _ballot(spots, orbit, radius[own], gate[own], free)
                count = len(voters)
            if confirmed:
                orbits, members = orbits.joined(orbit), np.c_[members, found]
                free[found] = False
    return orbits, members


def _ballot(
    spots: Candidates, orbits: Orbits, radius: np.ndarray, gate: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The free spots (views, orbits) on each orbit, and whether they are enough."""
    xy, magnification = orbits.predict(spots.positions)
    radius = radius * magnification
    found = spots.nearest(xy, radius, np.broadcast_to(gate, radius.shape))
    found[~free[found]] = -1
    return found, _supported(spots, found, xy, radius)


def _view_pairs(spots: Candidates, rate: float) -> list[tuple[int, int]]:
    """Each view with a partner: far enough on to fix an orbit, or close, for markers soon out of view."""
    apart = np.abs(np.angle(np.exp(1j * rate * (spots.positions - spots.positions[:, None]))))
    views = np.arange(len(apart))
    apart[views, views] = np.inf
    pairs = [
        (int(view), int(np.abs(apart[view] - np.radians(gap_deg)).argmin()))
        for gap_deg, stride in ((50, 2), (22, 1))
        for view in views[::stride]
    ]
    return [pair for pair in pairs if 0.1 < apart[pair] < 2.5]


def _proposals(spots: Candidates, free: np.ndarray, first: int, second: int) -> np.ndarray:
    """(n, 2) pairs of free spots of like size, one from each view."""
    sides = [np.flatnonzero(free[:-1] & (spots.view == view)) for view in (first, second)]
    one, other = (side[np.argsort(-spots.contrast[side], kind="stable")][:VOTERS_PER_VIEW] for side in sides)
    alike = np.abs(np.log(spots.radius[one, None] / spots.radius[other])) < np.log(SIZE_RATIO)
    i, j = np.nonzero(alike)
    return np.c_[one[i], other[j]]


def _plausible(proposed: Orbits, known: Orbits, spots: Candidates) -> np.ndarray:
    """Whether each orbit clears the source and has its hub near the axis."""
    offset, (x, y) = proposed.hubs - known.hubs.mean(axis=0), known.across_axis()
    # Oblong pixels and slant set the axis askew to the swing, though by far less than this.
    near_axis = np.abs(offset @ [x, y]) < 0.5 * np.abs(offset @ [y, -x]) + 0.05 * spots.size.max()
    return near_axis & (np.abs(proposed.amplitudes * proposed.swing[2]) < 0.8)
