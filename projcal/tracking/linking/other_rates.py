"""A marker that leaves the frame passes twice a turn. One pass fits a false rate too, but both do not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.tracking.linking.allowances import is_sharp
from projcal.tracking.linking.candidates import GATE, Candidates
from projcal.tracking.linking.links import FREE_SIGHTINGS, Links, settle
from projcal.tracking.linking.orbits import Orbits
from projcal.tracking.linking.seed import usual_turns

RATE_FACTORS = np.linspace(0.92, 1.08, 17)  # a step moves the next pass by about a marker's width
STAYING_SHARE = 0.8  # of the views; markers that show in more have fixed the rate
CLEARLY_MORE = 1.05


def at_best_rate(spots: Candidates, links: Links) -> Links | None:
    """The same markers at an even rate nearby, or at a usual one, if they meet clearly more spots there."""
    xy, magnification = links.orbits.predict(links.positions)
    if len(links.orbits) < 2 or spots.in_view(xy, links.radius * magnification).mean() > STAYING_SHARE:
        return None
    places, reach = spots.places(links.members), np.maximum(GATE * links.scatter, 2 * links.radius)

    def at_rate(rate: float) -> Orbits:
        start = replace(links.orbits, rate=rate).through(spots.positions, places.swapaxes(0, 1))
        return start.fitted(spots.positions, places, links.scatter, hold_rate=True)

    def met(orbits: Orbits, positions: np.ndarray) -> np.ndarray:
        xy, magnification = orbits.predict(positions)
        return spots.nearest(xy, links.radius * magnification, reach)

    rates = links.orbits.rate * RATE_FACTORS
    if not is_sharp(links):
        usual = 2 * np.pi * np.concatenate(usual_turns(spots)) / np.ptp(spots.positions)
        rates = np.r_[rates, usual[(usual < rates.min()) | (usual > rates.max())]]
    tried = [(orbits, met(orbits, spots.positions)) for orbits in map(at_rate, rates)]
    orbits, found = max(tried, key=lambda trial: len(np.unique(trial[1])))
    # Where each pass had become a marker of its own, no further spots are met, but each by both of those.
    if np.sum(found >= 0) < CLEARLY_MORE * np.sum(met(links.orbits, links.positions) >= 0):
        return None
    if not (kept := np.sum(found >= 0, axis=0) > FREE_SIGHTINGS).any():
        return None
    orbits, found, scale = orbits.select(kept), found[:, kept], reach[kept] / GATE
    return settle(spots, orbits.fitted(spots.positions, spots.places(found), scale), found)
