"""Equation 40 of Graetz, arXiv:1808.03337: times its denominator, a track is linear in its 8 terms."""

from __future__ import annotations

import numpy as np

TERMS = 8


def sinusoid_basis(angles: np.ndarray) -> np.ndarray:
    """(..., views, 3): sine, cosine and 1, at `angles` (..., views) in radians."""
    return np.stack([np.sin(angles), np.cos(angles), np.ones_like(angles)], axis=-1)


def track_design(basis: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """(..., 2 views, 8): the matrix that takes the terms to `pixels.ravel()`, for `pixels` (views, 2).

    The terms are the factors of `basis` in the numerator of x, then in that of y, and last those of sine
    and cosine in the denominator, whose constant is 1.
    """
    design = np.zeros((*basis.shape[:-1], 2, TERMS))
    design[..., 0, :3] = design[..., 1, 3:6] = basis
    design[..., 6:] = -pixels[..., None] * basis[..., None, :2]
    return design.reshape(*basis.shape[:-2], -1, TERMS)


def split_terms(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors of the basis in the two numerators (2, 3), and in the denominator (3,)."""
    return terms[:6].reshape(2, 3), np.append(terms[6:], 1)
