"""The conditions that apply to a scan, at one size of its pictures."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from projcal.alignment.conditions.comparison import Comparison, Condition
from projcal.alignment.conditions.mirror import Mirror
from projcal.alignment.conditions.planes import Planes
from projcal.alignment.conditions.twice import Twice
from projcal.alignment.model import Pose, Scanner, Unknowns
from projcal.alignment.pictures import Pictures
from projcal.exporters.fdk.coverage import Coverage

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or one that uses threads

PATTERN_PX = 2.0  # the panel's own pattern is finer than this
FEWEST_RAYS = 200  # for a condition to count


def still_and_moving(pictures: Pictures, angles_deg: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The mean view if it shows the axis, and the stack without what stands still.

    Over a full turn, the stack less its mean is the scan of a rigid object too, and is rid of the panel's
    pattern and of any part of the mount that does not turn. A shorter arc has no such mean.
    """
    coverage = Coverage.of(angles_deg[pictures.views])
    if not coverage.is_short:
        mean = np.tensordot(np.float32(coverage.arcs_deg / 360), pictures.stack, 1)
        return mean if pictures.from_flats and not coverage.holes else None, pictures.stack - mean
    if pictures.from_flats:
        return None, pictures.stack
    usual = np.median(pictures.stack, axis=0)
    return None, pictures.stack - (usual - gaussian_filter(usual, PATTERN_PX))


@dataclass(frozen=True, kw_only=True, eq=False)
class Consistency:
    scanner: Scanner
    pictures: Pictures
    conditions: tuple[Condition, ...]

    @classmethod
    def of(cls, scanner: Scanner, pictures: Pictures, near: Unknowns, each: Mapper = map) -> Consistency:
        mean, moving = still_and_moving(pictures, scanner.angles(near))
        pose = scanner.pose(near, pictures.to_stored, pictures.views)
        conditions: list[Condition] = list(
            each(call, [partial(Planes, moving, pose), partial(Twice, moving)])
        )
        conditions += [] if mean is None else [Mirror(mean)]
        return cls(scanner=scanner, pictures=pictures, conditions=tuple(conditions))

    @property
    def pixel(self) -> float:
        """Of the pictures, in stored pixels."""
        return float(np.abs(self.pictures.to_stored[:2, :2]).max())

    def pose(self, unknowns: Unknowns) -> Pose:
        return self.scanner.pose(unknowns, self.pictures.to_stored, self.pictures.views)

    def comparisons(self, unknowns: Unknowns) -> dict[str, Comparison]:
        made = {condition.name: condition.about(self.pose(unknowns)) for condition in self.conditions}
        return {
            name: comparison for name, comparison in made.items() if comparison.valid.sum() >= FEWEST_RAYS
        }

    def reversed(self) -> Consistency:
        return replace(self, scanner=self.scanner.reversed())
