"""Markers that are evenly spaced round the axis fit several steps, like a wheel's spokes in a film."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from projcal.findings import Finding, doubt
from projcal.geometry.projection import rotation_about
from projcal.phrases import name_views
from projcal.solver.least_squares.fit import Fit

OTHER_STEP_DEG = 10.0  # the spacing of 36 markers; a smaller turn leaves each marker near its own place
SAME_PLACE = 0.05  # of the orbit's radius
SYMMETRIC_SHARE = 0.5  # of the markers, since some may not have been found
JUMPED_SHARE, FEWEST_SWAPPED = 0.3, 3
TURN_TOLERANCE = 0.03  # of the step


def _swapped(fit: Fit, turn_deg: float) -> np.ndarray:
    """(markers,): whether that turn takes each to the place of another."""
    markers = fit.state.markers
    apart, other = KDTree(markers).query(markers @ rotation_about("z", turn_deg).T)
    return (apart < SAME_PLACE * fit.state.orbit_radii) & (other != np.arange(len(markers)))


def judge_jumps(fit: Fit) -> Iterator[Finding]:
    """Doubt repaired angles that jump by the markers' spacing. The tracks may have changed markers there."""
    shown = np.unique(fit.sightings.view[fit.used])
    turns, step = np.diff(fit.projector.angles_deg()[shown]), fit.values["angle_step"]
    # Without the jump, the stage would have gone on, stood still or gone back.
    jumps = turns[:, None] - step * np.outer(np.diff(shown), [1, 0, -1])
    least = max(FEWEST_SWAPPED, JUMPED_SHARE * len(fit.state.markers))
    views = [
        int(view)
        for view, own in zip(shown[1:], jumps, strict=True)
        if np.abs(own).min() > OTHER_STEP_DEG and any(_swapped(fit, jump).sum() >= least for jump in own)
    ]
    if views:
        yield doubt(
            "symmetric-markers",
            f"The markers are evenly spaced round the axis, and the angle jumps by that spacing at view "
            f"{name_views(views)}. The pictures cannot tell that from no jump. Give --angles.",
            views,
        )


def judge_symmetry(fit: Fit) -> Iterator[Finding]:
    """Doubt a step that makes no full turn, if one that does would show the same pictures."""
    step, views = fit.values["angle_step"], len(fit.sightings.ticks)
    usual = np.array([360 / views, 360 / (views - 1)])
    if np.isclose(abs(step), usual, rtol=TURN_TOLERANCE).any():
        return
    for other in (*usual, *-usual):
        if abs(other - step) < OTHER_STEP_DEG:
            continue
        if _swapped(fit, other - step).mean() > SYMMETRIC_SHARE:
            yield doubt(
                "symmetric-markers",
                f"The markers are evenly spaced round the axis, so a step of {abs(other):.4g}° shows the "
                f"same pictures as the fitted {abs(step):.4g}°. Give --angle-step, or scan more views.",
            )
            return
