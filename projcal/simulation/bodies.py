"""Uniform solids on the stage. Lengths are mm, in the object's frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from projcal.arguments import as_floats, check_number, check_positive
from projcal.geometry.projection import rotation_about


@dataclass(frozen=True, kw_only=True)
class Solid:
    """What all solids share.

    Attributes
    ----------
    center : (x, y, z)
    attenuation : float
        Per mm. Overlapping solids add up, so a negative value makes a pore in another solid.
    turn_deg : (a, b, c)
        The solid is turned by ``Rz(a) Rx(b) Rz(c)`` about its centre.
    """

    center: tuple[float, ...]
    attenuation: float
    turn_deg: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        check_number("attenuation", self.attenuation)
        for name in ("center", "turn_deg"):
            object.__setattr__(self, name, as_floats(name, getattr(self, name), 3))

    @property
    def axes(self) -> np.ndarray:
        """The solid's own x, y and z axes, as the columns of a (3, 3) array."""
        first, second, third = self.turn_deg
        return rotation_about("z", first) @ rotation_about("x", second) @ rotation_about("z", third)


@dataclass(frozen=True, kw_only=True)
class Ellipsoid(Solid):
    """A ball or a grain, with `diameters` along its own three axes."""

    diameters: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "diameters", as_floats("diameters", self.diameters, 3))
        check_positive("A diameter", min(self.diameters))


@dataclass(frozen=True, kw_only=True)
class Cylinder(Solid):
    """A rod along its own z axis, or a tube if it has a `bore` (the inner diameter)."""

    diameter: float
    length: float
    bore: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("diameter", self.diameter)
        check_positive("length", self.length)
        check_number("bore", self.bore, 0, self.diameter)
