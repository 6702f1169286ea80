"""Linking for sightings that were found by other means."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projcal.errors import InputError, MarkerError
from projcal.sampling import spread
from projcal.tracking.linking.best_links import find_links
from projcal.tracking.linking.candidates import GATE, Candidates
from projcal.tracking.linking.links import settle
from projcal.tracking.linking.retiming import filled_in
from projcal.tracking.orbiters import Orbiters

SEARCHED_VIEWS = 48
DEFAULT_RADIUS_PX = 8.0  # lets sightings of unknown size lie about 2 px off their orbit


def link_markers(
    sightings: pd.DataFrame, *, detector: tuple[int, int], angles: ArrayLike | None = None
) -> pd.DataFrame:
    """Link sightings into one track per marker, by the motion that they share.

    Parameters
    ----------
    sightings : DataFrame
        `frame`, `x` and `y`, as from `locate_markers` or `trackpy.batch`. `radius` and `contrast`
        help if they are there.
    detector : (columns, rows)
        The size of the frames in pixels.
    angles : array, optional
        Degrees, by frame number, for a scan with uneven steps.

    Returns
    -------
    DataFrame
        The rows that lie on an orbit, with `marker` numbered from the top. Strays and dirt are left out.

    Examples
    --------
    Three simulated markers in 40 views, without their numbers:

    >>> scene = projcal.simulation.make_scene(detector=(640, 512), markers=3, views=40)
    >>> sightings = projcal.simulation.simulate_tracks(scene)[["frame", "x", "y"]]
    >>> tracks = projcal.tracking.link_markers(sightings, detector=(640, 512))
    >>> tracks.groupby("marker").size().to_dict()
    {0: 40, 1: 40, 2: 40}
    """
    if missing := [name for name in ("frame", "x", "y") if name not in sightings]:
        raise InputError(f"The sightings lack the column {missing[0]!r}. They need frame, x and y.")
    sightings = sightings.reset_index(drop=True).dropna(subset=["frame", "x", "y"])
    table = sightings.assign(
        radius=sightings.get("radius", DEFAULT_RADIUS_PX), contrast=sightings.get("contrast", 1.0)
    )
    frames = np.unique(table["frame"].to_numpy(int))
    if angles is not None and len(frames) and np.size(angles) <= frames[-1]:
        raise InputError(
            f"There are {np.size(angles)} angles, but frames up to {frames[-1]}. Give one for each."
        )
    positions = pd.Series(frames if angles is None else np.asarray(angles, float)[frames] % 360, frames)
    shape = detector[1], detector[0]
    few = positions[spread(positions.sort_values(kind="stable").index.to_numpy(), SEARCHED_VIEWS)]
    rough = find_links(Candidates(table[table["frame"].isin(few.index)], few, shape)) if len(table) else None
    links = None
    if rough is not None:
        spots = Candidates(table, positions, shape)
        spots = spots.at(filled_in(spots.positions, few.to_numpy(float), rough.positions))
        markers = Orbiters.from_links(rough, np.empty((0, 4))).from_the_top()
        markers = markers.select(markers.orbits.sweep() > GATE * markers.scatter)  # the others are dirt
        members = spots.on_orbits(markers.orbits, markers.radius, markers.scatter)
        links = settle(spots, markers.orbits, members)
    if links is None:
        raise MarkerError(
            "No markers found: no run of these sightings circles an axis. "
            "They must come from at least 8 views over half a turn or more."
        )
    view, marker = np.nonzero(links.members >= 0)
    return sightings.iloc[links.members[view, marker]].assign(marker=marker).reset_index(drop=True)
