"""The paper's steps in order, from sightings to a state."""

from __future__ import annotations

import numpy as np

from projcal.geometry.parameters import SHIFTS
from projcal.solver.conventions import DEGREE
from projcal.solver.graetz.ambiguities import (
    apply_homography,
    detector_axes,
    homography_for_origin,
    homography_from_orthogonality,
    homography_from_tilt,
)
from projcal.solver.graetz.factorization import factor_sinusoids
from projcal.solver.graetz.sinusoids import Sinusoids, extract_sinusoids, fit_sinusoids
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import (
    Values,
)
from projcal.solver.sightings import Sightings

EVEN = 1e-9  # largest mean of a low harmonic over angles that count as evenly spread
FEWEST_EVEN_VIEWS = 24  # with fewer, a wide cone's high harmonics alias into the Fourier sums


def _sinusoids(pixels: np.ndarray, angles_deg: np.ndarray) -> Sinusoids:
    """By Algorithm 2 where the track covers whole turns evenly, with or without a closing view."""
    for stop in (len(pixels), len(pixels) - 1):
        harmonics = np.exp(1j * DEGREE * np.outer(np.arange(1, 7), angles_deg[:stop])).mean(axis=1)
        if stop >= FEWEST_EVEN_VIEWS and np.abs(harmonics).max() < EVEN:
            return extract_sinusoids(pixels[:stop], angles_deg[:stop])
    return fit_sinusoids(pixels, angles_deg)


def closed_form_state(seen: Sightings, step: float, *, tilt: float | None) -> State:
    """Algorithm 2, Algorithm 1 and the homographies. With `tilt` None, orthogonality settles it."""
    detector, pixels = seen.detector, seen.pixels.T - seen.detector.center
    angles = step * seen.ticks[seen.view]
    sinusoids = [_sinusoids(pixels[track], angles[track]) for track in seen.tracks]
    matrix, markers = factor_sinusoids(sinusoids)
    matrix, markers = apply_homography(homography_for_origin(matrix), matrix, markers)
    if tilt is None:
        homography = homography_from_orthogonality(matrix, detector)
    else:
        homography = homography_from_tilt(matrix, detector, tilt)
    matrix, markers = apply_homography(homography, matrix, markers)

    level, up, rotation = detector_axes(matrix, detector)
    size, sod = np.linalg.norm(level), np.linalg.solve(matrix[:, :3], matrix[:, 3])[1]
    voxel = size * abs(matrix[2, 3])
    normal = np.cross(up, level)
    slant, tilt = np.arctan2(level[1], level[0]), np.arctan2(normal[2], np.hypot(*normal[:2]))
    angles = np.degrees([slant, tilt, rotation])
    return State(
        Values.of(
            perspective=voxel / sod,
            **dict(
                zip(
                    (*SHIFTS, "slant", "tilt", "rotation"),
                    [*(-matrix[:2, 3] / matrix[2, 3]), *angles],
                    strict=True,
                )
            ),
            angle_step=step,
            sod=1,
        ),
        markers / voxel,
    )
