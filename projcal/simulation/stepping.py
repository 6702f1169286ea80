"""The angles of a stage that does not keep its step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from projcal.arguments import as_tuple, check_whole


def steps_taken(
    views: int,
    *,
    lost_views: Sequence[int] = (),
    still_views: Sequence[int] = (),
    repeats: int = 1,
    ramp: int = 0,
    turn_back: int | None = None,
) -> np.ndarray:
    """(views,): how many steps the stage has made by each view. `make_scene` describes the options."""
    check_whole("repeats", repeats, 1, views)
    check_whole("ramp", ramp, 0, views)
    view = np.arange(views)
    before_view = np.where(view % repeats, 0.0, 1.0)
    for lost in as_tuple("lost_views", lost_views):
        before_view[check_whole("The view after a lost frame", lost, 1, views - 1)] += 1
    for still in as_tuple("still_views", still_views):
        before_view[check_whole("A view at the angle of the one before", still, 1, views - 1)] = 0
    if ramp:
        before_view *= np.minimum((view - 0.5) / ramp, 1)
    if turn_back is not None:
        before_view[check_whole("turn_back", turn_back, 1, views - 1) + 1 :] *= -1
    return np.concatenate([[0], np.cumsum(before_view[1:])])
