"""A panel of tiles, with gaps for which no pixels are stored, and the search for their seams."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from projcal.geometry import Detector, Seam
from projcal.solver.least_squares.equations import invert
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import Extension
from projcal.solver.sightings import Sightings

TILES = "tiles"
SEARCHED_SIGHTINGS = 2000
COARSE_PLACES = 100  # along each axis
MOST_SEAMS = 24
SMALLEST_TILE_PX = 32
SMALLEST_GAP_PX = 0.15  # an edge behind the markers moves them by less
WIDEST_GAP_PX = 30.0  # as a prior
SEAM_GAIN = 40.0  # chi-squared per unit of what is left; noise gains under 25 at the best of all places
SEAM_SHARE = 0.03  # of the misfit that is left, since a smooth one has a slight step anywhere
GRID_MISFIT = 2.0  # times that of seams placed freely: up to this, they are taken to be evenly spaced
CLEAREST_LINES = 3  # of those placed freely, which propose the spacing
FREE_PLACE_ERROR_PX, FREE_PLACE_ERROR_RADII = 1.0, 0.15
CLEARLY_WORSE, WRONG_PITCH = 1.5, 0.35  # times the misfit; the chance of error if no other pitch is so bad
GAP_SPREAD = 0.05  # by which the gaps of one panel differ, and its tiles stand aside
RIM_RADII = (0.75, 0.9, 1.0, 1.1, 1.2)  # a blurred rim, as several sharp ones
LEAST_RADIUS_PX = 0.5
CUT_RADII, LEAST_SHARE_WHOLE = 0.8, 0.15
CUT_SHADOW_ERROR = 0.1  # of the gap: how well `beyond` tells the centre of a shadow that a seam cuts


class Line(NamedTuple):
    axis: int  # 0 if x crosses it, 1 if y does
    at: float


def _rim_shares(offsets: np.ndarray) -> np.ndarray:
    """Each piece of the rim counts by the square of its normal's part across the seam."""
    cuts = np.clip(offsets / np.array(RIM_RADII)[:, None], -1, 1)
    return np.mean(0.5 + (np.arcsin(cuts) - cuts * np.sqrt(1 - cuts**2)) / np.pi, axis=0)


_OFFSETS = np.linspace(-max(RIM_RADII), max(RIM_RADII), 49)  # of a shadow from the seam, in radii
_SHARES = _rim_shares(_OFFSETS)


def beyond(positions: np.ndarray, at: np.ndarray | float, radius: float) -> np.ndarray:
    """From 0 to 1: the say that the tile after a seam has in the centre of a shadow at `positions`."""
    return np.interp((positions - at) / radius, _OFFSETS, _SHARES)


@dataclass(frozen=True, eq=False)
class Tiles(Extension):
    """The terms are the gap that all `lines` share, each line's own addition, and each one's step aside."""

    lines: tuple[Line, ...] = ()
    radius: float = LEAST_RADIUS_PX  # of the markers' shadows
    place_error_px: float = 0.0  # by which a line may be misplaced
    guessed: int = 0  # so many last lines may not be there, and do not share the gap

    def on_detector(self, stored: np.ndarray, detector: Detector) -> np.ndarray:
        across, aside = np.zeros((2, 2, len(self.lines), stored.shape[1]))
        for index, (axis, at) in enumerate(self.lines):
            crossed = beyond(stored[axis], at, self.radius) - (detector.center[axis] >= at)
            across[axis, index] = aside[1 - axis, index] = -crossed
        return np.concatenate([across[:, self._is_shown].sum(axis=1, keepdims=True), across, aside], axis=1)

    @property
    def seams(self) -> tuple[Seam, ...]:
        own, aside = self.coefficients[1:].reshape(2, -1)
        steps = zip((own + self.coefficients[0] * self._is_shown).tolist(), aside.tolist(), strict=True)
        return tuple(
            Seam(axis="y", at=at, step=(step, gap)) if axis else Seam(axis="x", at=at, step=(gap, step))
            for (axis, at), (gap, step) in zip(self.lines, steps, strict=True)
        )

    @property
    def _is_shown(self) -> np.ndarray:
        return np.arange(len(self.lines)) < len(self.lines) - self.guessed

    @property
    def has_gaps(self) -> bool:
        return any(np.hypot(*seam.step) > SMALLEST_GAP_PX for seam in self.seams)

    def blur_px(self, detector: Detector) -> float:
        """Between a seam's true place and its line, the pixels are off by the whole gap."""
        sizes = detector.columns, detector.rows
        shares = [self.place_error_px / sizes[line.axis] for line in self.lines]
        return float(np.sqrt(shares @ np.sum(np.square([seam.step for seam in self.seams]), axis=1)))

    def cut_through(self, seen: Sightings) -> np.ndarray:
        """(n,): the shadows that lie on both sides of a seam. A marker that has few others keeps them."""
        radius = self.radius if seen.radius is None else seen.radius
        shown = compress(self.lines, self._is_shown)
        is_cut = np.any([np.abs(seen.pixels[axis] - at) < CUT_RADII * radius for axis, at in shown], axis=0)
        return is_cut & (np.bincount(seen.marker, ~is_cut) > LEAST_SHARE_WHOLE * seen.counts)[seen.marker]

    def trusting_less(self, seen: Sightings) -> Sightings:
        """The sightings, with a wider `sigma` for the shadows that a seam cuts."""
        if seen.sigma is None:
            return seen
        variance = seen.sigma**2
        for (axis, at), seam in zip(self.lines, self.seams, strict=True):
            radius = self.radius if seen.radius is None else seen.radius
            is_cut = np.abs(seen.pixels[axis] - at) < max(RIM_RADII) * radius + 2
            variance = variance + is_cut * (CUT_SHADOW_ERROR * seam.step[axis]) ** 2
        return replace(seen, sigma=np.sqrt(variance))


class Leftover:
    """The weighted residuals of a sample of the sightings, less all that the fit's unknowns could explain."""

    def __init__(self, fit: Fit) -> None:
        seen, columns, rows = fit.sightings, fit.state.columns, np.flatnonzero(fit.used)
        rows = rows[:: len(rows) // SEARCHED_SIGHTINGS + 1]
        self.stored, self.root = seen.pixels[:, rows], np.sqrt(fit.weights[:, rows])
        self.radius = LEAST_RADIUS_PX if seen.radius is None else float(np.median(seen.radius))
        own = (
            fit.projector.derivatives(seen.view[rows], seen.marker[rows], fit.centers[:, rows])
            * self.root[:, None]
        )
        design, common = np.zeros((2, len(rows), columns.size)), columns.common
        design[..., common] = own[:, common].swapaxes(1, 2)
        of_marker = np.arange(len(rows))[:, None], columns.markers[seen.marker[rows]]
        design[:, *of_marker] = own[:, common.stop :].swapaxes(1, 2)
        self._design = design.reshape(-1, columns.size)
        normal = self._design.T @ self._design + np.diag(fit.prior_terms()[0])
        self._inverse = invert(normal, np.ones(columns.size, bool), 1e-10)
        self.residuals = self._unexplained((fit.residuals[:, rows] * self.root).reshape(1, -1))[0]

    def _unexplained(self, patterns: np.ndarray) -> np.ndarray:
        return patterns - patterns @ self._design @ self._inverse @ self._design.T

    def patterns(self, lines: list[Line]) -> np.ndarray:
        """(lines, residuals): what a gap of one pixel at each line leaves."""
        patterns = np.zeros((len(lines), *self.root.shape))
        for pattern, (axis, at) in zip(patterns, lines, strict=True):
            pattern[axis] = -beyond(self.stored[axis], at, self.radius) * self.root[axis]
        return self._unexplained(patterns.reshape(len(lines), self.root.size))

    def misfit_of_cut_shadows(self, lines: list[Line], gap: float) -> float:
        """What the true lines would still leave, since `beyond` is rough."""
        near = max(RIM_RADII) * self.radius
        weights = sum(
            np.sum(self.root[axis, np.abs(self.stored[axis] - at) < near] ** 2) for axis, at in lines
        )
        return float(weights * (CUT_SHADOW_ERROR * gap) ** 2)

    def best(self, options: np.ndarray, others: list[Line]) -> tuple[int, float, float]:
        """Beside the `others`: which of the patterns `options` does best, its gap, and the misfit left."""
        basis = np.linalg.qr(self.patterns(others).T)[0]
        rest = self.residuals - basis @ (self.residuals @ basis)
        # A line that no marker crosses leaves nothing but rounding.
        sizes = (
            np.sum(options**2, axis=1) - np.sum((options @ basis) ** 2, axis=1) + np.median(self.root) ** 2
        )
        pulls = options @ rest
        best = int(np.argmax(pulls**2 / sizes))
        gap = pulls[best] / sizes[best]
        return best, float(gap), float(rest @ rest - gap * pulls[best])


def find_tiles(fit: Fit) -> Tiles | None:
    """Where the residuals step. Evenly spaced seams are carried on to where no marker shows them."""
    leftover, detector = Leftover(fit), fit.sightings.detector
    lines, gaps, misfit = _free_seams(leftover)
    if not lines:
        return None
    gap = float(np.median(np.abs(gaps)))
    # A line that no marker crosses may lie anywhere between their tracks.
    clearance = max(np.abs(leftover.stored[axis] - at).min() for axis, at in lines)
    spread, place_error = gap, max(FREE_PLACE_ERROR_PX, FREE_PLACE_ERROR_RADII * leftover.radius, clearance)
    guessed: list[Line] = []
    if grids := _grids(lines[:CLEAREST_LINES], detector):
        patterns = np.array([leftover.patterns(grid).sum(axis=0) for grid in grids])
        best, shared_gap, left = leftover.best(patterns, [])
        grid, as_good = grids[best], misfit + leftover.misfit_of_cut_shadows(grids[best], shared_gap)
        # One line lies on many grids, so it proves none.
        if len(lines) > 1 and left < GRID_MISFIT * as_good:
            rival_left = leftover.best(patterns[[other[0].at != grid[0].at for other in grids]], [])[2]
            # A pitch that is a pixel off misplaces the nth seam by n pixels.
            ranks = np.mean([at / grid[0].at for _, at in grid])
            place_error = WRONG_PITCH * ranks * (rival_left < CLEARLY_WORSE * left)
            lines, gap, spread = grid, abs(shared_gap), GAP_SPREAD * abs(shared_gap)
        if lines is grid or len(lines) == 1:
            guessed = _rest_of_squares(lines, detector)
    own = np.repeat([spread, gap], [len(lines), len(guessed)])
    priors = np.r_[WIDEST_GAP_PX, own, np.full(len(own), GAP_SPREAD * spread)]
    every = (*sorted(lines), *guessed)
    return Tiles(np.zeros(len(priors)), priors, every, leftover.radius, place_error, len(guessed))


def _rest_of_squares(lines: list[Line], detector: Detector) -> list[Line]:
    """The further seams of square tiles. One that runs along the tracks does not show, but moves heights."""
    pitch = round(min(at for _, at in lines) + 0.5)
    squares = _grid(pitch, (0, 1), detector)
    return [line for line in squares if line not in lines] if len(squares) <= MOST_SEAMS else []


def _grid(pitch: int, axes: tuple[int, ...], detector: Detector) -> list[Line]:
    sizes = detector.columns, detector.rows
    return [Line(axis, at - 0.5) for axis in axes for at in range(pitch, sizes[axis], pitch)]


def _free_seams(leftover: Leftover) -> tuple[list[Line], list[float], float]:
    """One line after another, the clearest first, with their gaps and the misfit that they leave."""
    low, high = leftover.stored.min(axis=1), leftover.stored.max(axis=1)
    stride = int(np.max(high - low) / COARSE_PLACES) + 1
    coarse = [
        Line(axis, at + 0.5) for axis in (0, 1) for at in range(int(low[axis]), int(high[axis]), stride)
    ]
    options, misfit = leftover.patterns(coarse), float(leftover.residuals @ leftover.residuals)

    def placed(line: Line, others: list[Line]) -> tuple[Line, float, float]:
        near = [Line(line.axis, line.at + offset) for offset in range(-stride, stride + 1)]
        best, gap, left = leftover.best(leftover.patterns(near), others)
        return near[best], gap, left

    def is_clear(gap: float, gain: float, left: float) -> bool:
        least_gain = left * max(SEAM_GAIN / len(leftover.residuals), SEAM_SHARE)
        return abs(gap) > SMALLEST_GAP_PX and gain > least_gain

    lines: list[Line] = []
    while len(lines) < MOST_SEAMS:
        line, gap, left = placed(coarse[leftover.best(options, lines)[0]], lines)
        if not is_clear(gap, misfit - left, left):
            break
        lines, misfit = [*lines, line], left
    # The early lines were placed while the later ones still pulled at them.
    kept = list(lines)
    gaps: list[float] = []
    for line in lines:
        others = [other for other in kept if other != line]
        moved, gap, left = placed(line, others)
        without = leftover.best(0 * options[:1], others)[2]
        if is_clear(gap, without - left, left):
            kept, gaps, misfit = [*others, moved], [*gaps, gap], left
        else:
            kept, misfit = others, without
    return kept, gaps, misfit


def _grids(clear: list[Line], detector: Detector) -> list[list[Line]]:
    """Even tilings from the frame's first pixel that have a seam near a `clear` line: squares, or strips."""
    tilings = {
        (round((at + 0.5) / count) + offset, axes)
        for axis, at in clear
        for count in range(1, int(at) // SMALLEST_TILE_PX + 1)
        for offset in (-1, 0, 1)
        for axes in ((0, 1), (axis,))
    }
    squares_first = sorted(tilings, key=lambda tiling: (-len(tiling[1]), tiling))
    grids = [_grid(pitch, axes, detector) for pitch, axes in squares_first]
    return [grid for grid in grids if 1 < len(grid) <= MOST_SEAMS]
