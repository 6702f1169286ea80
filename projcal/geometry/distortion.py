"""Where the stored pixels lie on an ideal detector."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.polynomial.polynomial import polygrid2d, polyval2d
from numpy.typing import ArrayLike

INVERSION_STEPS, INVERTED_PX = 60, 1e-6


@dataclass(frozen=True, kw_only=True)
class Seam:
    """A gap between tiles, for which no pixels are stored.

    Attributes
    ----------
    axis : "x" or "y"
        The coordinate that crosses it: "x" for a seam between two columns.
    at : float
        Its stored position, such as 255.5.
    step : (float, float)
        Pixels in x and y by which the tile beyond it lies further off than the stored picture says.
    """

    axis: Literal["x", "y"]
    at: float
    step: tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Distortion:
    """A smooth bend of the picture, and steps at the seams between tiles. All lengths are in pixels.

    Attributes
    ----------
    columns, rows : int
        Of the stored frames.
    polynomial : (2, n, n) array
        Entry [k, i, j] adds so many pixels times u^i v^j to x (k = 0) or y (k = 1). u and v are the stored
        x and y, counted from the middle of the frame in half diagonals.
    seams : tuple of Seam
        The tile in the middle of the frame stays in its place.
    kinds : tuple of str
        The models that the tracks chose. It is empty for a perfect detector.
    covered : (n, 2) array
        The outline of the part that the markers crossed. Beyond it the model is extrapolated.

    Examples
    --------
    >>> seam = projcal.geometry.Seam(axis="x", at=255.5, step=(2, 0))
    >>> tiles = projcal.geometry.Distortion(columns=400, rows=300, seams=(seam,))
    >>> tiles.to_ideal([[100, 50], [300, 50]]).tolist()
    [[100.0, 50.0], [302.0, 50.0]]
    """

    columns: int
    rows: int
    polynomial: np.ndarray = field(default_factory=lambda: np.zeros((2, 1, 1)))
    seams: tuple[Seam, ...] = ()
    kinds: tuple[str, ...] = ()
    covered: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def moves_pixels(self) -> bool:
        """False for a perfect detector."""
        return bool(self.polynomial.any() or self.seams)

    @property
    def covered_share(self) -> float:
        """The part of the detector's area that lies within `covered`."""
        (x, y), (next_x, next_y) = self.covered.T, np.roll(self.covered, -1, axis=0).T
        return float(abs(x @ next_y - y @ next_x) / 2 / (self.columns * self.rows))

    def to_ideal(self, stored: ArrayLike) -> np.ndarray:
        """The ideal positions (..., 2) of `stored` positions (..., 2), both as (x, y)."""
        stored = np.asarray(stored, float)
        return self._bent(stored) + self._steps(stored[..., 0], "x") + self._steps(stored[..., 1], "y")

    def to_stored(self, ideal: ArrayLike) -> np.ndarray:
        """The inverse of `to_ideal`. A position in the gap between two tiles goes to their seam."""
        ideal = np.asarray(ideal, float)
        stored = ideal
        # Far outside the frame a polynomial runs away, so the bend is taken at the nearest edge.
        for _ in range(INVERSION_STEPS):
            inside = stored.clip(-0.5, [self.columns - 0.5, self.rows - 0.5])
            before, stored = stored, self._closed(ideal - (self._bent(inside) - inside))
            if not (np.abs(stored - before) > INVERTED_PX).any():
                break
        return stored

    def to_map(self) -> np.ndarray:
        """The content of `distortion.tif`: (2, rows, columns) float32, ideal less stored, x first."""
        x, y = np.arange(self.columns, dtype=float), np.arange(self.rows, dtype=float)
        u, v = ((values - middle) / self._unit for values, middle in zip((x, y), self._middle, strict=True))
        shifts = np.array([polygrid2d(v, u, terms.T) for terms in self.polynomial], np.float32)
        shifts += self._steps(x, "x").T[:, None, :]
        shifts += self._steps(y, "y").T[:, :, None]
        return shifts

    def to_dict(self) -> dict[str, Any]:
        """The entry in `geometry.json`."""
        return {
            "kinds": list(self.kinds),
            "polynomial": self.polynomial.tolist(),
            "seams": [vars(seam) | {"step": list(seam.step)} for seam in self.seams],
            "covered": self.covered.tolist(),
        }

    @property
    def _middle(self) -> np.ndarray:
        return (np.array([self.columns, self.rows]) - 1) / 2

    @property
    def _unit(self) -> float:
        return half_diagonal(self.columns, self.rows)

    def _bent(self, stored: np.ndarray) -> np.ndarray:
        u, v = np.moveaxis((stored - self._middle) / self._unit, -1, 0)
        return stored + np.stack([polyval2d(u, v, terms) for terms in self.polynomial], axis=-1)

    def _steps(self, positions: np.ndarray, axis: str) -> np.ndarray:
        """(..., 2): the sum of the steps between the middle of the frame and `positions` along `axis`."""
        steps, middle = np.zeros((*np.shape(positions), 2)), self._middle["xy".index(axis)]
        for seam in self.seams:
            if seam.axis == axis:
                steps += np.multiply.outer((positions >= seam.at) - float(middle >= seam.at), seam.step)
        return steps

    def _closed(self, opened: np.ndarray) -> np.ndarray:
        """Positions with the tiles pushed together again, seam by seam from the middle outwards."""
        closed = opened
        for seam in sorted(self.seams, key=lambda seam: abs(seam.at - self._middle["xy".index(seam.axis)])):
            across = "xy".index(seam.axis)
            outwards = -1 if self._middle[across] >= seam.at else 1
            beyond = outwards * (closed[..., across] - seam.at)
            crossed = np.clip(beyond / max(seam.step[across], INVERTED_PX), 0, 1)
            closed = closed - outwards * np.multiply.outer(crossed, seam.step)
        return closed


def half_diagonal(columns: int, rows: int) -> float:
    return float(np.hypot(columns, rows) / 2)
