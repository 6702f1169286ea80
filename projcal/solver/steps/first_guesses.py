"""Rough values and markers straight from the tracks, with no joint fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.fitting.robust import cauchy_weights
from projcal.fitting.track_equations import sinusoid_basis
from projcal.geometry.parameters import SHIFTS, TURNS
from projcal.geometry.projection import rotation_about
from projcal.quantiles import quantile
from projcal.solver.conventions import DEGREE, pixel_grid
from projcal.solver.graetz.closed_form import closed_form_geometry
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import camera, central_pixel
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import Values
from projcal.solver.least_squares.weighing import NOISE_FLOOR_PX
from projcal.solver.sightings import SAMPLE, Sightings

RIDGE = 1e-9  # keeps the equations of a track that stands still regular
REWEIGHINGS = 4
NEAREST_SOURCE = 0.7  # of the way from the axis to the source: no marker is guessed to come nearer
PIECES, SHORTEST_PIECE = 4, 6
KNEE_MEDIANS = 3.0  # a sighting that misses by this many times its track's median counts half
NOISY_TRACK = 2.0  # a track that misses by more times the usual counts less and less
LOW_QUANTILE, KNEE_LOW_MISSES = 0.3, 4.0  # the same for a track of which half may be another marker's
LEAST_DEPTH = 1e-3  # over sod: a trial point behind the source then misses by far


def _sinusoid_weights(waves: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """(markers, SAMPLE): low for sightings off their track's plain sinusoid, and for tracks with none."""
    weights = np.ones(plane.shape[:2])
    for _ in range(REWEIGHINGS):
        weighted = (waves * weights[..., None]).swapaxes(1, 2)
        terms = np.linalg.solve(weighted @ waves + RIDGE * np.eye(3), weighted @ plane)
        misses = np.linalg.norm(plane - waves @ terms, axis=-1)
        typical = quantile(misses, 0.5)[:, None] + NOISE_FLOOR_PX
        weights = cauchy_weights(misses**2, (KNEE_MEDIANS * typical) ** 2)
    return weights / np.maximum(typical / (NOISY_TRACK * np.median(typical)), 1) ** 2


def _axis_and_orbits(waves: np.ndarray, across: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Fit ``across = axis + orbit @ waves``. The common axis steadies tracks seen on part of the turn."""
    weighted = (waves * weights[..., None]).swapaxes(1, 2)
    targets = np.stack([across, np.ones(across.shape)], axis=-1)
    orbits = np.linalg.solve(weighted @ waves + RIDGE * np.eye(2), weighted @ targets)
    rest_of_track, rest_of_one = np.moveaxis(targets - waves @ orbits, -1, 0)
    axis = np.sum(weights * rest_of_track * rest_of_one) / (np.sum(weights * rest_of_one**2) + 1e-12)
    return axis, orbits @ [1, -axis]


def weak_perspective_state(seen: Sightings, step: float) -> State:
    """Plain sinusoids across the axis place the markers; their swing along it shows the perspective."""
    grid, index = pixel_grid(seen.detector), seen.sample(SAMPLE)
    plane = (seen.pixels.T[index] - seen.detector.center) @ grid.T
    angles = step * DEGREE * seen.ticks[seen.view[index]]
    waves = sinusoid_basis(angles)
    weights = _sinusoid_weights(waves, plane)

    def centered(values: np.ndarray) -> np.ndarray:
        return (values - np.average(values, axis=1, weights=weights, keepdims=True)).ravel()

    # The tracks swing widest across the axis.
    swing = np.array([centered(plane[..., 0]), centered(plane[..., 1])])
    cos, sin = np.linalg.eigh(swing * weights.ravel() @ swing.T)[1][:, 1]
    across, along = plane @ [cos, sin], plane @ [-sin, cos]
    axis, orbits = _axis_and_orbits(waves[..., :2], across, weights)
    x, y = orbits[:, 1], -orbits[:, 0]

    # along = level + z / (1 + perspective * depth), where level is the source's height.
    depth = np.sin(angles) * x[:, None] + np.cos(angles) * y[:, None]
    terms = np.column_stack([-centered(depth * along), centered(depth), centered(across)])
    root = np.sqrt(weights).ravel()
    perspective, lift, _ = np.linalg.lstsq(terms * root[:, None], centered(along) * root)[0]
    reach = 2 * max(seen.detector.columns, seen.detector.rows)
    level = np.clip(lift * perspective / (perspective**2 + 1e-16), -reach, reach)
    strongest = NEAREST_SOURCE / (np.abs(depth).max() + 1)
    perspective = np.clip(perspective, -strongest, strongest)
    z = np.average((along - level) * (1 + perspective * depth), axis=1, weights=weights)

    shift_h, shift_v = -np.linalg.solve(grid, [cos * axis - sin * level, sin * axis + cos * level])
    rotation = np.arctan2(sin, cos) / DEGREE
    values = Values.of(
        perspective=perspective, sod=1, shift_h=shift_h, shift_v=shift_v, rotation=rotation, angle_step=step
    )
    return State(values, np.column_stack([x, y, z]))


def closed_form_state(seen: Sightings, step: float, tilt_deg: float | None) -> State:
    """The paper's closed form, in the fit's units. With no `tilt_deg`, orthogonality settles it."""
    geometry, markers, sense = closed_form_geometry(seen, step * seen.ticks, tilt_deg)
    pixel, rest = seen.detector.pixel_size[0], {name: getattr(geometry, name) for name in SHIFTS + TURNS}
    values = Values.of(perspective=pixel / geometry.sdd, sod=1, angle_step=sense * step, **rest)
    return State(values, markers / pixel)


def placed(start: Fit, seen: Sightings) -> Fit:
    """The rigid geometry of `start` with the markers of other sightings."""
    state = replace(start.state, markers=triangulate_markers(seen, start.state), motion=None)
    return replace(start, sightings=seen, state=state, weights=np.ones(seen.pixels.shape))


def triangulate_markers(seen: Sightings, scanner: State) -> np.ndarray:
    """(markers, 3): for each track the point that most of it agrees on, tried from pairs of sightings."""
    values, markers = scanner.values, len(seen.ids)
    index, core = seen.sample(SAMPLE), camera(values, seen.detector)
    ideal = seen.pixels - scanner.distortion_at(seen.pixels, seen.detector)
    offsets = ideal.T[index] - central_pixel(values, seen.detector)
    travel = scanner.stage_travel(seen.ticks).T[seen.view[index]]
    turns = rotation_about("z", values["angle_step"] * seen.ticks[seen.view[index]])
    # Times its denominator, a projection is linear in the point: rays @ point = offsets.
    unturned = core[:2] - offsets[..., None] * core[2]
    rays, depths, stage_depth = unturned @ turns, core[2] @ turns, 1 + (travel @ core[2])[:, None]
    offsets = offsets - (unturned @ travel[..., None])[..., 0]
    normals = (rays.swapaxes(2, 3) @ rays).reshape(markers, SAMPLE, -1)
    sides = (offsets[..., None, :] @ rays)[..., 0, :]
    flat_rays, flat_offsets = rays.reshape(markers, -1, 3).swapaxes(1, 2), offsets.reshape(markers, 1, -1)

    def tried(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points (markers, trials, 3) under each row of `weights`, and their misses in pixels."""
        normal = (weights @ normals).reshape(markers, -1, 3, 3) + RIDGE * np.eye(3)
        points = np.linalg.solve(normal, (weights @ sides)[..., None])[..., 0]
        gaps = points @ flat_rays - flat_offsets
        depth = np.maximum(stage_depth + points @ depths.swapaxes(1, 2), LEAST_DEPTH)
        return points, np.hypot(gaps[..., ::2], gaps[..., 1::2]) / depth

    first = np.arange(0, SAMPLE, 2)
    misses = tried(np.eye(SAMPLE)[first] + np.eye(SAMPLE)[(first + SAMPLE // 4) % SAMPLE])[1]
    best_pair = np.log(misses + NOISE_FLOOR_PX).sum(axis=-1).argmin(axis=1)
    misses = misses[np.arange(markers), best_pair, None]
    for _ in range(REWEIGHINGS - 1):
        # From a low quantile, and squared, since half of the track may be another marker's.
        knee = KNEE_LOW_MISSES * quantile(misses, LOW_QUANTILE)[..., None] + NOISE_FLOOR_PX
        points, misses = tried(cauchy_weights(misses**2, knee**2) ** 2)
    return points[:, 0]


def in_pieces(seen: Sightings) -> Sightings:
    """Each track as several markers, most of which a swap between two tracks leaves whole."""
    pieces = np.clip(seen.counts // SHORTEST_PIECE, 1, PIECES)
    place = np.concatenate([np.arange(count) / count for count in seen.counts])
    marker = (np.cumsum(pieces) - pieces)[seen.marker] + (place * pieces[seen.marker]).astype(int)
    return replace(seen, marker=marker, ids=list(range(pieces.sum())))
