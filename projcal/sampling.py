"""A few items that stand for many."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def spread(items: ArrayLike, count: int) -> np.ndarray:
    """At most `count` of `items`, evenly spaced, the first and the last among them."""
    items = np.asarray(items)
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]
