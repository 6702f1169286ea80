"""The search for the seams between tiles: as an even grid, and one by one."""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from projcal.geometry import Detector
from projcal.solver.distortion.leftover import Gaps, Leftover
from projcal.solver.distortion.tiles import SMALLEST_GAP_PX, WIDEST_GAP_PX, Line, Tiles
from projcal.solver.least_squares.fit import Fit

COARSE_PLACES = 100  # along each axis
MOST_SEAMS = 24
SMALLEST_TILE_PX = 32
SMALLEST_GAP_RADII = 0.02  # a large shadow spreads a step so wide that any smooth error looks like one
GRIDS_AT_A_TIME = 100
SEAM_GAIN = 40.0  # chi-squared per unit of what is left; noise gains under 25 at the best of all places
SEAM_SHARE = 0.03  # of the misfit that is left, since a smooth one has a slight step anywhere
GRID_MISFIT = 2.0  # times that of seams placed freely: up to this, they are taken to be evenly spaced
FREE_PLACE_ERROR_PX, FREE_PLACE_ERROR_RADII = 1.0, 0.15
LESS_LIKELY = 0.06  # of the misfit: a pitch that leaves so much more is e times less likely
NEAR_PITCH = 0.15  # of a pitch; one further off has other seams, not the same ones misplaced
GAP_SPREAD = 0.05  # by which the gaps of one panel differ, and its tiles stand aside


class TileGrid(NamedTuple):
    """Even seams with one gap, the misfit that they leave, and by how much they may be misplaced."""

    lines: list[Line]
    gap: float
    left: float
    place_error_px: float


def find_tiles(fit: Fit) -> Tiles | None:
    """Where the residuals step. Evenly spaced seams are carried on to where no marker shows them."""
    leftover, detector = Leftover(fit), fit.sightings.detector
    lines, gaps, misfit = _free_seams(leftover)
    # Among few sightings, several seams together can be clear where none is by itself.
    grid = _best_grid(leftover, detector, misfit) if lines or leftover.rms_px > SMALLEST_GAP_PX / 2 else None
    if grid and _beats_free_seams(leftover, grid, lines, misfit):
        lines, wide, place_error = grid.lines, grid.lines, grid.place_error_px
        gap, spread = abs(grid.gap), GAP_SPREAD * abs(grid.gap)
    elif lines:
        places = [_amid_likely_places(leftover, line, lines) for line in lines]
        lines, leeways = [line for line, _ in places], [leeway for _, leeway in places]
        gap, spread = float(np.max(np.abs(gaps))), float(np.median(np.abs(gaps)))
        wide = [line for line, own in zip(lines, gaps, strict=True) if abs(own) > gap / 2]
        # A line that no marker crosses may lie anywhere between their tracks.
        clearance = max(np.abs(leftover.stored[axis] - at).min() for axis, at in lines)
        place_error = max(FREE_PLACE_ERROR_PX, FREE_PLACE_ERROR_RADII * leftover.radius, clearance, *leeways)
    else:
        return None
    guessed = _rest_of_squares(wide, detector)
    own = np.repeat([spread, gap], [len(lines), len(guessed)])
    priors = np.r_[WIDEST_GAP_PX, own, np.full(len(own), GAP_SPREAD * spread)]
    every = (*sorted(lines), *guessed)
    return Tiles(np.zeros(len(priors)), priors, every, leftover.radius, place_error, len(guessed))


def _amid_likely_places(leftover: Leftover, line: Line, lines: list[Line]) -> tuple[Line, float]:
    """Between few sightings, many places fit alike. Their middle one, and how far off it is on average."""
    offsets = np.arange(-SMALLEST_TILE_PX // 2, SMALLEST_TILE_PX // 2 + 1)
    near = [Line(line.axis, line.at + offset) for offset in offsets.tolist()]
    left = leftover.gaps(leftover.patterns(near), [other for other in lines if other != line]).left
    chances = np.exp((left.min() - left) / (LESS_LIKELY * abs(left.min()) + 1e-300))
    middle = int(np.searchsorted(np.cumsum(chances), chances.sum() / 2))
    return near[middle], float(chances @ np.abs(offsets - offsets[middle]) / chances.sum())


def _is_clear(leftover: Leftover, gap: float, gain: float, left: float) -> bool:
    least_gain = left * max(SEAM_GAIN / len(leftover.residuals), SEAM_SHARE)
    return abs(gap) > max(SMALLEST_GAP_PX, SMALLEST_GAP_RADII * leftover.radius) and gain > least_gain


def _beats_free_seams(leftover: Leftover, grid: TileGrid, free: list[Line], misfit: float) -> bool:
    """`misfit` is what the `free` seams leave."""
    if not _is_clear(leftover, grid.gap, leftover.misfit - grid.left, grid.left):
        return False
    # One line lies on many grids, so it proves none.
    shown = grid.gap**2 * np.sum(leftover.patterns(grid.lines) ** 2, axis=1)
    if len(free) < 2 and sum(_is_clear(leftover, grid.gap, gain, grid.left) for gain in shown) < 2:
        return False
    by_chance = (1 + SEAM_GAIN / 2 / len(leftover.residuals)) ** (len(free) - 1)
    as_good = by_chance * misfit + leftover.misfit_of_cut_shadows(grid.lines, grid.gap)
    explains_most = leftover.misfit - grid.left > (leftover.misfit - misfit) / 2
    return explains_most and grid.left < GRID_MISFIT * as_good


def _all_grids(leftover: Leftover, detector: Detector) -> tuple[list[list[Line]], Gaps]:
    """The even tilings from the frame's first pixel, squares and then strips, and the gap of each."""
    pitches = range(SMALLEST_TILE_PX, max(detector.columns, detector.rows))
    both_ways = ([_grid(pitch, (axis,), detector) for axis in (0, 1)] for pitch in pitches)
    strips = [pair for pair in both_ways if min(map(len, pair)) <= MOST_SEAMS]
    parts = [np.zeros((3, 2, 0))]
    for first in range(0, len(strips), GRIDS_AT_A_TIME):
        across, down = (
            leftover.shared_patterns([pair[axis] for pair in strips[first : first + GRIDS_AT_A_TIME]])
            for axis in (0, 1)
        )
        parts.append(np.array([leftover.gaps(patterns, []) for patterns in (across + down, across, down)]))
    grids = [*(one + other for one, other in strips), *(pair[axis] for axis in (0, 1) for pair in strips)]
    is_likely = np.array([0 < len(grid) <= MOST_SEAMS for grid in grids], bool)
    return list(compress(grids, is_likely)), Gaps(*np.hstack(list(np.dstack(parts)))[:, is_likely])


def _best_grid(leftover: Leftover, detector: Detector, free_misfit: float) -> TileGrid | None:
    grids, gaps = _all_grids(leftover, detector)
    if not grids:
        return None
    best, gap, left = gaps.best
    pitch = np.array([grid[0].at + 0.5 for grid in grids])
    off = np.abs(pitch - pitch[best])
    # What free seams explain and the grid does not is the error of the model, and tells no pitch.
    telling = LESS_LIKELY * left + max(left - free_misfit, 0) + 1e-300
    chances = (off < NEAR_PITCH * pitch[best]) * np.exp((left - gaps.left) / telling)
    # A pitch that is a pixel off misplaces the nth seam by n pixels.
    ranks = np.mean([at / grids[best][0].at for _, at in grids[best]])
    return TileGrid(grids[best], gap, left, float(ranks * (chances @ off) / chances.sum()))


def _rest_of_squares(lines: list[Line], detector: Detector) -> list[Line]:
    """The further seams, if tiles are square and the first of `lines` ends the first tile.

    A seam that runs along the tracks does not show, but moves heights.
    """
    pitch = round(min(line.at for line in lines) + 0.5)
    if pitch <= 0:  # a line at the frame's edge ends no tile
        return []
    squares = _grid(pitch, (0, 1), detector)
    return [line for line in squares if _is_apart(line, lines)] if len(squares) <= MOST_SEAMS else []


def _is_apart(line: Line, others: list[Line]) -> bool:
    """Nearer lines would only follow the profile of one seam."""
    return all(axis != line.axis or abs(at - line.at) > SMALLEST_TILE_PX / 2 for axis, at in others)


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
    options, misfit = leftover.patterns(coarse), leftover.misfit

    def placed(line: Line, others: list[Line]) -> tuple[Line, float, float]:
        near = [Line(line.axis, line.at + offset) for offset in range(-stride, stride + 1)]
        best, gap, left = leftover.gaps(leftover.patterns(near), others).best
        return near[best], gap, left

    lines: list[Line] = []
    while len(lines) < MOST_SEAMS:
        is_open = np.array([_is_apart(line, lines) for line in coarse])
        line, gap, left = placed(coarse[leftover.gaps(options * is_open[:, None], lines).best[0]], lines)
        if not (_is_apart(line, lines) and _is_clear(leftover, gap, misfit - left, left)):
            break
        lines, misfit = [*lines, line], left
    # The early lines were placed while the later ones still pulled at them.
    kept = list(lines)
    gaps: list[float] = []
    for line in lines:
        others = [other for other in kept if other != line]
        moved, gap, left = placed(line, others)
        without = leftover.gaps(0 * options[:1], others).best[2]
        if _is_clear(leftover, gap, without - left, left):
            kept, gaps, misfit = [*others, moved], [*gaps, gap], left
        else:
            kept, misfit = others, without
    return kept, gaps, misfit
