"""From some orbits to all that share their motion: two spots propose one, and the other views vote."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates, alike_in_size
from projcal.tracking.linking.links import FREE_SIGHTINGS, Links, settle, supported
from projcal.tracking.linking.orbits import Orbits

SETTLED_SHARE = 0.75  # of the views that should show it; an orbit with fewer spots may be half of one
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


def elect(spots: Candidates, links: Links | None) -> Links | None:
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
    for views in _view_pairs(spots, orbits):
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


def _view_pairs(spots: Candidates, orbits: Orbits) -> np.ndarray:
    """(n, 2): every other view with a far partner, then every view with a near one."""
    turned = orbits.rate * (spots.positions - spots.positions[:, None])
    # On a helix, a marker may have left the frame by the next turn.
    apart = np.abs(np.angle(np.exp(1j * turned)) if orbits.travel is None else turned)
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
