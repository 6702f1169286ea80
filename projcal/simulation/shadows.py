"""Line integrals through one solid, on the part of the detector that it shades.

Along the ray of pixel (x, y), everything needed is a polynomial of second degree in x and y. Its
coefficients are found in double precision, about the solid's own image so that nothing cancels, and
the grid is then filled in single precision by one matrix product.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from projcal.errors import InputError
from projcal.geometry import project
from projcal.simulation.bodies import Cylinder, Ellipsoid, Solid


class Shadow:
    """One solid as each of `matrices` (views, 3, 4) sees it.

    Attributes
    ----------
    low, high : (views, 2) array
        Corners (x, y) of a box around the shadow.
    """

    low: np.ndarray
    high: np.ndarray
    _polynomials: np.ndarray

    def __init__(self, solid: Solid, matrices: np.ndarray) -> None:
        center = np.array(solid.center)
        depth = matrices[:, 2, :3] @ center + matrices[:, 2, 3]
        if not (depth > 0).all():
            raise _hits_source(solid)
        self._origin = project(matrices, center[None])[:, 0]
        # The ray of a pixel, in the solid's frame, is rays @ (dx, dy, 1) with dx, dy from the origin.
        rays = solid.axes.T @ np.linalg.inv(matrices[..., :3])
        rays[..., 2] += (rays[..., :2] @ self._origin[..., None])[..., 0]
        self._rays = rays
        self._source = -depth[:, None] * rays[..., 2]
        self._attenuation = np.float32(solid.attenuation)

    def line_integrals(self, view: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Attenuation along the rays to a grid of pixel positions, as float32 (len(y), len(x))."""
        raise NotImplementedError

    def _evaluate(self, view: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x0, y0 = self._origin[view]
        return _powers(y - y0).T @ self._polynomials[view] @ _powers(x - x0)


class EllipsoidShadow(Shadow):
    """Squeezed to a unit ball, a ray d from s has the chord ``2 sqrt(|d|² - |s × d|²) / |d|²``."""

    def __init__(self, solid: Ellipsoid, matrices: np.ndarray) -> None:
        super().__init__(solid, matrices)
        radii = np.array(solid.diameters) / 2
        rays = self._rays / radii[:, None]
        miss = np.cross((self._source / radii)[..., None], rays, axis=1)
        outline = _squared(rays) - _squared(miss)
        if not (np.linalg.eigvalsh(outline[:, :2, :2]) < 0).all():
            raise _hits_source(solid)
        inverse = np.linalg.inv(-outline[:, :2, :2])
        middle = (inverse @ outline[:, :2, 2:])[..., 0]
        peak = outline[:, 2, 2] + (middle * outline[:, :2, 2]).sum(axis=1)
        half = np.sqrt(peak[:, None] * inverse.diagonal(axis1=1, axis2=2))
        self.low, self.high = self._origin + middle - half, self._origin + middle + half
        scale = _squared(rays)[:, 2:, 2:]  # keeps the values near 1, whatever the sizes
        forms = [outline / scale, 4 * _squared(self._rays) / scale, _squared(rays) / scale]
        self._polynomials = _coefficients(forms)

    def line_integrals(self, view: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        chord, length_squared, squeezed_squared = self._evaluate(view, x, y)
        np.maximum(chord, 0, out=chord)
        chord *= length_squared
        np.sqrt(chord, out=chord)
        chord /= squeezed_squared
        chord *= self._attenuation
        return chord


class CylinderShadow(Shadow):
    """A ray is inside between its two crossings of the wall, and between those of the two ends."""

    def __init__(self, solid: Cylinder, matrices: np.ndarray) -> None:
        super().__init__(solid, matrices)
        self._solid = solid
        half = np.array([solid.diameter, solid.diameter, solid.length]) / 2
        corners = solid.center + (half * list(product((-1, 1), repeat=3))) @ solid.axes.T
        pixels = project(matrices, corners)
        bounded = (matrices[:, 2, :3] @ corners.T + matrices[:, 2, 3:] > 0).all(axis=1, keepdims=True)
        self.low = np.where(bounded, pixels.min(axis=1), -np.inf)
        self.high = np.where(bounded, pixels.max(axis=1), np.inf)
        (sx, sy, _), (dx, dy, dz) = self._source.T[..., None], self._rays.swapaxes(0, 1)
        self._polynomials = _coefficients(
            [
                _squared(self._rays[:, :2]),
                _squared((sx * dy - sy * dx)[:, None]),
                _linear(-sx * dx - sy * dy),
                _linear(dz),
                _squared(self._rays),
            ]
        )

    def line_integrals(self, view: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across_squared, miss_squared, toward, along, length_squared = self._evaluate(view, x, y)
        solid, height = self._solid, float(self._source[view, 2])
        # Rays parallel to the ends or to the wall cross them at infinity; fmin and fmax skip the NaNs.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ends = [(side * float(solid.length) / 2 - height) / along for side in (-1, 1)]
            enter, leave = np.fmax(np.fmin(*ends), 0), np.fmax(*ends)
            nearest = toward / across_squared

            def inside(diameter: float) -> np.ndarray:
                half = np.sqrt(np.maximum(across_squared * (float(diameter) / 2) ** 2 - miss_squared, 0))
                half /= across_squared
                return np.fmax(np.fmin(nearest + half, leave) - np.fmax(nearest - half, enter), 0)

            chord = inside(solid.diameter)
            if solid.bore:
                chord -= inside(solid.bore)
        chord *= np.sqrt(length_squared)
        chord *= self._attenuation
        return chord


def shadow_of(solid: Ellipsoid | Cylinder, matrices: np.ndarray) -> Shadow:
    """The shadow of either kind of solid."""
    return (
        CylinderShadow(solid, matrices) if isinstance(solid, Cylinder) else EllipsoidShadow(solid, matrices)
    )


def _hits_source(solid: Solid) -> InputError:
    place = ", ".join(f"{value:.4g}" for value in solid.center)
    return InputError(
        f"The marker or object at ({place}) mm reaches the source as the stage turns. "
        "Make it smaller, move it towards the axis, or raise sod."
    )


def _squared(linear: np.ndarray) -> np.ndarray:
    """The quadratic form of the squared length of ``linear @ (dx, dy, 1)``."""
    return linear.swapaxes(1, 2) @ linear


def _linear(row: np.ndarray) -> np.ndarray:
    """The quadratic form of ``row @ (dx, dy, 1)``."""
    return row[:, :, None] * np.array([0, 0, 1])


def _coefficients(forms: list[np.ndarray]) -> np.ndarray:
    """From quadratic forms in (dx, dy, 1) to (views, forms, power of dy, power of dx)."""
    stacked = np.stack(forms, axis=1)
    table = np.zeros_like(stacked)
    for i, j in product(range(3), repeat=2):
        table[..., (i, j).count(1), (i, j).count(0)] += stacked[..., i, j]
    return table.astype(np.float32)


def _powers(values: np.ndarray) -> np.ndarray:
    powers = np.ones((3, len(values)), np.float32)
    powers[1] = values
    powers[2] = powers[1] * powers[1]
    return powers
