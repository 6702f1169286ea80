"""The conditions that apply to a scan, at one size of its pictures."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from projcal.alignment.conditions.comparison import Condition, Pairing
from projcal.alignment.conditions.mirror import Mirror
from projcal.alignment.conditions.planes import Planes
from projcal.alignment.conditions.twice import Twice
from projcal.alignment.model import Pose, Scanner, Unknowns
from projcal.alignment.pictures import Pictures
from projcal.exporters.fdk.coverage import Coverage

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or one that uses threads

# A longer lag leaves more of the sample, and takes more of the arc beyond half a turn.
LAG_SHARE, LAG_DEG, SAME_LAG = 0.25, (3.0, 15.0), 0.05
FEWEST_RAYS = 200  # for a condition to count


def still_and_moving(pictures: Pictures, angles_deg: np.ndarray) -> tuple[np.ndarray | None, Pictures]:
    """The mean view if it shows the axis, and the pictures without what stands still.

    Any sum of views at fixed angles from one another is the scan of a rigid object too. If its weights add
    up to 0, it is rid of the panel's pattern and of any part of the mount that does not turn. Over a full
    turn that sum is each view less the mean. Over a shorter arc it is the change to a later view.
    """
    angles = angles_deg[pictures.views]
    coverage = Coverage.of(angles)
    if not coverage.is_short:
        mean = np.tensordot(np.float32(coverage.arcs_deg / 360), pictures.stack, 1)
        shows_axis = pictures.from_flats and not coverage.holes
        return mean if shows_axis else None, replace(pictures, stack=pictures.stack - mean)
    spare_deg = 180 - sum(hole.width_deg for hole in coverage.holes)
    lag = np.ceil(np.clip(LAG_SHARE * spare_deg, *LAG_DEG) / coverage.step_deg) * coverage.step_deg
    lag *= np.sign(angles[-1] - angles[0])  # the same views for either sense
    misses = np.abs((angles - angles[:, None] - lag + 180) % 360 - 180)
    earlier = np.flatnonzero(misses.min(axis=1) < SAME_LAG * abs(lag))
    if len(earlier) < len(angles) / 2:  # the steps are uneven
        return None, pictures
    change = pictures.stack[misses.argmin(axis=1)[earlier]] - pictures.stack[earlier]
    return None, replace(pictures, views=pictures.views[earlier], stack=change)


@dataclass(frozen=True, kw_only=True, eq=False)
class Consistency:
    scanner: Scanner
    pictures: Pictures
    conditions: tuple[Condition, ...]

    @classmethod
    def of(
        cls,
        scanner: Scanner,
        pictures: Pictures,
        near: Unknowns,
        each: Mapper = map,
        *,
        as_taken: bool = False,
    ) -> Consistency:
        """With `as_taken`, what stands still is left in the pictures."""

        def parted(own: Pictures) -> tuple[np.ndarray | None, Pictures]:
            return (None, own) if as_taken else still_and_moving(own, scanner.angles(near))

        mean, moving = parted(pictures)
        linear = parted(pictures.without_hardening())[1] if pictures.hardening else moving
        pose = scanner.pose(near, moving.to_stored, moving.views)
        conditions: list[Condition] = list(
            each(call, [partial(Planes, linear.stack, pose), partial(Twice, moving.stack)])
        )
        conditions += [] if mean is None else [Mirror(mean)]
        return cls(scanner=scanner, pictures=moving, conditions=tuple(conditions))

    @property
    def pixel(self) -> float:
        """Of the pictures, in stored pixels."""
        return float(np.abs(self.pictures.to_stored[:2, :2]).max())

    def pose(self, unknowns: Unknowns) -> Pose:
        return self.scanner.pose(unknowns, self.pictures.to_stored, self.pictures.views)

    def comparisons(self, unknowns: Unknowns) -> dict[str, Pairing]:
        made = {condition.name: condition.about(self.pose(unknowns)) for condition in self.conditions}
        return {
            name: comparison for name, comparison in made.items() if comparison.valid.sum() >= FEWEST_RAYS
        }

    def reversed(self) -> Consistency:
        return replace(self, scanner=self.scanner.reversed())


def unexplained_share(scanner: Scanner, pictures: Pictures, at: Unknowns) -> float:
    """By what share of their strength opposite rays differ, beyond what noise and the gaps between views do.

    With every other view's sign turned, only those two are left of the scan.
    """
    _, moving = still_and_moving(pictures, scanner.angles(at))
    pose = scanner.pose(at, moving.to_stored, moving.views)
    noise = moving.stack
    if len(moving.views) < len(pictures.views):  # a change has the noise of two views
        noise = pictures.stack[np.isin(pictures.views, moving.views)]
        noise = (noise - noise.mean(axis=0)) * np.float32(np.sqrt(2))
    noise = noise * np.resize(np.array([1, -1], np.float32), (len(noise), 1, 1))
    comparison, of_noise = Twice(moving.stack).about(pose), Twice(noise).about(pose)
    first, second = (side[comparison.valid] for side in comparison.sides(pose))
    by_chance = np.sum(np.subtract(*of_noise.sides(pose))[comparison.valid] ** 2)
    return float((np.sum((first - second) ** 2) - by_chance) / (first @ first + second @ second + 1e-30))
