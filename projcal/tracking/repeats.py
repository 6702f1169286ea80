"""A scanner may take several frames at each angle. Neighbouring frames show that, with no orbit known."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from projcal.detection.surveying import Survey
from projcal.scan.reader import Reader
from projcal.tracking.linking.allowances import is_sharp, strong
from projcal.tracking.linking.best_links import find_links
from projcal.tracking.linking.candidates import Candidates
from projcal.tracking.linking.links import Links
from projcal.tracking.linking.retiming import filled_in
from projcal.tracking.looking_again import spots_of_view

MOST_REPEATS = 4
SAME_PLACE_RADII = 0.3
STRONG_POWER = 4  # of a spot's contrast: its say, since noise makes faint ones come and go
CLEARLY_STILLER = 0.25  # in the share of the spots that stay


class Linked(NamedTuple):
    """Orbits, and each view's place in their motion: as found, and as it was expected."""

    links: Links
    positions: np.ndarray
    expected: np.ndarray


def link_spots(reader: Reader, found: Survey, spots: pd.DataFrame) -> Linked | None:
    """As if each frame had an angle of its own and, unless that fits sharply, with any repeats."""

    def linked_at(expected: np.ndarray) -> Linked | None:
        candidates = Candidates(spots, pd.Series(expected)[found.views], reader.scan.shape)
        links = find_links(candidates)
        return links and Linked(links, filled_in(expected, candidates.positions, links.positions), expected)

    even = linked_at(found.positions)
    has_angles = not np.array_equal(found.positions, np.arange(len(found.positions)))
    fits_evenly = even and np.array_equal(even.positions, even.expected) and is_sharp(strong(even.links))
    if has_angles or fits_evenly:
        return even
    repeated = repeated_positions(reader, found)
    return even if repeated is None else linked_at(repeated) or even


def repeated_positions(reader: Reader, found: Survey) -> np.ndarray | None:
    """Each view's place in the motion, if the stage moves on only after every few frames. Else None."""
    numbers, compared = np.arange(len(found.positions)), 2 * MOST_REPEATS + 1
    # The fullest of the surveyed views is far from any that are blank.
    fullest = found.spots.groupby("frame")["contrast"].sum().idxmax() if len(found.spots) else 0
    first = np.searchsorted(reader.scan.views, fullest) - MOST_REPEATS
    views = reader.scan.views[max(0, min(first, len(reader.scan.views) - compared)) :][:compared]
    if np.ptp(views) != compared - 1:
        return None
    spots = reader.map(partial(spots_of_view, reader, found), views, "comparing neighbouring frames")
    staying = np.array([_share_that_stays(*pair) for pair in pairwise(spots)])
    for repeats in range(2, MOST_REPEATS + 1):
        for phase in range(repeats):
            moves = views[1:] % repeats == phase
            if staying[~moves].min() > staying[moves].max() + CLEARLY_STILLER:
                return numbers - (numbers - phase) % repeats + (repeats - 1) / 2
    return None


def _share_that_stays(spots: pd.DataFrame, later: pd.DataFrame) -> float:
    if spots.empty or later.empty:
        return np.nan
    apart, _ = KDTree(later[["x", "y"]]).query(spots[["x", "y"]])
    stays = apart < SAME_PLACE_RADII * spots["radius"]
    return float(np.average(stays, weights=spots["contrast"] ** STRONG_POWER))
