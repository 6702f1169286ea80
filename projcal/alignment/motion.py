"""Whether the axis stayed in its place, and the steps were even, while the scan was taken."""

from __future__ import annotations

import math

import numpy as np

from projcal.alignment.fitting import PUSH_PX, Balance
from projcal.alignment.model import NAMES

BEYOND_NOISE = 4.0  # times the variance that the scatter between heights explains
# The unevenness, in pixels of the pictures, that the gaps between views and beam hardening can mimic.
MIMICKED_PX = {"across": 0.03, "stretch": 0.15}
# Opposite views show only the mean of their two shifts. Of a steady drift that is half.
HIDDEN_SHARE = 2.0


def motion_px(rough: Balance, fine: Balance) -> float:
    """The RMS blur, in stored pixels, from an axis that moved sideways and from steps that were uneven."""
    sideways = HIDDEN_SHARE * _unevenness_px(fine, "across")
    in_steps = _unevenness_px(rough, "stretch")
    # Either fault shows in both, so their sum would count it twice.
    return max(sideways, in_steps)


def _unevenness_px(balance: Balance, name: str) -> float:
    """By how much that unknown differs between parts of the turn, at the rim. 0 if noise explains it."""
    if "twice" not in balance.scores:
        return 0.0
    score, unknown = balance.scores["twice"], NAMES.index(name)
    pulls, curvatures = score.pulls[..., unknown], score.curvatures[..., unknown]  # (angles, heights)
    firm = curvatures.sum(axis=1) > 0
    pulls, curvatures = pulls[firm], curvatures[firm]
    if len(pulls) < 2:
        return 0.0
    firmness = curvatures.sum(axis=1)
    pushes = pulls.sum(axis=1) / firmness
    between_angles = float(np.cov(pushes, aweights=firmness))
    between_heights = np.sum((pulls - pushes[:, None] * curvatures) ** 2, axis=1)
    by_chance = np.average(between_heights / firmness**2, weights=firmness)
    if between_angles < BEYOND_NOISE * by_chance:
        return 0.0
    uneven = PUSH_PX * math.sqrt(between_angles - by_chance)
    return uneven * balance.consistency.pixel if uneven > MIMICKED_PX[name] else 0.0
