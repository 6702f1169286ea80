"""A marker's track as a ratio of sinusoids (Graetz, arXiv 1808.03337, equations 8 and 9)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from projcal.errors import InputError
from projcal.fitting.track_equations import sinusoid_basis, split_terms, track_design


@dataclass(frozen=True, kw_only=True, eq=False)
class Sinusoids:
    """``amplitude * sin(angle - phase) + offset`` for the numerators of x and y and for their denominator.

    Parameters
    ----------
    amplitude, phase, offset : (3,) arrays
        Phases are in radians, and the denominator's offset is 1.

    Examples
    --------
    >>> track = projcal.solver.Sinusoids(amplitude=[100, 0, 0.25], phase=[0, 0, 0], offset=[0, 50, 1])
    >>> track.pixels([0, 90]).tolist()
    [[0.0, 50.0], [80.0, 40.0]]
    """

    amplitude: np.ndarray
    phase: np.ndarray
    offset: np.ndarray

    def pixels(self, angles_deg: ArrayLike) -> np.ndarray:
        """(views, 2): the track at these angles."""
        angles = np.radians(np.asarray(angles_deg, float))[:, None]
        waves = self.amplitude * np.sin(angles - self.phase) + self.offset
        return waves[:, :2] / waves[:, 2:]


def _from_terms(sines: np.ndarray, cosines: np.ndarray, offsets: np.ndarray) -> Sinusoids:
    """Equations 47 to 50."""
    return Sinusoids(
        amplitude=np.hypot(sines, cosines), phase=np.arctan2(-cosines, sines), offset=np.append(offsets, 1.0)
    )


def _checked(pixels: ArrayLike, angles_deg: ArrayLike, least: int) -> tuple[np.ndarray, np.ndarray]:
    track, angles = np.asarray(pixels, float), np.radians(np.asarray(angles_deg, float))
    if angles.ndim != 1 or track.shape != (len(angles), 2) or len(angles) < least:
        raise InputError(
            f"A track must be (views, 2) with one angle per view, and have {least} views or more."
        )
    if not (np.isfinite(track).all() and np.isfinite(angles).all()):
        raise InputError("A track must be finite. Leave out the views in which the marker was not seen.")
    return track, angles


def extract_sinusoids(pixels: ArrayLike, angles_deg: ArrayLike) -> Sinusoids:
    """Algorithm 2: the sinusoids from Fourier sums (equations 41 to 52).

    Parameters
    ----------
    pixels : (views, 2) array
    angles_deg : (views,) array
        Evenly spaced over whole turns, without a closing view. Otherwise use `fit_sinusoids`.

    Returns
    -------
    Sinusoids

    Examples
    --------
    >>> true = projcal.solver.Sinusoids(amplitude=[100, 5, 0.25], phase=[0, 1, 2], offset=[0, 50, 1])
    >>> angles = np.arange(0, 360, 10)
    >>> projcal.solver.extract_sinusoids(true.pixels(angles), angles).amplitude.round(6).tolist()
    [100.0, 5.0, 0.25]
    """
    track, angles = _checked(pixels, angles_deg, 6)
    first, second = (np.array([np.sin(order * angles), np.cos(order * angles)]) for order in (1, 2))
    # One 2x2 system per coordinate (the last two lines of 41), averaged by squared determinant (51, 52).
    (a, b), (c, d) = np.einsum("iv,jv,vu->iju", second, first, track)
    e, f = -second @ track
    determinants, by_cramer = a * d - b * c, np.array([d * e - b * f, a * f - c * e])  # equations 42 and 43
    depth = by_cramer @ determinants / (determinants @ determinants + np.finfo(float).tiny)
    # With the denominator known, each numerator is a plain sinusoid (equations 44 to 46).
    numerators = track * (1 + depth @ first)[:, None]
    sines, cosines = 2 * first @ numerators / len(angles)
    return _from_terms(np.append(sines, depth[0]), np.append(cosines, depth[1]), numerators.mean(axis=0))


def fit_sinusoids(pixels: ArrayLike, angles_deg: ArrayLike) -> Sinusoids:
    """The sinusoids at any angles, by least squares on equation 40, which is linear in all 8 unknowns.

    Parameters
    ----------
    pixels : (views, 2) array
    angles_deg : (views,) array

    Returns
    -------
    Sinusoids

    Examples
    --------
    >>> true = projcal.solver.Sinusoids(amplitude=[100, 5, 0.25], phase=[0, 1, 2], offset=[0, 50, 1])
    >>> angles = [0, 20, 70, 90, 160]
    >>> projcal.solver.fit_sinusoids(true.pixels(angles), angles).amplitude.round(6).tolist()
    [100.0, 5.0, 0.25]
    """
    track, angles = _checked(pixels, angles_deg, 4)
    mean = track.mean(axis=0)  # taken off, so that the equations stay well conditioned
    terms = np.linalg.lstsq(track_design(sinusoid_basis(angles), track - mean), (track - mean).ravel())[0]
    numerators, depth = split_terms(terms)
    sines, cosines, offsets = (numerators + np.outer(mean, depth)).T
    return _from_terms(np.append(sines, depth[0]), np.append(cosines, depth[1]), offsets)
