"""Which views go into which file, so that a program which knows only full turns can take any scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.exporters.fdk.coverage import around_the_circle

EVEN_STEPS = 0.25  # angles that stray by less than this share of a step count as even
SAME_VIEW_PX = 0.1  # two views are added up if no point of the field moves by more between them
MIN_SHARE_KEPT = 0.75  # of the views; rather than lose more, the files get uneven angles


class Files(NamedTuple):
    """Each file's number and the views that are added up in it, and each number's angle."""

    numbers: np.ndarray
    angles_deg: np.ndarray
    views: list[list[int]]  # none for a blank file
    is_even: bool = True

    @property
    def used(self) -> np.ndarray:
        """The views that go into any file, in their order."""
        return np.sort([view for views in self.views for view in views])


def plain_turn(angles_deg: np.ndarray, present: np.ndarray, radius_px: float) -> Files:
    """One turn at the scan's own step, if it has one. Else the `present` views, sorted by angle."""
    step = (angles_deg[-1] - angles_deg[0]) / (len(angles_deg) - 1)
    even = angles_deg[0] + step * np.arange(len(angles_deg))
    if np.abs(angles_deg - even).max() < EVEN_STEPS * abs(step) and abs(step) <= 180:
        files = _one_turn(angles_deg, present, step, np.degrees(SAME_VIEW_PX / radius_px))
        if sum(map(len, files.views)) >= MIN_SHARE_KEPT * len(present):
            return files
    order, places, _ = around_the_circle(angles_deg[present])
    return Files(np.arange(len(order)), places, [[view] for view in present[order].tolist()], is_even=False)


def _one_turn(angles_deg: np.ndarray, present: np.ndarray, step: float, same_deg: float) -> Files:
    count = round(360 / abs(step))
    angles, views = angles_deg[0] + step * np.arange(count), [list[int]() for _ in range(count)]
    for view in present.tolist():
        file = view % count
        if view < count:
            angles[file] = angles_deg[view]
        if abs((angles_deg[view] - angles[file] + 180) % 360 - 180) < same_deg:
            views[file].append(view)
    return Files(np.arange(count), angles, views)
