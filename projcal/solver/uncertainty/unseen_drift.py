"""A drift goes on before the first sighting and after the last, where its fitted curves stand still."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import DRIFT

FASTER_UNSEEN = 1.5  # a drift changes its pace: a tube that warms up moves fastest at first


def unseen_drift_px(fit: Fit, unused: Collection[int]) -> float:
    """What that drift may amount to, as a root mean square over all views but the `unused` ones.

    How far the scanner moved in the views just inside an end is the measure for as many views beyond it.
    """
    if (motion := fit.state.motion) is None or not motion.drift.any():
        return 0.0
    seen, used = fit.sightings, np.flatnonzero(fit.used)
    first, last = seen.view[used].min(), seen.view[used].max()
    views = np.setdiff1d(np.arange(len(seen.ticks)), list(unused))
    slopes = fit.projector.motion_derivatives(seen.view[used], seen.marker[used], tuple(DRIFT))
    to_squared_px = np.einsum("pan,pbn->ab", slopes, slopes) / len(used)
    path = (motion.drift @ motion.basis).T[first : last + 1]
    total = 0.0
    for inwards, views_beyond in ((path, first - views), (path[::-1], views - last)):
        moves = inwards - inwards[0]
        squares = np.sum(moves @ to_squared_px * moves, axis=1)
        total += squares[np.clip(views_beyond, 0, last - first)].sum()
    return FASTER_UNSEEN * float(np.sqrt(total / len(views)))
