"""Spots become markers: one seed after another is tried, and the orbits that explain most are kept."""

from __future__ import annotations

from functools import partial
from itertools import islice

import numpy as np

from projcal.tracking.linking.allowances import strong, with_allowances
from projcal.tracking.linking.candidates import Candidates
from projcal.tracking.linking.fragments import RUN_LENGTH, SHORT_RUN_LENGTH, likely_runs
from projcal.tracking.linking.links import Links, settle
from projcal.tracking.linking.other_rates import at_best_rate
from projcal.tracking.linking.seed import FEW_VIEWS, Seed, grow_seeds
from projcal.tracking.linking.voting import SETTLED_SHARE, elect

MAX_RUNS = 150  # runs tried as seeds before giving up
MAX_SEEDS = 8  # seeds compared when none explains most of the spots
MAX_GATHERINGS = 24  # with those that only find the best again
CONVINCING_SHARE = 0.6  # share of the strong spots that ends the search
LEAST_SHARE = 0.25  # with less, seeds that agree have only found the same clutter
STRONG_QUANTILE = 0.95  # spots of this contrast count in full, fainter ones by its square
LOOSE_RADII = 0.2  # rough centres scatter by less about a true orbit, unless the scanner shakes
LOOSE_DISCOUNT = 0.25  # a power; it is mild, so that a shaking scanner's markers still beat clutter
SAME_RATE, SAME_SPOTS = 1e-3, 0.9  # relative
LIKE_RATE = 0.2  # relative; an arc of one orbit leaves the rate so far open
SETTLED_ORBITS = 0.5  # share of a convincing seed's orbits that have so many
HELICAL_RADII = 0.5  # a helix that its spots miss by more only joins clutter


def find_links(spots: Candidates) -> Links | None:
    """The orbits that explain most of the spots, or None if no spot follows any."""
    if len(np.unique(spots.view)) <= RUN_LENGTH:
        return None
    links = _best_links(spots, RUN_LENGTH)
    if (links is None or len(links.orbits) < 2) and len(spots.frames) <= FEW_VIEWS:
        links = _best_links(spots, SHORT_RUN_LENGTH) or links
    if links is None or (other := elect(spots, at_best_rate(spots, strong(links)))) is None:
        return links
    return max(links, with_allowances(spots, other), key=partial(_share_explained, spots))


def _best_links(spots: Candidates, run_length: int) -> Links | None:
    """Grow one run after another into a set of orbits, until there is no reason to expect a better one."""
    runs = islice(likely_runs(spots, run_length), MAX_RUNS)
    seeds = (seed for run in runs for seed in grow_seeds(spots, run))
    best, best_score, fresh = None, 0.0, 0
    for links in islice(filter(None, (_gather(spots, seed) for seed in seeds)), MAX_GATHERINGS):
        if best is not None and (both := _joined(spots, best, links)):
            links = max(links, both, key=partial(_share_explained, spots))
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
        if convincing or (agrees and at_two_heights and best_score > LEAST_SHARE) or fresh == MAX_SEEDS:
            break
    return best


def _joined(spots: Candidates, one: Links, other: Links) -> Links | None:
    """The orbits of both under one motion, if they hold different spots and turn about as fast.

    One marker alone may fix the motion too roughly for the vote to find the next.
    """
    fullest = np.argmax(other.counts)
    members = other.members[:, [fullest]]
    is_new = not np.isin(members[members >= 0], one.members).any()
    if not (is_new and np.isclose(one.orbits.rate, other.orbits.rate, rtol=LIKE_RATE)):
        return None
    as_surveyed, spots = spots, spots.at(one.positions)
    orbits = one.orbits.joined(one.orbits.through(spots.positions, spots.places(members.T)))
    members = np.c_[one.members, members]
    orbits = orbits.fitted(spots.positions, spots.places(members), np.r_[one.radius, other.radius[fullest]])
    links = elect(spots, settle(spots, orbits, members))
    return links and with_allowances(as_surveyed, links)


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
    if (links := elect(spots, settle(spots, seed.orbits, members))) is None:
        return None
    clear = strong(links)
    if seed.orbits.travel is not None and np.median(clear.scatter / clear.radius) > HELICAL_RADII:
        return None
    return with_allowances(spots, links)
