"""What a target's FDK does by itself, so that projcal can do the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Slopes(NamedTuple):
    """Distances on the detector over sdd, from where the central ray meets it."""

    across: np.ndarray  # (columns,)
    down: np.ndarray  # (rows, 1)


def cosine(slopes: Slopes) -> np.ndarray:
    """The textbook's weight for oblique rays."""
    return 1 / np.sqrt(1 + slopes.across**2 + slopes.down**2)


def no_cosine(slopes: Slopes) -> np.ndarray:
    return np.ones_like(slopes.across)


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
    ray_weights : callable
        From the rays' slopes to the weight that the target gives each pixel.
    takes_motion : bool
        Whether it can place source and detector view by view.
    """

    view_weights: Callable[[np.ndarray], np.ndarray] = all_alike
    ray_weights: Callable[[Slopes], np.ndarray] = cosine
    takes_motion: bool = True
