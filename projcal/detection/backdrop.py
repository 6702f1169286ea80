"""What lies behind a marker, inferred from the ring around it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from projcal.detection.grid import Grid

# Gradients of noise alone share a direction to this degree in fewer than one ring in a hundred.
MIN_COHERENCE = 0.4
MAX_BEND = 2  # samples by which a line may turn or bend away from the ring's direction in one round
BEND_DAMPING = 0.02  # for rings that show too little of a line to fix its course
RING_MEAN_SQUARE = 0.7  # of `along` over the ring; less this, a bend leaves the line's mean place alone
STIFFNESS = 0.05  # of a profile, in samples' worth; it bridges knots that no sample reaches


def fit_backdrop(grid: Grid, values: np.ndarray, ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The background under (n, samples²) `values`, from the samples where `ring` is true.

    It is a plane, unless the ring shows lines in one direction, such as a holder's edge or a wire.
    Those are carried on through the marker. Also returns what that adds to the plane.
    """
    weight = ring.astype(np.float32)
    extent = grid.offsets[-1]
    terms = np.array([np.ones_like(grid.x), grid.x / extent, grid.y / extent])
    normal = (weight @ (terms[:, None] * terms).reshape(9, -1).T).reshape(-1, 3, 3)
    moments = (weight * values) @ terms.T
    plane = np.linalg.solve(normal + np.float32(1e-3) * np.eye(3, dtype=np.float32), moments[..., None])
    plane = plane[..., 0] @ terms
    rest = values - plane
    direction, coherence = _main_direction(grid, rest, ring)
    lines = np.zeros_like(plane)
    if (lined := coherence > MIN_COHERENCE).any():
        lines[lined] = _fit_lines(grid, rest[lined], weight[lined], direction[lined])
    return plane + lines, lines


def _main_direction(grid: Grid, values: np.ndarray, ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle of the ring's gradients and how well they agree on it, from 0 to 1."""
    size = len(grid.offsets)
    # Diagonal differences over 2 x 2 samples: the ring is too narrow for anything wider.
    falling, rising = values[:, size + 1 :] - values[:, : -size - 1], values[:, 1:-size] - values[:, size:-1]
    whole = ring[:, size + 1 :] & ring[:, : -size - 1] & ring[:, 1:-size] & ring[:, size:-1]
    whole[:, size - 1 :: size] = False
    falling *= whole
    rising *= whole
    first, second, mixed = np.vecdot(falling, falling), np.vecdot(rising, rising), np.vecdot(falling, rising)
    direction = np.pi / 4 - np.arctan2(2 * mixed, first - second) / 2
    return direction.astype(np.float32), np.hypot(first - second, 2 * mixed) / (first + second + 1e-8)


def _fit_lines(grid: Grid, values: np.ndarray, weight: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Fit any profile across `direction`, which may shift and bend slightly along the lines."""
    cos, sin = np.cos(direction)[:, None] / grid.spacing, np.sin(direction)[:, None] / grid.spacing
    across = grid.x * cos + grid.y * sin  # in samples
    along = (grid.y * cos - grid.x * sin) * (2 / len(grid.offsets))  # from -1 to 1
    bow, identity = along**2 - RING_MEAN_SQUARE, np.eye(3, dtype=np.float32)
    for _ in range(2):
        profile, slope = _profile(across, values, weight)
        # Turn and bend the lines towards the data, and take out what slopes along them.
        terms = np.stack([slope * along, slope * bow, along], axis=1)
        weighted = terms * weight[:, None]
        normal = weighted @ terms.swapaxes(1, 2)
        normal += identity * (BEND_DAMPING * normal + 1e-9)
        turn, bend, ramp = np.linalg.solve(normal, weighted @ (values - profile)[..., None]).swapaxes(0, 1)
        across = across + turn.clip(-MAX_BEND, MAX_BEND) * along + bend.clip(-MAX_BEND, MAX_BEND) * bow
    profile, _ = _profile(across, values - ramp * along, weight)
    return profile + ramp * along


def _profile(places: np.ndarray, values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Value and slope at `places` of the polygon, with corners at whole numbers, that fits each row."""
    lower = np.floor(places)
    share = places - lower
    first = lower.min(axis=1, keepdims=True)
    count, knots = len(places), int((lower - first).max()) + 2
    index = (lower - first).astype(np.intp) + knots * np.arange(count)[:, None]
    used = weight > 0
    at, upper, seen = index[used], share[used], values[used]

    def gather(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.bincount(at, low, count * knots) + np.bincount(at + 1, high, count * knots)

    # Each sample ties two neighbouring knots, so the normal equations of all rows form one band.
    coupling = np.bincount(at, upper * (1 - upper), count * knots) - STIFFNESS
    coupling[knots - 1 :: knots] = 0
    diagonal = gather((1 - upper) ** 2, upper**2) + 2 * STIFFNESS
    bands = np.array([diagonal, coupling])
    heights = solveh_banded(bands, gather((1 - upper) * seen, upper * seen), lower=True)
    heights = heights.astype(np.float32)
    start = heights[index]
    slope = heights[index + 1] - start
    return start + share * slope, slope
