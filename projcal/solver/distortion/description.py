"""The fitted kinds of distortion as one `Distortion`, and in words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from projcal.geometry import Detector, Distortion
from projcal.geometry.distortion import half_diagonal
from projcal.solver.distortion.bends import FIELD_DEGREE, Bend
from projcal.solver.distortion.tiles import Tiles
from projcal.solver.least_squares.state import State

MESH = 12  # places along each side, more than the polynomial has terms
OUTLINE_CORNERS = 48


def as_distortion(state: State, detector: Detector, stored: np.ndarray) -> Distortion:
    """That of `state`, whose markers were seen at the pixels `stored` (2, n)."""
    kinds = state.distortions
    bends = {name: own for name, own in kinds.items() if isinstance(own, Bend)}
    return Distortion(
        columns=detector.columns,
        rows=detector.rows,
        polynomial=_polynomial(replace(state, extensions=dict(bends)), detector),
        seams=tuple(seam for own in kinds.values() if isinstance(own, Tiles) for seam in own.seams),
        kinds=tuple(kinds),
        covered=_outline(stored),
    )


def _mesh(detector: Detector) -> np.ndarray:
    sides = [np.linspace(0, count - 1, MESH) for count in (detector.columns, detector.rows)]
    return np.reshape(np.meshgrid(*sides), (2, -1))


def _polynomial(bent: State, detector: Detector) -> np.ndarray:
    """Every bend is a polynomial, so this fit is exact."""
    if not bent.extensions:
        return np.zeros((2, 1, 1))
    mesh = _mesh(detector)
    u, v = (mesh.T - detector.center).T / half_diagonal(detector.columns, detector.rows)
    terms = np.linalg.lstsq(polyvander2d(u, v, [FIELD_DEGREE] * 2), -bent.distortion_at(mesh, detector).T)[0]
    return terms.T.reshape(2, FIELD_DEGREE + 1, -1).round(9) + 0.0


def _outline(stored: np.ndarray) -> np.ndarray:
    """(n, 2): the convex hull, by the point that lies furthest in each of many directions."""
    turns = np.linspace(0, 2 * np.pi, OUTLINE_CORNERS, endpoint=False)
    furthest = [int(np.argmax(np.cos(turn) * stored[0] + np.sin(turn) * stored[1])) for turn in turns]
    return stored[:, list(dict.fromkeys(furthest))].T.round(1)


def in_words(state: State, detector: Detector) -> str:
    """Such as "a lens, of about 6.1 px at the corners"."""
    corners = np.array([[0, 1, 0, 1], [0, 0, 1, 1]]) * [[detector.columns - 1], [detector.rows - 1]]
    parts = []
    for name, own in state.distortions.items():
        if isinstance(own, Tiles):
            gaps = [seam.step[seam.axis == "y"] for seam in own.seams[: len(own.lines) - own.guessed]]
            parts.append(f"{name}, with {len(gaps)} gap{'s' * (len(gaps) > 1)} of {np.median(gaps):.2g} px")
        else:
            moved = replace(state, extensions={name: own}).distortion_at(corners, detector)
            parts.append(f"{name}, of about {np.hypot(*moved).mean():.2g} px at the corners")
    return "; ".join(parts)
