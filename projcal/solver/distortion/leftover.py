"""What a fit leaves unexplained, and how much of that a seam would explain."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from projcal.fitting.robust import capped_weights
from projcal.solver.distortion.tiles import CUT_SHADOW_ERROR, LEAST_RADIUS_PX, RIM_RADII, Line, beyond
from projcal.solver.least_squares.equations import invert
from projcal.solver.least_squares.fit import Fit

SEARCHED_SIGHTINGS = 2000
MOST_MISSES, OUTLYING = 0.9, 2.0  # a miss over so many times that quantile counts less
MARKERS_TO_FREE_VIEWS = 3  # with fewer, a view's own unknowns take up all of a seam


class Gaps(NamedTuple):
    """For each of several patterns, its best gap and the misfit that it leaves."""

    px: np.ndarray
    left: np.ndarray

    @property
    def best(self) -> tuple[int, float, float]:
        index = int(np.argmin(self.left))
        return index, float(self.px[index]), float(self.left[index])


class Leftover:
    """The weighted residuals of a sample of the views, less all that the fit's unknowns could explain."""

    def __init__(self, fit: Fit) -> None:
        seen = fit.sightings
        views = np.unique(seen.view[fit.used])[:: np.count_nonzero(fit.used) // SEARCHED_SIGHTINGS + 1]
        rows = np.flatnonzero(fit.used & np.isin(seen.view, views))
        self.stored, self.root = seen.pixels[:, rows], np.sqrt(_even_handed_weights(fit, rows))
        self.radii = np.full(len(rows), LEAST_RADIUS_PX) if seen.radius is None else seen.radius[rows]
        self._reach = max(RIM_RADII) * self.radii
        self.radius = float(np.median(self.radii))
        self._of_views = _view_patterns(fit, rows, self.root)
        self._design = self._without_views(_design(fit, rows, self.root).T).T
        normal = self._design.T @ self._design + np.diag(fit.prior_terms()[0])
        self._inverse = invert(normal, np.ones(len(normal), bool), 1e-10)
        self.residuals = self.unexplained((fit.residuals[:, rows] * self.root).reshape(1, -1))[0]
        self.misfit = float(self.residuals @ self.residuals)
        self.rms_px = float(np.sqrt(self.misfit / np.sum(self.root[0] ** 2)))

    def _without_views(self, patterns: np.ndarray) -> np.ndarray:
        for unit in self._of_views:
            patterns = patterns - patterns @ unit @ unit.T
        return patterns

    def unexplained(self, patterns: np.ndarray) -> np.ndarray:
        patterns = self._without_views(patterns)
        return patterns - patterns @ self._design @ self._inverse @ self._design.T

    def patterns(self, lines: list[Line]) -> np.ndarray:
        """(lines, residuals): what a gap of one pixel at each line leaves."""
        return self.shared_patterns([[line] for line in lines])

    def shared_patterns(self, groups: list[list[Line]]) -> np.ndarray:
        """(groups, residuals): what a gap of one pixel at all lines of a group leaves."""
        patterns = -np.stack([self._lines_passed(axis, groups) for axis in (0, 1)], axis=1)
        return self.unexplained((patterns * self.root).reshape(len(groups), self.root.size))

    def _lines_passed(self, axis: int, groups: list[list[Line]]) -> np.ndarray:
        """(groups, sightings): the sum of `beyond` over each group's lines on this axis."""
        lines = [(index, line.at) for index, own in enumerate(groups) for line in own if line.axis == axis]
        passed = np.zeros((len(groups), len(self.radii) + 1))
        if not lines:
            return passed[:, :-1]
        group, at = (np.array(column) for column in zip(*lines, strict=True))
        order = np.argsort(self.stored[axis])
        positions, radii = self.stored[axis, order], self.radii[order]
        # From `first` on, a shadow may reach the line. From `last` on, it is wholly beyond.
        first, last = (np.searchsorted(positions, at + side * self._reach.max()) for side in (-1, 1))
        np.add.at(passed, (group, last), 1)
        passed = passed[:, :-1].cumsum(axis=1)
        line = np.repeat(np.arange(len(at)), last - first)
        near = np.arange(len(line)) + (last - np.cumsum(last - first))[line]
        np.add.at(passed, (group[line], near), beyond(positions[near], at[line], radii[near]))
        return passed[:, np.argsort(order)]

    def misfit_of_cut_shadows(self, lines: list[Line], gap: float) -> float:
        """What the true lines would still leave, since `beyond` is rough."""
        weights = sum(
            np.sum(self.root[axis, np.abs(self.stored[axis] - at) < self._reach] ** 2) for axis, at in lines
        )
        return float(weights * (CUT_SHADOW_ERROR * gap) ** 2)

    def gaps(self, options: np.ndarray, others: list[Line]) -> Gaps:
        """Of the patterns `options`, each beside the `others`."""
        basis = np.linalg.qr(self.patterns(others).T)[0]
        rest = self.residuals - basis @ (self.residuals @ basis)
        # A line that no marker crosses leaves nothing but rounding.
        sizes = (
            np.sum(options**2, axis=1) - np.sum((options @ basis) ** 2, axis=1) + np.median(self.root) ** 2
        )
        pulls = options @ rest
        return Gaps(pulls / sizes, rest @ rest - pulls**2 / sizes)


def _even_handed_weights(fit: Fit, rows: np.ndarray) -> np.ndarray:
    """(2, rows). A seam concerns all markers, so neither one track nor a few sightings may dominate."""
    weights, marker = fit.weights[:, rows], fit.sightings.marker[rows]
    scores = np.sum(weights * fit.residuals[:, rows] ** 2, axis=0) + 1e-300
    of_track = (np.bincount(marker, scores) / np.maximum(np.bincount(marker), 1))[marker]
    by_track = capped_weights(of_track, OUTLYING * np.median(of_track))
    scores = scores * by_track
    return weights * by_track * capped_weights(scores, OUTLYING**2 * np.quantile(scores, MOST_MISSES))


def _design(fit: Fit, rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """(residuals, unknowns): the weighted derivatives."""
    seen, columns = fit.sightings, fit.state.columns
    own = fit.projector.derivatives(seen.view[rows], seen.marker[rows], fit.centers[:, rows]) * root[:, None]
    design, common = np.zeros((2, len(rows), columns.size)), columns.common
    design[..., common] = own[:, common].swapaxes(1, 2)
    of_marker = np.arange(len(rows))[:, None], columns.markers[seen.marker[rows]]
    design[:, *of_marker] = own[:, common.stop :].swapaxes(1, 2)
    return design.reshape(-1, columns.size)


def _view_patterns(fit: Fit, rows: np.ndarray, root: np.ndarray) -> list[Any]:
    """For each move that was fitted view by view, an orthonormal sparse matrix (residuals, views)."""
    seen = fit.sightings
    moves = ["stage_x", "stage_z", "angle"] if fit.state.motion else []
    if not moves and np.abs(np.diff(seen.ticks) - np.round(np.diff(seen.ticks))).max() > 1e-6:
        moves = ["angle"]
    if not moves or len(seen.ids) < MARKERS_TO_FREE_VIEWS * (1 + (len(moves) > 1)):
        return []
    from scipy.sparse import csr_array

    units: list[Any] = []
    view = np.tile(seen.view[rows], 2)
    slopes = fit.projector.motion_derivatives(seen.view[rows], seen.marker[rows], tuple(moves))
    for load in (slopes * root[:, None]).swapaxes(0, 1).reshape(len(moves), -1):
        for unit in units:
            load = load - load @ unit @ unit.T
        length = np.sqrt(np.bincount(view, load**2))[view] + 1e-3 * np.median(root)
        units.append(csr_array((load / length, (np.arange(len(view)), view))))
    return units
