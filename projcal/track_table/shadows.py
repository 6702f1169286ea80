"""The shapes of a few shadows of each marker."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

COLUMNS = 9


@dataclass(frozen=True, kw_only=True, eq=False)
class Shadows:
    """One entry per shadow. Complex numbers are x + iy in stored pixels.

    Attributes
    ----------
    stored : (2, n) array
    oval : complex array
        (a² - b²) / (a² + b²) for the semi-axes a and b, at twice the angle of the longer one.
    velocity : complex array
        Pixels per view. A stage that turns during the exposure smears the shadow that way.
    asymmetry : array
        Beyond that of noise. A stem or a drop of glue makes a shadow lopsided, and a little oblong too.
    """

    marker: np.ndarray
    stored: np.ndarray
    radius: np.ndarray
    oval: np.ndarray
    velocity: np.ndarray
    asymmetry: np.ndarray

    def select(self, chosen: np.ndarray) -> Shadows:
        return Shadows(**{name: values[..., chosen] for name, values in vars(self).items()})

    def to_rows(self) -> list[list[float]]:
        rough = [self.marker, *self.stored, self.radius, self.velocity.real, self.velocity.imag]
        return np.c_[
            np.round(rough, 1).T, np.round([self.oval.real, self.oval.imag, self.asymmetry], 4).T
        ].tolist()

    @classmethod
    def from_rows(cls, rows: list[list[float]]) -> Shadows:
        """Raises ValueError for anything that `to_rows` cannot have given."""
        table = np.array(rows, float).reshape(len(rows), COLUMNS)
        marker, x, y, radius, speed_x, speed_y, stretch, skew, asymmetry = table.T
        if not (np.isfinite(table).all() and radius.min() > 0):
            raise ValueError("shadows")
        oval, velocity = stretch + 1j * skew, speed_x + 1j * speed_y
        return cls(
            marker=marker,
            stored=np.array([x, y]),
            radius=radius,
            oval=oval,
            velocity=velocity,
            asymmetry=asymmetry,
        )
