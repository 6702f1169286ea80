"""Whether the tracks tie all views of the scan to one another."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.sparse.csgraph import connected_components

from projcal.findings import Finding, doubt
from projcal.geometry import project
from projcal.geometry.detector import inside_frame
from projcal.phrases import name_some
from projcal.result import Calibration
from projcal.sampling import spread
from projcal.solver.least_squares.fit import Fit

SHARED_VIEWS = 0.1  # of the shorter of two tracks; fewer may be chance links
SAME_PLACE_VOXELS = 1.0  # two tracks whose markers lie this close, noise aside, are pieces of one
SAME_PLACE_RESIDUALS = 3.0  # or this many times the residual
LEVER = 10.0  # times that distance from the axis, within which a marker says little about the angle
IN_VIEW = 0.75  # share of another group's views in which markers must be due, to be missed there
PROBED_VIEWS = 64


def judge_continuity(result: Calibration, fit: Fit) -> Iterator[Finding]:
    """Doubt groups of tracks that each have their own views: any angle between them fits as well."""
    seen, near = fit.sightings, max(SAME_PLACE_VOXELS, SAME_PLACE_RESIDUALS * fit.rms_px)
    present = np.zeros((len(seen.ids), len(seen.ticks)), np.float32)
    present[seen.marker[fit.used], seen.view[fit.used]] = 1
    counts, places = present.sum(axis=1), fit.state.markers
    telling = (counts > 0) & (fit.state.orbit_radii > LEVER * near)
    tied = present @ present.T > SHARED_VIEWS * np.minimum.outer(counts, counts)
    tied |= np.linalg.norm(places[:, None] - places, axis=2) < near
    _, group_of = connected_components(tied & np.outer(telling, telling))
    first = telling & (group_of == group_of[np.argmax(counts * telling)])
    groups = first, telling & ~first
    if not groups[1].any():
        return
    names = [list(compress(seen.ids, group)) for group in groups]
    views = [np.flatnonzero(present[group].any(axis=0)) for group in groups]
    missed = min(_share_in_view(result, names[0], views[1]), _share_in_view(result, names[1], views[0]))
    if missed > IN_VIEW:
        yield doubt(
            "split-tracks",
            f"The tracks split into groups that hardly share a view (markers {name_some(names[0], 6)} "
            f"against {name_some(names[1], 6)}), so nothing ties their angles together. Views may be missing "
            "or out of order: give --angles, or give each marker one id throughout.",
        )


def _share_in_view(result: Calibration, markers: list, views: np.ndarray) -> float:
    matrices = result.projection_matrices[spread(views, PROBED_VIEWS)]
    pixels = project(matrices, [result.markers[name] for name in markers])
    return float(inside_frame(pixels, (result.detector.rows, result.detector.columns)).mean())
