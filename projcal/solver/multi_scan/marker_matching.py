"""Which markers of one scan are those of another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

TOLERANCE = 0.03  # of the widest orbit: room for the warp that an unknown tilt causes
NEAR_AXIS = 0.2  # of the widest orbit: a marker within this fixes turn and scale poorly
ANCHORS = 8  # the widest orbits, each of which is tried as the partner of each known marker


@dataclass(frozen=True, eq=False)
class Match:
    """``markers[i]`` is ``scale * Rz(turn_deg) known[partner[i]] + (0, 0, rise)``; partner -1 means none."""

    partner: np.ndarray
    scale: float
    turn_deg: float
    rise: float


def match_markers(known: np.ndarray, markers: np.ndarray) -> Match | None:
    """Match (n, 3) positions by their layout, since ids shift when a marker leaves the view.

    Any pair fixes a similarity about the axis. The one that lays the most markers on each other wins.
    """
    old, new = known[:, 0] + 1j * known[:, 1], markers[:, 0] + 1j * markers[:, 1]
    reach, best, best_score = np.abs(new).max(), None, 0.0
    for first in np.flatnonzero(np.abs(old) > NEAR_AXIS * np.abs(old).max()):
        for second in np.argsort(-np.abs(new))[:ANCHORS]:
            ratio = new[second] / old[first]
            rise = markers[second, 2] - abs(ratio) * known[first, 2]
            gaps = np.hypot(
                np.abs(new[:, None] - ratio * old), markers[:, 2:] - abs(ratio) * known[:, 2] - rise
            )
            misses = gaps.min(axis=1) / (TOLERANCE * reach)
            partner = np.where(misses < 1, gaps.argmin(axis=1), -1)
            score = np.sum(1 - np.minimum(misses, 1))
            if score > best_score and len(set(partner) - {-1}) >= 2:
                best, best_score = Match(partner, abs(ratio), np.angle(ratio, deg=True), rise), score
    return best
