"""A marker that leaves the frame comes back for another pass, and a frame may be lost in between.

A robust fit then keeps one pass of each marker, at a false step, and sets the others aside as strays. Most
markers of every view still fit, so no view seems to need another angle.
"""

from __future__ import annotations

import numpy as np

from projcal.fitting.descent import descend
from projcal.fitting.robust import cauchy_weights
from projcal.solver.least_squares.fit import Fit
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.steps.view_angles import (
    EXPLAINED,
    OFF_PX,
    own_ticks,
    with_free_angles,
    with_ticks,
)

WIDEST_MISS = 0.5  # of the tracks' extent, which is a few steps
NARROWING = (1, 0.1, 0.01, 0.01, 0.01)  # of the passes' miss: larger ones count less and less
LEAST_SIGHTINGS = 3
LEAST_SHARE = 0.4  # of the passes must be explained; the others may be another marker's


def with_all_passes(start: Fit, extent_px: float) -> Fit | None:
    """With each view at the angle that suits all passes. None unless that explains the ones that miss."""
    misses, typical_px = np.sqrt(start.squared_misses), typical_miss_px(start)
    is_off = (misses > max(OFF_PX, EXPLAINED * typical_px)) & (misses < WIDEST_MISS * extent_px)
    # Strays miss one by one.
    is_off[1:] &= is_off[:-1] & (np.diff(start.sightings.marker) == 0)
    if is_off.sum() < LEAST_SIGHTINGS:
        return None
    usual_px, fit = np.median(misses[is_off]), start.without_prior("angle_step")
    for share in NARROWING:
        weights = cauchy_weights(fit.squared_misses, (2 * share * usual_px) ** 2) / (share * usual_px) ** 2
        free = descend(with_free_angles(fit).reweighted(weights), steps=5, converged=1.0)
        fit = with_ticks(free.without_motion(), own_ticks(free))  # a helical stage rises with its ticks
    left_px = np.sqrt(np.quantile(fit.squared_misses[is_off], LEAST_SHARE))
    is_explained = left_px <= min(usual_px / EXPLAINED, 2 * typical_px + OFF_PX / 2)
    if not is_explained or typical_miss_px(fit) > 2 * typical_px:
        return None
    return fit
