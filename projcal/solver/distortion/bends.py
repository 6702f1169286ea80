"""Smooth distortions. Places are complex numbers x + iz, in half diagonals from the detector's middle.

Tracks cannot tell a projective map of the picture from another geometry. A physical model has no such part
of its own, so it leaves the geometry as well known as before. The free `Field` has, and so it costs more.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.geometry import Detector
from projcal.solver.conventions import pixel_grid
from projcal.solver.least_squares.unknowns import Extension

LARGEST_SHARE = 0.05  # of the half diagonal: a prior so wide that it only keeps the equations regular
HELD_PX = 1e-6
FIELD_DEGREE = 5
FIELD_POWERS = [(i, degree - i) for degree in range(1, FIELD_DEGREE + 1) for i in range(degree + 1)]


@dataclass(frozen=True, eq=False)
class Bend(Extension):
    """Its coefficients are pixel widths at the detector's corner."""

    def shifts(self, place: np.ndarray) -> list[np.ndarray]:
        """For each term, the complex shift at each place."""
        raise NotImplementedError

    def on_detector(self, stored: np.ndarray, detector: Detector) -> np.ndarray:
        grid = pixel_grid(detector)
        x, z = grid / _half_diagonal(detector) @ (stored - np.array(detector.center)[:, None])
        shifts = np.array(self.shifts(x + 1j * z))
        return np.tensordot(np.linalg.inv(grid), [shifts.real, shifts.imag], 1)


@dataclass(frozen=True, eq=False)
class Lens(Bend):
    """A lens, a fibre taper or an image intensifier: k (p - c) |p - c|², about any centre c.

    The real part of k is radial, and the imaginary part a swirl. Those are the first two terms. The next
    two are -|k| times a small move of the `centre`, for a k of the complex `phase`. The last two are of fifth
    order. They are held at 0 until k is known, since only a strong lens has them.
    """

    centre: complex = 0j
    phase: complex = 1

    @classmethod
    def absent(cls, detector: Detector) -> Lens:
        return cls(np.zeros(6), np.r_[_wide_priors(4, detector), HELD_PX, HELD_PX])

    def shifts(self, place: np.ndarray) -> list[np.ndarray]:
        offset = place - self.centre
        squared = offset.real**2 + offset.imag**2
        moved = [self.phase * (2 * way * squared + np.conj(way) * offset**2) for way in (1, 1j)]
        return [
            offset * squared,
            1j * offset * squared,
            *moved,
            offset * squared**2,
            1j * offset * squared**2,
        ]

    def settled(self, covariance: np.ndarray) -> Lens:
        """About the fitted centre. The second order in c shears the image, which passes for a tilt."""
        strength, moved = complex(*self.coefficients[:2]), complex(*self.coefficients[2:4])
        # What the tracks show of a move d is (2k - k*) d. The rest is a projective map.
        shown = (2 * self.phase - np.conj(self.phase)) * moved
        centre = self.centre - shown / (2 * strength - np.conj(strength))
        # The inverse of a cubic map has a fifth order of this size, and either map is as likely.
        half_diagonal = self.prior_std[0] / LARGEST_SHARE
        fifth = 3 * abs(strength) ** 2 / half_diagonal + HELD_PX
        return replace(
            self,
            coefficients=np.r_[strength.real, strength.imag, 0, 0, self.coefficients[4:]],
            prior_std=np.r_[self.prior_std[:4], fifth, fifth],
            centre=centre / max(abs(centre), 1),  # no further out than the corners
            phase=strength / abs(strength),
        )


@dataclass(frozen=True, eq=False)
class Curve(Bend):
    """A panel that is bent like a cylinder, in the complex `direction`.

    At s along the arc it comes nearer to the source by s², so the picture shrinks by as much towards the
    source's foot, wherever that is. The arc also falls short of its tangent by s³. The last four terms are
    those of the next order. They are held at 0 until the first are known, since only a strong bend has them.
    """

    direction: complex = 1

    @classmethod
    def absent(cls, detector: Detector, direction: complex) -> Curve:
        return cls(np.zeros(8), np.r_[_wide_priors(4, detector), np.full(4, HELD_PX)], direction)

    def shifts(self, place: np.ndarray) -> list[np.ndarray]:
        turned = place / self.direction
        nearer = self.direction * turned.real**2
        first = [nearer * turned.real, 1j * nearer * turned.imag, nearer, 1j * nearer]
        return [*first, *(shift * turned.real**2 for shift in first)]

    def settled(self, covariance: np.ndarray) -> Curve:
        first, half_diagonal = np.abs(self.coefficients[:4]), self.prior_std[0] / LARGEST_SHARE
        next_order = 3 * first * first[:2].max() / half_diagonal + HELD_PX
        return replace(self, prior_std=np.r_[self.prior_std[:4], next_order])


@dataclass(frozen=True, eq=False)
class Field(Bend):
    """Any polynomial, for what the physical models leave. Its terms share a prior that the data choose."""

    @classmethod
    def absent(cls, size_px: float) -> Field:
        terms = 2 * len(FIELD_POWERS)
        return cls(np.zeros(terms), np.full(terms, size_px))

    def shifts(self, place: np.ndarray) -> list[np.ndarray]:
        x, z = (np.vander(part, FIELD_DEGREE + 1, increasing=True).T for part in (place.real, place.imag))
        return [way * x[i] * z[j] for way in (1 + 0j, 1j) for i, j in FIELD_POWERS]

    def settled(self, covariance: np.ndarray) -> Field:
        """MacKay's rule."""
        size = np.sqrt(self.coefficients @ self.coefficients / determined_terms(self, covariance))
        return replace(self, prior_std=np.full(len(self.coefficients), size + 1e-9))


def determined_terms(extension: Extension, covariance: np.ndarray) -> float:
    """How many of its terms the data settle, rather than the prior. At least one."""
    return max(float(np.sum(1 - covariance.diagonal() / extension.prior_std**2)), 1.0)


def _wide_priors(terms: int, detector: Detector) -> np.ndarray:
    return np.full(terms, LARGEST_SHARE * _half_diagonal(detector))


def _half_diagonal(detector: Detector) -> float:
    return float(np.linalg.norm(pixel_grid(detector) @ [detector.columns, detector.rows]) / 2)
