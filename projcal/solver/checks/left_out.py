"""The tracks and the views that the fit had to leave out."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from projcal.findings import Finding, doubt, warning
from projcal.phrases import name_some
from projcal.solver.least_squares.fit import Fit
from projcal.solver.sightings import Sightings
from projcal.solver.steps.refinement import Exploration, is_off_the_axis

NOTABLE_SHARE_OFF = 0.3
FEW_STRAYS = 3  # strays in one track, or in one view, that may be chance
HUDDLED = 0.15  # the fitted tracks' range of heights, over that of all tracks that move


def judge_misfits(fit: Fit, offered: Sightings, exploration: Exploration) -> Iterator[Finding]:
    """Markers that huddle together also fit a wrong geometry, and that one would reject a distant marker."""
    is_fitted = np.array([name in fit.sightings.ids for name in offered.ids])
    is_short = np.array([name in exploration.short for name in offered.ids])
    is_misfit = ~is_fitted & ~is_short & (offered.counts >= offered.counts.max() / 2)
    if not is_misfit.any():
        return
    # The middles of the orbits lie along the axis, so their distances are differences of height.
    middles = np.array([offered.pixels[:, track].mean(axis=1) for track in offered.tracks])
    is_rival = is_misfit & (offered.spreads() > exploration.extent_px / 2)
    own, with_rivals = (
        np.hypot(*np.ptp(middles[among], axis=0)) for among in (is_fitted, is_fitted | is_rival)
    )
    names = name_some(list(compress(offered.ids, is_misfit)))
    message = f"Left out, since they do not turn with the stage: track {names}."
    if own < HUDDLED * with_rivals:
        yield doubt(
            "tracks-left-out",
            f"{message} But the others lie so close together that the fault may be theirs. Scan again with "
            "the markers firmly fixed, and spread over the detector's height.",
        )
    else:
        yield warning("tracks-left-out", f"{message} If they are markers, fix them more firmly.")


def note_left_out(fit: Fit) -> Iterator[Finding]:
    """Name the markers and the views of which much does not fit, though the rest does."""
    seen = fit.sightings
    off = np.bincount(seen.marker, ~fit.used) > np.maximum(NOTABLE_SHARE_OFF * seen.counts, FEW_STRAYS)
    if off.any():
        yield warning(
            "track-off-orbit",
            f"Much of the track of marker {name_some(list(compress(seen.ids, off)))} is off its orbit and "
            "was left out. If it slipped, give --drop-markers and fix it more firmly.",
        )
    moves = is_off_the_axis(fit.state.orbit_radii)[seen.marker]
    offered, used = (np.bincount(seen.view, moves & among) for among in (True, fit.used))
    lost = np.flatnonzero((offered >= FEW_STRAYS) & (used == 0))
    if len(lost) > 1:
        yield warning(
            "unfitted-views",
            f"No marker fits in the views {name_some(lost.tolist())}. The scanner was knocked, or those "
            "frames are out of order: leave them out of a reconstruction of this scan.",
            views=lost.tolist(),
        )
