"""What a target's FDK does by itself, so that projcal can do the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np


def all_alike(angles_deg: np.ndarray) -> np.ndarray:
    """The textbook's weights: the views make one even turn, in which each line is measured twice."""
    return np.full(len(angles_deg), np.pi / len(angles_deg))


@dataclass(frozen=True, kw_only=True)
class FdkHabits:
    """The defaults are those of the textbook's FDK.

    Attributes
    ----------
    view_weights : callable
        From the source's angles to the radians by which the target multiplies each view.
    cosine : "true", "from the middle" or "none"
        Its weight for oblique rays. "from the middle" takes the central ray to meet the middle row.
    takes_motion : bool
        Whether it can place source and detector view by view.
    """

    view_weights: Callable[[np.ndarray], np.ndarray] = all_alike
    cosine: Literal["true", "from the middle", "none"] = "true"
    takes_motion: bool = True
