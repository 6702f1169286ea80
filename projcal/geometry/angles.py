"""Which way a list of angles counts."""

from __future__ import annotations

import numpy as np

# A list is in order if this share of its steps goes one way; the rest are wraps at 360°.
ORDERED_SHARE = 0.8


def in_order(angles: np.ndarray) -> bool:
    steps = np.diff(angles)
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= ORDERED_SHARE)


def sense_of(angles: np.ndarray) -> int:
    """1 or -1. Golden-angle lists step both ways, but keep to one sign."""
    one_sign = angles.min() >= 0 or angles.max() <= 0
    evidence = angles if one_sign and not in_order(angles) else np.diff(angles)
    return -1 if np.sign(evidence).sum() < 0 else 1
