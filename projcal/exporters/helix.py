"""The travel of a helical scan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from projcal.result import Calibration


@dataclass(frozen=True, kw_only=True)
class Helix:
    """The object rises by `travel` for each turn that it makes in the scan's `sense`, from `start_deg` on."""

    travel: float
    sense: int
    start_deg: float

    @classmethod
    def of(cls, calibration: Calibration) -> Helix | None:
        """That of the calibration scan, or None if it is circular."""
        if not (calibration.travel and calibration.travel.value):
            return None
        sense = -1 if calibration.parameters["angle_step"].value < 0 else 1
        return cls(travel=calibration.travel.value, sense=sense, start_deg=float(calibration.angles_deg[0]))

    def heights(self, angles_deg: np.ndarray) -> np.ndarray:
        """By how much the object has risen at each angle."""
        return self.travel * self.sense * (angles_deg - self.start_deg) / 360


def lifted(matrices: np.ndarray, heights: ArrayLike) -> np.ndarray:
    """The matrices (views, 3, 4) that see an object higher by `heights` (views,) than `matrices` do."""
    moved = matrices.copy()
    moved[..., 3] += matrices[..., 2] * np.reshape(heights, (-1, 1))
    return moved
