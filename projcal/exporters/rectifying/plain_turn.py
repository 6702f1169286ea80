"""Which views go into which file, so that a program which knows only full turns can take any scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.exporters.fdk.coverage import around_the_circle

EVEN_STEPS = 0.25  # angles that stray by less than this share of a step count as even
SAME_VIEW_PX = 0.1  # two views are added up if no point of the field moves by more between them
SAME_ANGLE_DEG = 1e-3
MAX_FILES_PER_VIEW = 4  # more blank files than that would stand for a step that the scan does not have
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
    gaps = np.abs(np.diff(np.sort(angles_deg)))
    usual = np.median(gaps[gaps > SAME_ANGLE_DEG]) if np.ptp(angles_deg) > SAME_ANGLE_DEG else 360.0
    order, places = np.argsort(angles_deg), np.empty(len(angles_deg), int)
    places[order] = np.r_[0, np.cumsum(np.rint(gaps / usual))]
    places = (places - places[0]) * (1 if angles_deg[-1] >= angles_deg[0] else -1)
    step = (angles_deg - angles_deg[0]) @ places / max(places @ places, 1)
    strays = np.abs(angles_deg - angles_deg[0] - step * places).max()
    if strays < EVEN_STEPS * abs(step) and 360 / abs(step) < MAX_FILES_PER_VIEW * len(angles_deg):
        files = _one_turn(angles_deg, places, present, step, np.degrees(SAME_VIEW_PX / radius_px))
        if sum(map(len, files.views)) >= MIN_SHARE_KEPT * len(present):
            return files
    order, places, _ = around_the_circle(angles_deg[present])
    return Files(np.arange(len(order)), places, [[view] for view in present[order].tolist()], is_even=False)


def _one_turn(
    angles_deg: np.ndarray, places: np.ndarray, present: np.ndarray, step: float, same_deg: float
) -> Files:
    """`places` count each view's steps from the first."""
    count = round(360 / abs(step))
    angles, views = angles_deg[0] + step * np.arange(count), [list[int]() for _ in range(count)]
    for view in present.tolist():
        file = places[view] % count
        if places[view] - places.min() < count and not views[file]:
            angles[file] = angles_deg[view]
        if abs((angles_deg[view] - angles[file] + 180) % 360 - 180) < same_deg:
            views[file].append(view)
    return Files(np.arange(count), angles, views)
