"""A first geometry from the tracks alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from projcal.errors import SolveError
from projcal.geometry.projection import rotation_about
from projcal.solver.graetz.algorithm import closed_form_state
from projcal.solver.least_squares.adjustment import improve
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import (
    DEGREE,
    PERSPECTIVE,
    SHIFT_H,
    SHIFT_V,
    SLANT,
    STEP,
    TILT,
    State,
    camera,
    central_pixel,
    pixel_grid,
)
from projcal.solver.least_squares.weighing import NOISE_FLOOR_PX, quantile
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.angle_step import step_candidates

TILT_PRIOR_DEG = 3.0  # how far a detector is taken to be tilted where nothing shows it
SAMPLE = 48  # sightings per track that a start is tried on
TRACKS = 16
PIECES = 4
CONVINCING = 1.5e-3  # misses, over the tracks' extent, that no false minimum was seen to reach
EXPECTED_STEP_SPREAD = 0.05  # a given step only guides the start, so that the tracks can contradict it


def track_spreads(sightings: Sightings) -> np.ndarray:
    """(markers,): how far each track strays from its median, in pixels, a fifth of it aside."""
    pixels = sightings.pixels[:, sightings.sample(SAMPLE)]
    return quantile(np.hypot(*(pixels - quantile(pixels, 0.5)[..., None])), 0.8)


def loose_priors(sightings: Sightings) -> dict[int, tuple[float, float]]:
    """The tilt's prior, and bounds that keep the equations regular for a parallel beam."""
    far = 20.0 * max(sightings.detector.columns, sightings.detector.rows)
    return {TILT: (0.0, TILT_PRIOR_DEG), SLANT: (0.0, 30.0), SHIFT_H: (0.0, far), SHIFT_V: (0.0, far)}


def weak_perspective_state(seen: Sightings, step: float) -> State:
    """Plain sinusoids across the axis place the markers; their swing along it shows the perspective."""
    grid, index = pixel_grid(seen.detector), seen.sample(SAMPLE)
    plane = (seen.pixels.T[index] - seen.detector.center) @ grid.T
    angles = step * DEGREE * seen.ticks[seen.view[index]]
    waves = np.stack([np.ones(angles.shape), np.cos(angles), -np.sin(angles)], axis=-1)
    weights = np.ones(angles.shape)
    for _ in range(4):
        weighted = (waves * weights[..., None]).transpose(0, 2, 1)
        normal = weighted @ waves + 1e-9 * np.eye(3)
        misses = np.linalg.norm(plane - waves @ np.linalg.solve(normal, weighted @ plane), axis=-1)
        weights = 1 / (1 + (misses / (3 * quantile(misses, 0.5)[:, None] + NOISE_FLOOR_PX)) ** 2)
    typical = quantile(misses, 0.5) + NOISE_FLOOR_PX
    weights /= np.maximum(typical / (2 * np.median(typical)), 1)[:, None] ** 2

    def centered(values: np.ndarray) -> np.ndarray:
        return values - np.average(values, axis=1, weights=weights, keepdims=True)

    swing = np.stack([centered(plane[..., 0]), centered(plane[..., 1])]).reshape(2, -1)
    cos, sin = np.linalg.eigh(swing * weights.ravel() @ swing.T)[1][:, 1]
    across, along = plane @ [cos, sin], plane @ [-sin, cos]

    # The axis is common to all tracks, which steadies those seen on part of the turn.
    weighted = (waves[..., 1:] * weights[..., None]).transpose(0, 2, 1)
    normal = weighted @ waves[..., 1:] + 1e-9 * np.eye(2)
    both = np.stack([across, np.ones(across.shape)], axis=-1)
    orbits = np.linalg.solve(normal, weighted @ both)
    rest = both - waves[..., 1:] @ orbits
    axis = np.sum(weights * rest[..., 0] * rest[..., 1]) / (np.sum(weights * rest[..., 1] ** 2) + 1e-12)
    x, y = (orbits[..., 0] - axis * orbits[..., 1]).T
    depth = np.sin(angles) * x[:, None] + np.cos(angles) * y[:, None]
    terms = np.stack([-centered(depth * along), centered(depth), centered(across)], axis=-1).reshape(-1, 3)
    root = np.sqrt(weights).ravel()
    perspective, lift, _ = np.linalg.lstsq(terms * root[:, None], centered(along).ravel() * root)[0]
    reach = 2 * max(seen.detector.columns, seen.detector.rows)
    level = np.clip(lift * perspective / (perspective**2 + 1e-16), -reach, reach)
    perspective = np.clip(perspective, *np.array([-0.7, 0.7]) / (np.abs(depth).max() + 1))
    z = np.average((along - level) * (1 + perspective * depth), axis=1, weights=weights)
    shifts = -np.linalg.solve(grid, [cos * axis - sin * level, sin * axis + cos * level])
    values = np.array([perspective, *shifts, 0, 0, np.arctan2(sin, cos) / DEGREE, step, 1])
    return State(values, np.column_stack([x, y, z]))


def triangulate_markers(seen: Sightings, values: np.ndarray) -> np.ndarray:
    """(markers, 3): for each track the point that most of it agrees on, tried from pairs of sightings."""
    index, core = seen.sample(SAMPLE), camera(values, seen.detector)
    offsets = seen.pixels.T[index] - central_pixel(values, seen.detector)
    turns = rotation_about("z", values[STEP] * seen.ticks[seen.view[index]])
    rays, depths = (core[:2] - offsets[..., None] * core[2]) @ turns, core[2] @ turns
    rays_t = rays.transpose(0, 1, 3, 2)
    normals, sides = (rays_t @ rays).reshape(-1, SAMPLE, 9), (rays_t @ offsets[..., None])[..., 0]

    def tried(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = (weights @ normals).reshape(len(index), -1, 3, 3) + 1e-9 * np.eye(3)
        points = np.linalg.solve(normal, (weights @ sides)[..., None])[..., 0]
        gaps = points @ rays.reshape(len(index), -1, 3).transpose(0, 2, 1) - offsets.reshape(
            len(index), 1, -1
        )
        depth = np.maximum(1 + points @ depths.transpose(0, 2, 1), 1e-3)
        return points, np.hypot(gaps[..., ::2], gaps[..., 1::2]) / depth

    first = np.arange(0, SAMPLE, 2)
    pairs = np.eye(SAMPLE)[first] + np.eye(SAMPLE)[(first + SAMPLE // 4) % SAMPLE]
    misses = tried(pairs)[1]
    misses = misses[np.arange(len(index)), np.log(misses + NOISE_FLOOR_PX).sum(axis=-1).argmin(axis=1), None]
    for _ in range(3):
        weights = 1 / (1 + (misses / (4 * quantile(misses, 0.3)[..., None] + NOISE_FLOOR_PX)) ** 2) ** 2
        points, misses = tried(weights)
    return points[:, 0]


def _settle(seen: Sightings, state: State, priors: dict[int, tuple[float, float]]) -> Fit:
    """A robust fit from afar: the scale of its Cauchy weights shrinks with the misses."""
    fit = Fit(sightings=seen, state=state, weights=np.ones(seen.pixels.shape), priors=priors)
    for _ in range(40):
        squares = np.sum(fit.residuals**2, axis=0)
        variance = quantile(squares, 0.5) + NOISE_FLOOR_PX**2
        before = fit.reweighted(np.tile(1 / (variance + squares / 4), (2, 1)))
        fit = improve(before, converged=1.0)
        if fit is before:
            break
    return fit


def _in_pieces(seen: Sightings) -> Sightings:
    """Each track as several markers, most of which a swap between two tracks leaves whole."""
    pieces = np.clip(seen.counts // 6, 1, PIECES)
    place = np.concatenate([np.arange(count) / count for count in seen.counts])
    marker = (np.cumsum(pieces) - pieces)[seen.marker] + (place * pieces[seen.marker]).astype(int)
    return replace(seen, marker=marker, ids=list(range(pieces.sum())))


def _steps(sightings: Sightings, options: Options) -> Iterator[tuple[float, bool]]:
    """Steps to try, and whether the user gave each."""
    if options.angles_deg is not None:
        yield 1.0, True
        return
    if "angle_step" in options.fix:
        yield options.fix["angle_step"], True
    elif options.step_hint:
        yield options.step_hint, False
    for step in step_candidates(sightings):
        yield step, False


def _attempts(seen: Sightings, step: float, priors: dict[int, tuple[float, float]]) -> Iterator[Fit]:
    plain = weak_perspective_state(seen, step)
    yield _settle(seen, plain, priors)
    pieces = _in_pieces(seen)
    values = _settle(pieces, weak_perspective_state(pieces, step), priors).state.values
    yield _settle(seen, State(values, triangulate_markers(seen, values)), priors)
    yield _settle(seen, plain.with_value(PERSPECTIVE, -plain.values[PERSPECTIVE]), priors)
    yield _settle(seen, closed_form_state(seen, step, tilt=0.0), priors)


def find_start(sightings: Sightings, options: Options) -> Fit:
    """The best of several starts, fitted to a sample of the sightings. The first convincing one wins."""
    longest = np.sort(np.argsort(-sightings.counts, kind="stable")[:TRACKS])
    seen = sightings.take(np.unique(sightings.sample(SAMPLE)[longest]))
    extent = np.median(track_spreads(seen))
    best, best_miss = None, np.inf
    for step, given in _steps(sightings, options):
        priors = loose_priors(seen) | ({STEP: (step, EXPECTED_STEP_SPREAD * step)} if given else {})
        # A later step must do clearly better: an alias of the right one does equally well.
        to_beat = 0.7 * best_miss
        try:
            for fit in _attempts(seen, step, priors):
                miss = float(quantile(np.hypot(*fit.residuals), 0.45))
                if miss < to_beat and _is_physical(fit.state):
                    best, best_miss, to_beat = fit, miss, miss
                if best and best_miss < CONVINCING * extent:
                    return best
        except (np.linalg.LinAlgError, SolveError):
            continue
        # Noise or motion may keep every start from convincing, but a wrong step misses by far more.
        if best and best_miss < 10 * CONVINCING * extent:
            break
    if best is None:
        raise SolveError(
            "The tracks are not those of markers on a turning stage. Check that each track follows one "
            "marker, and that the frames are in the order in which they were taken."
        )
    return best


def _is_physical(state: State) -> bool:
    """Whether the detector faces the source, and most markers clear the source."""
    clearance = abs(state.values[PERSPECTIVE]) * np.median(np.hypot(*state.markers.T[:2]))
    return bool(np.abs(state.values[[SLANT, TILT]]).max() < 80 and clearance < 1)
