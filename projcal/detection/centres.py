"""Sub-pixel centres: the point about which a shadow is symmetric.

No shape is assumed, so balls, grains and thresholded masks are measured alike. What remains of the
shadow's odd part at the best centre tells how well it was measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from projcal.detection.backdrop import fit_backdrop
from projcal.detection.grid import Grid
from projcal.scan.pixels import mark_spikes, mend

MAX_STEPS = 12
SETTLED_PX = 0.025
# Neighbouring samples share their noise: about this many of them make one independent value.
SAMPLES_PER_NOISE_CELL = 4.5
# The pull of an edge behind a marker is removed to about this share.
EDGE_DOUBT = 0.15
NEIGHBOUR_SKIRT = 0.8  # of the skirt is masked; all of it would leave too little of a small, touching bead
MIN_SIGMA_PX = 1e-3


class Centres(NamedTuple):
    """One entry per window. Lengths are in pixels."""

    xy: np.ndarray  # (n, 2), in the window's own pixels
    sigma: np.ndarray  # deviation of x and of y; infinite where the fit found no centre
    radius: np.ndarray  # radius at which the shadow's rim fixes the centre
    contrast: np.ndarray  # share of the beam that the marker stops
    asymmetry: np.ndarray  # RMS of the odd part, over the contrast
    shadows: np.ndarray  # (n, samples²): the symmetric core of each shadow on the grid, NaN where masked


def fit_centres(
    windows: np.ndarray, start: ArrayLike, radius: ArrayLike, *, neighbours: np.ndarray | None = None
) -> Centres:
    """Find the centre of the dark marker in each window.

    Parameters
    ----------
    windows : (n, rows, columns) array
        Intensities, with the open beam near 1 and NaN for pixels without a value.
    start : (n, 2) array
        x and y of each marker, good to about its radius.
    radius : float or (n,) array
        Radius of the circle that holds the shadow. Windows should be about 3 radii + 12 pixels wide.
    neighbours : (n, m, 3) array, optional
        Circles to ignore: x and y from the marker's centre, and radius. NaN fills unused places.
    """
    xy = np.array(start, float)
    radii = np.broadcast_to(np.asarray(radius, float), len(xy))
    grid = Grid(float(radii.max()))
    layers = _layers(windows)
    clear = _clear_of(grid, neighbours, len(xy))
    inside = grid.distance < (radii + grid.skirt)[:, None]
    sigma, rim, contrast, asymmetry = np.zeros((4, len(xy)))
    result = Centres(xy, sigma, rim, contrast, asymmetry, np.zeros((len(xy), len(grid.x)), np.float32))
    active = np.arange(len(xy))
    for _ in range(MAX_STEPS):
        pick = slice(None) if len(active) == len(xy) else active
        values, *coverage = grid.sample([layer[pick] for layer in layers], xy[pick])
        valid = clear[pick] & grid.within(xy[pick], layers[0].shape[1:])
        if coverage:
            values /= np.maximum(coverage[0], 0.05)
            valid = valid & (coverage[0] > 0.9)
        step, *figures = _step(grid, values, valid, inside[pick])
        length = np.hypot(*step.T)
        xy[pick] += step * np.minimum(1, 0.5 * radii[pick] / (length + 1e-12))[:, None]
        for stored, figure in zip(result[1:], figures, strict=True):
            stored[pick] = figure
        # A step leaves about a fiftieth of itself undone, or a tenth in strong noise.
        settled = result.sigma[pick].clip(SETTLED_PX, 0.1 * grid.spacing)
        active = active[length > settled]
        if not len(active):
            break
    result.sigma[active] = np.inf
    return result


def _layers(windows: np.ndarray) -> list[np.ndarray]:
    """The mended windows and, if holes remain, a second layer that is 1 where there is a value."""
    windows = np.array(windows, np.float32, order="C")
    mark_spikes(windows)
    known = np.isfinite(mend(windows))
    return [windows] if known.all() else [np.where(known, windows, 0), known.astype(np.float32)]


def _clear_of(grid: Grid, neighbours: np.ndarray | None, count: int) -> np.ndarray:
    clear = np.ones((count, len(grid.x)), bool)
    for circles in () if neighbours is None else neighbours.astype(np.float32).swapaxes(0, 1):
        near = np.hypot(circles[:, 0], circles[:, 1]) < circles[:, 2] + grid.skirt + grid.distance[0]
        x, y, radius = circles[near].T[..., None]
        clear[near] &= (grid.x - x) ** 2 + (grid.y - y) ** 2 > (radius + NEIGHBOUR_SKIRT * grid.skirt) ** 2
    return clear


def _step(grid: Grid, values: np.ndarray, valid: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, ...]:
    """One Gauss-Newton step on the odd part, and the other fields of `Centres`."""
    backdrop, lines = fit_backdrop(grid, values, valid & ~inside)
    scale = 1 / np.maximum(backdrop, 1e-3)
    passed = values * scale
    mirrored = passed[:, ::-1]
    even = (passed + mirrored) / 2
    usable = valid & valid[:, ::-1] & inside
    shadows = np.where(usable, 1 - np.maximum(passed, mirrored), np.float32(np.nan))
    contrast = np.fmax.reduce(shadows, axis=1, initial=0)

    half = np.s_[:, : len(grid.x) // 2]
    by_x, by_y = (slope[half] for slope in grid.gradient(even))
    even, x, y = even[half], grid.x[half[1]], grid.y[half[1]]
    odd = passed[half] - even
    # Photon noise and errors of the backdrop both shrink where the marker is dark.
    weight = usable[half] / (np.abs(even) + 0.2)
    # The last two terms take up any slope that the ring did not reveal.
    terms = np.stack([by_x, by_y, even * x, even * y], axis=1)
    weighted = terms * weight[:, None]
    inverse = np.linalg.inv(weighted @ terms.swapaxes(1, 2) + 1e-9 * np.eye(4))
    edge = lines * scale
    edge = (edge[half] - edge[:, ::-1][half]) * even / 2
    moments = (weighted @ np.stack([odd, edge], axis=2)).astype(float)
    solution = inverse @ moments
    misfit = np.maximum(np.vecdot(weight * odd, odd) - np.vecdot(moments[..., 0], solution[..., 0]), 0)

    cells = usable[half].sum(axis=1) / SAMPLES_PER_NOISE_CELL
    variance = misfit / np.maximum(cells - 2, 0.5) * np.abs(inverse[:, 0, 0] + inverse[:, 1, 1]) / 2
    variance += EDGE_DOUBT**2 * np.vecdot(solution[:, :2, 1], solution[:, :2, 1])
    sigma = np.where(cells > 2, np.sqrt(variance + MIN_SIGMA_PX**2), np.inf)
    rim = weighted[:, 0] * by_x + weighted[:, 1] * by_y
    radius = np.sqrt(rim @ (x * x + y * y) / (rim.sum(axis=1) + 1e-12))
    asymmetry = np.sqrt(misfit / (weight.sum(axis=1) + 1e-12)) / np.maximum(contrast, 1e-6)
    return -solution[:, :2, 0], sigma, radius, contrast, asymmetry, shadows
