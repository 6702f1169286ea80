"""Spots become markers: one orbit from a short run, then all others by their votes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import xlogy

from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates, alike_in_size
from projcal.tracking.linking.fragments import RUN_LENGTH, SHORT_RUN_LENGTH, likely_runs
from projcal.tracking.linking.links import FREE_SIGHTINGS, Links, settle, supported
from projcal.tracking.linking.orbits import Orbits
from projcal.tracking.linking.retiming import retimed
from projcal.tracking.linking.seed import FEW_VIEWS, Seed, grow_seeds

MAX_RUNS = 150  # runs tried as seeds before giving up
MAX_SEEDS = 8  # seeds compared when none explains most of the spots
MAX_GATHERINGS = 24  # with those that only find the best again
CONVINCING_SHARE = 0.6  # share of the strong spots that ends the search
STRONG_QUANTILE = 0.95  # spots of this contrast count in full, fainter ones by its square
LOOSE_RADII = 0.2  # rough centres scatter by less about a true orbit, unless the scanner shakes
LOOSE_DISCOUNT = 0.25  # a power; it is mild, so that a shaking scanner's markers still beat clutter
SAME_RATE, SAME_SPOTS = 1e-3, 0.9  # relative
SETTLED_SHARE = 0.75  # of the views that should show it; an orbit with fewer spots may be half of one
SETTLED_ORBITS = 0.5  # share of a convincing seed's orbits that have so many
HALF_AN_ORBIT = 0.6  # share of its views; a drift splits a marker into orbits with fewer spots
SHARP_RADII = 1.5 * ROUGH_ERROR
HELICAL_RADII = 0.5  # a helix that its spots miss by more only joins clutter
TRAVEL_COST = 5  # in spots
RETIMINGS = 3
FAINTEST_SHARE = 0.4  # of a marker's usual contrast
MAX_ROUNDS = 6
MAX_ORBITS = 100  # more markers than this add nothing but time
VOTERS_PER_VIEW = 40
FIRST_BALLOT_GATES = 2  # an orbit through just two spots carries their errors, enlarged, into other views
# Views this far apart propose orbits: far enough to fix one, or close, for markers soon out of view.
WIDE_GAP_RAD, NARROW_GAP_RAD = np.radians([50, 22])
MIN_GAP_RAD, MAX_GAP_RAD = 0.1, 2.5  # views that are nearly alike or opposite leave an orbit open
# Oblong pixels and slant set the axis askew to the swing, though by far less than this slope.
AXIS_SLOPE, AXIS_WIDTH_FRAMES = 0.5, 0.05
MAX_ORBIT_SODS = 0.8  # a wider orbit would hit the tube


def find_links(spots: Candidates) -> Links | None:
    """The orbits that explain most of the spots, or None if no spot follows any."""
    if len(np.unique(spots.view)) <= RUN_LENGTH:
        return None
    links = _best_links(spots, RUN_LENGTH)
    if (links is None or len(links.orbits) < 2) and len(spots.frames) <= FEW_VIEWS:
        links = _best_links(spots, SHORT_RUN_LENGTH) or links
    return links


def _best_links(spots: Candidates, run_length: int) -> Links | None:
    """Grow one run after another into a set of orbits, until there is no reason to expect a better one."""
    runs = islice(likely_runs(spots, run_length), MAX_RUNS)
    seeds = (seed for run in runs for seed in grow_seeds(spots, run))
    best, best_score, fresh = None, 0.0, 0
    for links in islice(filter(None, (_gather(spots, seed) for seed in seeds)), MAX_GATHERINGS):
        score, settled = _share_explained(spots, links), links.shares(spots) > SETTLED_SHARE
        # A false rate can collect most spots too, on loose orbits or on ones that each fit one pass.
        tight = np.median(links.scatter / links.radius) < LOOSE_RADII
        convincing = score > CONVINCING_SHARE and tight and settled.mean() >= SETTLED_ORBITS
        # Among clutter no seed explains most spots, but two that agree on two heights have found all.
        agrees = best is not None and _agree(links, best)
        if score > best_score:
            best, best_score = links, score
        fresh += not agrees
        at_two_heights = np.ptp(links.orbits.hubs, axis=0).max() > links.radius.max()
        if convincing or (agrees and at_two_heights) or fresh == MAX_SEEDS:
            break
    return best


def _agree(one: Links, other: Links) -> bool:
    """Whether they have the same rate or, since uneven steps leave that open, the same spots."""
    shared = np.count_nonzero(np.intersect1d(one.members, other.members) >= 0)
    same_spots = shared > SAME_SPOTS * max(one.counts.sum(), other.counts.sum())
    return bool(same_spots or np.isclose(one.orbits.rate, other.orbits.rate, rtol=SAME_RATE))


def _share_explained(spots: Candidates, links: Links) -> float:
    """The share of the strong spots that lie on the orbits."""
    worth = np.minimum(spots.contrast / np.quantile(spots.contrast, STRONG_QUANTILE), 1) ** 2
    collected = np.sum(worth[links.members], axis=0, where=links.members >= 0)
    # A loose orbit collects spots by chance, so they count for less the more they scatter.
    sharpness = np.minimum(1, LOOSE_RADII * links.radius / links.scatter) ** LOOSE_DISCOUNT
    # An orbit that is often without its spot is a part of a marker's, or chance.
    fullness = np.minimum(1, links.shares(spots) / SETTLED_SHARE)
    return float(collected @ (sharpness * fullness) / worth.sum())


def _gather(spots: Candidates, seed: Seed) -> Links | None:
    """The seed's orbit and every other that shares its motion."""
    members = np.full((len(spots.frames), 1), -1)
    members[spots.view[seed.members], 0] = seed.members
    if (links := _elect(spots, settle(spots, seed.orbits, members))) is None:
        return None
    if seed.orbits.travel is not None and np.median(links.scatter / links.radius) > HELICAL_RADII:
        return None
    for allowance in (_with_travel, _with_own_angles):
        if _leaves_nothing(spots, links):
            break
        core = links.select(_seen_together(links))
        richer = allowance(spots.at(links.positions), core)
        if richer and _evidence(spots, richer) > _evidence(spots, core):
            richer = _elect(spots.at(richer.positions), richer)
            links = richer if richer and _evidence(spots, richer) > _evidence(spots, links) else links
    return links


def _leaves_nothing(spots: Candidates, links: Links) -> bool:
    """Whether the spots are as near to the orbits as they can be, and in every view."""
    xy, magnification = links.orbits.predict(links.positions)
    due, met = spots.in_view(xy, links.radius * magnification).sum(axis=1), (links.members >= 0).sum(axis=1)
    is_sharp = np.median(links.scatter / links.radius) < SHARP_RADII
    return bool(is_sharp and (2 * met >= due).all() and (links.shares(spots) > HALF_AN_ORBIT).all())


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
    """(markers,): the orbits that share their views with the fullest one.

    The others may be the same markers again, in the part of the scan that these orbits miss.
    """
    is_seen = links.members >= 0
    return 2 * is_seen[is_seen[:, np.argmax(links.counts)]].sum(axis=0) > links.counts


def _with_travel(spots: Candidates, links: Links) -> Links | None:
    """For a drift."""
    if links.orbits.travel is not None:
        return None
    return settle(spots, replace(links.orbits, travel=np.zeros(3)), links.members)


def _with_own_angles(spots: Candidates, links: Links) -> Links | None:
    """For frames that were lost or repeated, and a stage that turns unevenly."""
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


def _elect(spots: Candidates, links: Links | None) -> Links | None:
    """These orbits, and all that their votes bring in."""
    for _ in range(MAX_ROUNDS):
        if links is None:
            return None
        # A motion fitted to a short arc splits a marker that leaves and returns into two. Each round
        # sharpens the motion, so the orbits that miss many views stand for election again.
        share = links.shares(spots)
        orbits, members = _vote(spots, links, settled=share >= min(SETTLED_SHARE, share.max()))
        if {tuple(own) for own in members.T} == {tuple(own) for own in links.members.T}:
            break
        before, links = links, settle(spots, orbits, members)
        if links is not None and _surplus(links) <= _surplus(before):
            return before
    return links


def _surplus(links: Links) -> int:
    """The spots on the orbits, less those that any orbit would collect: the free ones, and one by luck."""
    return int((links.counts - FREE_SIGHTINGS - 1).sum())


def _vote(spots: Candidates, links: Links, *, settled: np.ndarray) -> tuple[Orbits, np.ndarray]:
    """The `settled` orbits, and those that two free spots propose and those of other views confirm."""
    orbits, members = links.orbits.select(settled), links.members[:, settled]
    free = np.ones(len(spots) + 1, bool)  # the extra place answers for -1, which is no spot
    free[members] = free[-1] = False
    for views in _view_pairs(spots, orbits.rate):
        pairs = _proposals(spots, free, views)
        if not len(pairs) or len(orbits) >= MAX_ORBITS:
            continue
        proposed = orbits.through(spots.positions[views], spots.xy[pairs])
        plausible = _plausible(proposed, orbits, spots)
        if not plausible.any():
            continue
        proposed, radius = proposed.select(plausible), spots.radius[pairs[plausible]].mean(axis=1)
        gate = GATE * np.maximum(ROUGH_ERROR * radius, links.scatter[settled].min())
        votes, _ = _ballot(spots, proposed, radius, FIRST_BALLOT_GATES * gate, free)
        tally = (votes >= 0).sum(axis=0)
        leaders = np.argsort(-tally, kind="stable")[:VOTERS_PER_VIEW]
        leaders = leaders[tally[leaders] > FREE_SIGHTINGS]
        for orbit, found in _winners(spots, orbits, votes[:, leaders], radius[leaders], gate[leaders], free):
            orbits, members = orbits.joined(orbit), np.c_[members, found]
            free[found] = False
    return orbits, members


def _winners(
    spots: Candidates,
    known: Orbits,
    votes: np.ndarray,
    radius: np.ndarray,
    gate: np.ndarray,
    free: np.ndarray,
) -> Iterator[tuple[Orbits, np.ndarray]]:
    """The first orbit that enough spots confirm, and its spots; then the next that is left with enough."""
    while (standing := free[votes].sum(axis=0) > FREE_SIGHTINGS).any():
        votes, radius, gate = np.where(free[votes], votes, -1)[:, standing], radius[standing], gate[standing]
        orbits, votes, enough = _run_off(spots, known, votes, radius, gate, free)
        if not enough.any():
            return
        first = int(np.argmax(enough))
        yield orbits.select([first]), votes[:, first]
        votes, radius, gate = votes[:, enough], radius[enough], gate[enough]


def _run_off(
    spots: Candidates,
    known: Orbits,
    votes: np.ndarray,
    radius: np.ndarray,
    gate: np.ndarray,
    free: np.ndarray,
) -> tuple[Orbits, np.ndarray, np.ndarray]:
    """Fit each orbit to its `votes` (views, orbits) while that wins more. Also whether they are enough."""
    while True:
        orbits = known.through(spots.positions, spots.places(votes.T))
        found, enough = _ballot(spots, orbits, radius, gate, free)
        if not (grows := (found >= 0).sum(axis=0) > (votes >= 0).sum(axis=0)).any():
            return orbits, found, enough
        votes = np.where(grows, found, votes)


def _ballot(
    spots: Candidates, orbits: Orbits, radius: np.ndarray, gate: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The free spots (views, orbits) on each orbit, and whether they are enough."""
    xy, magnification = orbits.predict(spots.positions)
    radius = radius * magnification
    found = spots.nearest(xy, radius, gate)
    found[~free[found]] = -1
    return found, supported(spots, found, xy, radius)


def _view_pairs(spots: Candidates, rate: float) -> np.ndarray:
    """(n, 2): every other view with a far partner, then every view with a near one."""
    turned = rate * (spots.positions - spots.positions[:, None])
    apart = np.abs(np.angle(np.exp(1j * turned)))
    np.fill_diagonal(apart, np.inf)
    views = np.arange(len(apart))
    wide, narrow = (
        np.c_[views, np.abs(apart - gap).argmin(axis=1)] for gap in (WIDE_GAP_RAD, NARROW_GAP_RAD)
    )
    pairs = np.r_[wide[::2], narrow]
    gaps = apart[tuple(pairs.T)]
    return pairs[(gaps > MIN_GAP_RAD) & (gaps < MAX_GAP_RAD)]


def _proposals(spots: Candidates, free: np.ndarray, views: np.ndarray) -> np.ndarray:
    """(n, 2) pairs of free spots of like size, one from each of two `views`."""
    index = np.flatnonzero(free)
    one, other = (spots.strongest_first(index[spots.view[index] == view])[:VOTERS_PER_VIEW] for view in views)
    i, j = np.nonzero(alike_in_size(spots.radius[one, None], spots.radius[other]))
    return np.c_[one[i], other[j]]


def _plausible(proposed: Orbits, known: Orbits, spots: Candidates) -> np.ndarray:
    """Whether each orbit clears the source and has its hub near the axis."""
    offset, (x, y) = proposed.hubs - known.hubs.mean(axis=0), known.across_axis
    across, along = np.abs(offset @ [x, y]), np.abs(offset @ [y, -x])
    near_axis = across < AXIS_SLOPE * along + AXIS_WIDTH_FRAMES * max(spots.shape)
    *_, swing_in_depth = proposed.swing
    return near_axis & (np.abs(proposed.amplitudes * swing_in_depth) < MAX_ORBIT_SODS)
