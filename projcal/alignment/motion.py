"""Whether the axis stayed in its place while the scan was taken."""

from __future__ import annotations

import numpy as np

from projcal.alignment.fitting import Balance
from projcal.alignment.model import NAMES

BEYOND_NOISE = 4.0  # times the variance that the scatter between heights explains
LEAST_MOTION_PX = 0.06  # of the pictures; the gaps between views can mimic less
# Opposite views show only the mean of their two shifts. Of a steady drift that is half.
HIDDEN_SHARE = 2.0


def motion_px(balance: Balance) -> float:
    """The RMS sideways motion in stored pixels, or 0: how the axis differs between parts of the turn."""
    if "twice" not in balance.scores:
        return 0.0
    score, across = balance.scores["twice"], NAMES.index("across")
    pulls, curvatures = score.pulls[..., across], score.curvatures[..., across]  # (angles, heights)
    firm = curvatures.sum(axis=1) > 0
    pulls, curvatures = pulls[firm], curvatures[firm]
    if len(pulls) < 2:
        return 0.0
    shifts = pulls.sum(axis=1) / curvatures.sum(axis=1)
    by_chance = np.mean(
        np.sum((pulls - shifts[:, None] * curvatures) ** 2, axis=1) / curvatures.sum(axis=1) ** 2
    )
    if shifts.var() < BEYOND_NOISE * by_chance:
        return 0.0
    motion = HIDDEN_SHARE * np.sqrt(shifts.var() - by_chance) * balance.pushes[across]
    return float(motion) if motion > LEAST_MOTION_PX * balance.consistency.pixel else 0.0
