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
MIN_SIGMA_PX = 1e-3  # what sampling leaves of a perfect shadow's centre
MAX_STEP_RADII = 0.5  # the odd part is linear in the offset for no longer
NOISY_SETTLED_SPACINGS = 0.1  # a step below the centre's own deviation ends the fit, up to this length
MIN_COVERAGE = 0.9  # a sample counts if this share of it comes from pixels with a value
DARK_NOISE = 0.2  # the variance that an opaque shadow keeps, over that of the open beam
LEAST_DIVISOR = 0.05  # keeps the samples finite that have too little coverage to be valid
DARKEST_BACKDROP = 1e-3  # in transmission


class Centres(NamedTuple):
    """One entry per window. Lengths are in pixels."""

    xy: np.ndarray  # (n, 2), in the window's own pixels
    sigma: np.ndarray  # deviation of x and of y; infinite where the fit found no centre
    radius: np.ndarray  # radius at which the shadow's rim fixes the centre
    contrast: np.ndarray  # share of the beam that the marker stops
    asymmetry: np.ndarray  # RMS of the odd part, over the contrast
    shadows: np.ndarray  # (n, samples²): the symmetric core of each shadow on the grid, NaN where masked


def fit_centres(
    windows: ArrayLike, start: ArrayLike, radius: ArrayLike, *, neighbours: np.ndarray | None = None
) -> Centres:
    """Find the centre of the dark marker in each window: the point about which its shadow is symmetric.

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

    Returns
    -------
    Centres
        A named tuple of arrays with one entry per window. `xy` (n, 2) is in the window's own pixels, and
        `sigma` is the deviation of x and of y, or infinite where no centre was found. It also holds each
        shadow's `radius`, `contrast` and `asymmetry`.
    """
    xy = np.array(start, float)
    radii = np.broadcast_to(np.asarray(radius, float), len(xy))
    grid = Grid(float(radii.max()))
    layers = _layers(windows)
    clear = _clear_of(grid, neighbours, len(xy))
    inside = grid.distance < (radii + grid.skirt)[:, None]
    sigma, rim, contrast, asymmetry = np.zeros((4, len(xy)))
    shadows = np.zeros((len(xy), len(grid.x)), np.float32)
    active = np.arange(len(xy))
    for _ in range(MAX_STEPS):
        pick = slice(None) if len(active) == len(xy) else active  # a slice copies nothing
        values, valid = _sample(grid, [layer[pick] for layer in layers], xy[pick])
        fit = _centring_step(grid, values, valid & clear[pick], inside[pick])
        sigma[pick], rim[pick], shadows[pick] = fit.sigma, fit.radius, fit.shadows
        contrast[pick], asymmetry[pick] = fit.contrast, fit.asymmetry
        length = np.hypot(*fit.xy.T)
        xy[pick] += fit.xy * np.minimum(1, MAX_STEP_RADII * radii[pick] / (length + 1e-12))[:, None]
        # A step leaves about a fiftieth of itself undone, or a tenth in strong noise.
        active = active[length > fit.sigma.clip(SETTLED_PX, NOISY_SETTLED_SPACINGS * grid.spacing)]
        if not len(active):
            break
    sigma[active] = np.inf
    return Centres(xy, sigma, rim, contrast, asymmetry, shadows)


def mended(windows: ArrayLike) -> np.ndarray:
    """A copy with spikes and small holes filled in."""
    windows = np.array(windows, np.float32, order="C")
    mark_spikes(windows)
    return mend(windows)


def _layers(windows: ArrayLike) -> list[np.ndarray]:
    """The mended windows and, if holes remain, a second layer that is 1 where there is a value."""
    windows = mended(windows)
    known = np.isfinite(windows)
    return [windows] if known.all() else [np.where(known, windows, 0), known.astype(np.float32)]


def _sample(grid: Grid, layers: list[np.ndarray], xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid's samples about `xy`, and which of them are valid."""
    values, *coverage = grid.sample(layers, xy)
    valid = grid.within(xy, layers[0].shape[1:])
    for share in coverage:
        values /= np.maximum(share, LEAST_DIVISOR)
        valid &= share > MIN_COVERAGE
    return values, valid


def _clear_of(grid: Grid, neighbours: np.ndarray | None, count: int) -> np.ndarray:
    """(n, samples²): whether no neighbour's shadow falls on a sample."""
    clear = np.ones((count, len(grid.x)), bool)
    for circles in () if neighbours is None else neighbours.astype(np.float32).swapaxes(0, 1):
        x, y, radius = circles.T[..., None]
        near = (np.hypot(x, y) < radius + grid.skirt + grid.distance.max()).ravel()
        masked_radius = radius[near] + NEIGHBOUR_SKIRT * grid.skirt
        clear[near] &= (grid.x - x[near]) ** 2 + (grid.y - y[near]) ** 2 > masked_radius**2
    return clear


def _centring_step(grid: Grid, values: np.ndarray, valid: np.ndarray, inside: np.ndarray) -> Centres:
    """One Gauss-Newton step, with `xy` counted from the grid's middle.

    A symmetric shadow that lies `xy` off the middle has the odd part ``-xy @ gradient(even part)``.
    """
    backdrop, lines = fit_backdrop(grid, values, valid & ~inside)
    scale = 1 / np.maximum(backdrop, DARKEST_BACKDROP)
    passed = values * scale
    even = (passed + _mirrored(passed)) / 2
    usable = valid & _mirrored(valid) & inside
    shadows = np.where(usable, 1 - np.maximum(passed, _mirrored(passed)), np.float32(np.nan))
    contrast = np.fmax.reduce(shadows, axis=1, initial=0)

    # The second half of the samples mirrors the first, and adds nothing.
    half = np.s_[..., : len(grid.x) // 2]
    by_x, by_y = (slope[half] for slope in grid.gradient(even))
    even, usable, x, y = even[half], usable[half], grid.x[half], grid.y[half]
    odd = passed[half] - even
    lines = lines * scale
    odd_of_lines = (lines[half] - _mirrored(lines)[half]) * even / 2

    # Photon noise and errors of the backdrop both shrink where the marker is dark.
    weight = usable / (np.abs(even) + DARK_NOISE)
    # The last two terms take up any slope that the ring did not reveal.
    terms = np.stack([by_x, by_y, even * x, even * y], axis=1)
    weighted = terms * weight[:, None]
    inverse = np.linalg.inv(weighted @ terms.swapaxes(1, 2) + 1e-9 * np.eye(4))
    moments = np.vecdot(weighted, odd[:, None])
    solution = np.vecdot(inverse, moments[:, None])
    offset = -solution[:, :2]
    pull_of_lines = np.vecdot(inverse[:, :2], np.vecdot(weighted, odd_of_lines[:, None])[:, None])
    misfit = np.maximum(np.vecdot(weight * odd, odd) - np.vecdot(moments, solution), 0)

    freedom = usable.sum(axis=1) / SAMPLES_PER_NOISE_CELL - 2  # x and y take two
    from_noise = misfit / np.maximum(freedom, 0.5) * np.abs(inverse[:, 0, 0] + inverse[:, 1, 1]) / 2
    from_lines = EDGE_DOUBT**2 * np.vecdot(pull_of_lines, pull_of_lines)
    sigma = np.where(freedom > 0, np.sqrt(from_noise + from_lines + MIN_SIGMA_PX**2), np.inf)

    steepness = weight * (by_x * by_x + by_y * by_y)  # each sample's say in the centre
    radius = np.sqrt(steepness @ (x * x + y * y) / (steepness.sum(axis=1) + 1e-12))
    asymmetry = np.sqrt(misfit / (weight.sum(axis=1) + 1e-12)) / np.maximum(contrast, 1e-6)
    return Centres(offset, sigma, radius, contrast, asymmetry, shadows)


def _mirrored(samples: np.ndarray) -> np.ndarray:
    """(n, samples²), each reflected through the grid's middle."""
    return samples[:, ::-1]
