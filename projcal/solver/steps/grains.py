"""The near end of a long grain is magnified more than the far end, which moves its shadow's centre.

A few outlines give the grain's shape as an ellipsoid, and that gives the shift in every view.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from projcal.solver.least_squares.fit import Fit
from projcal.solver.sightings import Sightings, find_marker
from projcal.solver.uncertainty.correlation import grain_bias_px
from projcal.track_table.shadows import Shadows

NOTABLE_PX = 0.05
LEAST_OUTLINES = 4  # each gives three of the ellipsoid's six numbers
SAME_SHADOW_PX = 1.0
WORST_OUTLINES = 0.06  # relative misfit, beyond which the marker is no ellipsoid
LEFT_OVER = 0.3  # of the elongation, and so of the shift, since an outline is rough

AXES = np.eye(3)
SYMMETRIC = np.array([np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(AXES, 2)])


def with_grain_shifts(fit: Fit, offered: Sightings, shadows: Shadows | None) -> Sightings | None:
    """`offered` with the shifts of those grains whose shape is known. None if no shift matters."""
    if shadows is None or offered.radius is None or offered.elongation is None:
        return None
    matrices, bias_px = fit.projector.matrices(), grain_bias_px(fit)
    shifts, elongation = np.zeros(offered.pixels.shape), offered.elongation.copy()
    for name, place, fitted in zip(fit.sightings.ids, fit.state.markers, fit.sightings.tracks, strict=True):
        if np.median(bias_px[fitted]) < NOTABLE_PX or (marker := find_marker(offered.ids, name)) is None:
            continue
        track = offered.tracks[marker]
        slopes, deepening = _as_seen(matrices[offered.view[track]], place)
        own = shadows.select(shadows.marker == name)
        if (shape := _shape(own, offered.pixels[:, track], offered.radius[track], slopes)) is not None:
            # The fit already shifts each shadow like that of a ball of its radius.
            ball = offered.radius[track] ** 2 / np.mean(np.sum(slopes**2, axis=2), axis=1)
            excess = shape - ball[:, None, None] * AXES
            shifts[:, track] = -np.einsum("npi,nij,nj->pn", slopes, excess, deepening)
            elongation[track] = 1 + LEFT_OVER * (elongation[track] - 1)
    return replace(offered, grain_shifts=shifts, elongation=elongation) if shifts.any() else None


def _as_seen(matrices: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How a step from `place` changes its pixel (n, 2, 3), and the logarithm of its depth (n, 3)."""
    *scaled, depth = (matrices @ np.append(place, 1)).T
    deepening = matrices[:, 2, :3] / depth[:, None]
    slopes = matrices[:, :2, :3] - np.transpose(scaled)[..., None] * deepening[:, None]
    return slopes / depth[:, None, None], deepening


def _shape(shadows: Shadows, pixels: np.ndarray, radius: np.ndarray, slopes: np.ndarray) -> np.ndarray | None:
    """(3, 3), with the squared semi-axes for eigenvalues, at the `radius` of the track's sightings."""
    apart = np.linalg.norm(shadows.stored[..., None] - pixels[:, None], axis=0)
    is_on_track = apart.min(axis=1) < SAME_SHADOW_PX
    if is_on_track.sum() < LEAST_OUTLINES:
        return None
    rows, oval = apart.argmin(axis=1)[is_on_track], shadows.oval[is_on_track]
    outlines = np.array([[1 + oval.real, oval.imag], [oval.imag, 1 - oval.real]]).T
    # The mean of the squared semi-axes, from their mean
    outlines *= (2 * shadows.radius[is_on_track] ** 2 / (1 + np.sqrt(1 - np.abs(oval) ** 2)))[:, None, None]
    outlines *= np.median(radius[rows] / shadows.radius[is_on_track]) ** 2
    design = np.einsum("npi,kij,nqj->npqk", slopes[rows], SYMMETRIC, slopes[rows]).reshape(-1, len(SYMMETRIC))
    terms, _, rank, _ = np.linalg.lstsq(design, outlines.ravel(), rcond=1e-2)
    misfit = np.linalg.norm(design @ terms - outlines.ravel()) / np.linalg.norm(outlines)
    return np.tensordot(terms, SYMMETRIC, 1) if rank == len(terms) and misfit < WORST_OUTLINES else None
