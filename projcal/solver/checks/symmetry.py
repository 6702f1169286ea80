"""Markers that are evenly spaced round the axis fit several steps, like a wheel's spokes in a film."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from projcal.findings import Finding, doubt
from projcal.geometry.projection import rotation_about
from projcal.solver.least_squares.fit import Fit

OTHER_STEP_DEG = 10.0  # the spacing of 36 markers; a smaller turn leaves each marker near its own place
SAME_PLACE = 0.05  # of the orbit's radius
SYMMETRIC_SHARE = 0.5  # of the markers, since some may not have been found
TURN_TOLERANCE = 0.03  # of the step


def judge_symmetry(fit: Fit) -> Iterator[Finding]:
    """Doubt a step that makes no full turn, if one that does would show the same pictures."""
    step, views, markers = fit.values["angle_step"], len(fit.sightings.ticks), fit.state.markers
    usual = np.array([360 / views, 360 / (views - 1)])
    if np.isclose(abs(step), usual, rtol=TURN_TOLERANCE).any():
        return
    for other in (*usual, *-usual):
        if abs(other - step) < OTHER_STEP_DEG:
            continue
        apart, _ = KDTree(markers).query(markers @ rotation_about("z", other - step).T)
        if np.mean(apart < SAME_PLACE * fit.state.orbit_radii) > SYMMETRIC_SHARE:
            yield doubt(
                "symmetric-markers",
                f"The markers are evenly spaced round the axis, so a step of {abs(other):.4g}° shows the "
                f"same pictures as the fitted {abs(step):.4g}°. Give --angle-step, or scan more views.",
            )
            return
