"""The description of a simulated scan. Equal scenes give equal pixels."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from projcal.arguments import (
    as_floats,
    as_tuple,
    check_choice,
    check_number,
    check_positive,
    check_type,
    check_whole,
)
from projcal.errors import InputError
from projcal.geometry import Detector, Geometry
from projcal.scan.limits import MAX_VIEWS
from projcal.simulation.bodies import Cylinder, Ellipsoid

# The largest scan that projcal reads.
MAX_SIDE_PX = 16384

_STREAMS = ("markers", "sample", "dense", "motion", "panel", "view", "flat", "dark", "tracks")


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Random numbers of their own for each purpose, so that changing one option leaves the rest alone."""
    check_whole("seed", seed, 0)
    return np.random.default_rng([seed, _STREAMS.index(purpose), index])


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The beam and the detector's response.

    Attributes
    ----------
    photons : float or None
        Detected in the brightest pixel of the open beam. None leaves out all noise.
    blur_px : float
        Standard deviation of the Gaussian blur.
    stripes, flicker : float
        Relative standard deviation of the gain from column to column, and of the beam from view to view.
    dirt, dirt_px : int, float
        Number and diameter of dark specks that stay put.
    hot_pixels, dead_pixels, dead_columns : int
    border : float
        Share of the width and of the height that a collimator hides, on each side.
    """

    photons: float | None = 20000.0
    blur_px: float = 0.7
    stripes: float = 0.0
    flicker: float = 0.0
    dirt: int = 0
    dirt_px: float = 12.0
    hot_pixels: int = 0
    dead_pixels: int = 0
    dead_columns: int = 0
    border: float = 0.0

    def __post_init__(self) -> None:
        if self.photons is not None:
            check_number("photons", self.photons, 1, 1e12)
        check_number("blur_px", self.blur_px, 0, 20)
        check_positive("dirt_px", self.dirt_px)
        check_number("border", self.border, 0, 0.45)
        for name in ("stripes", "flicker"):
            check_number(name, getattr(self, name), 0, 0.2)
        for name in ("dirt", "dead_columns"):
            check_whole(name, getattr(self, name), 0, MAX_SIDE_PX)
        for name in ("hot_pixels", "dead_pixels"):
            check_whole(name, getattr(self, name), 0, MAX_SIDE_PX**2)


@dataclass(frozen=True, kw_only=True)
class Motion:
    """How the scanner departs from a rigid one.

    Attributes
    ----------
    drift_px : float
        How far the focal spot's slow travel moves the image of the axis, from the first view to the last.
    wobble_px : float
        Standard deviation of the stage's displacement in each view, along each axis, in voxels.
    jitter_deg : float
        Standard deviation of each view's angle.
    """

    drift_px: float = 0.0
    wobble_px: float = 0.0
    jitter_deg: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            check_number(field.name, getattr(self, field.name), 0)


@dataclass(frozen=True, kw_only=True)
class Storage:
    """How the scan is saved.

    Attributes
    ----------
    values : str
        "counts" (16-bit), "attenuation" (float, flat-corrected) or "negative" (8-bit, bright markers).
    flats : int
        Number of flat images, and of dark images.
    stack : bool
        One multi-page file instead of a file per view.
    compression : None, "deflate", "lzw" or "packbits"
    """

    values: Literal["counts", "attenuation", "negative"] = "counts"
    flats: int = 0
    stack: bool = False
    compression: str | None = None

    def __post_init__(self) -> None:
        check_choice("values", self.values, ("counts", "attenuation", "negative"))
        check_whole("flats", self.flats, 0, 1000)
        check_choice("stack", self.stack, (True, False))
        check_choice("compression", self.compression, (None, "deflate", "lzw", "packbits"))
        if self.flats and self.values == "attenuation":
            raise InputError("Attenuation is already flat-corrected. Leave out the flats, or store counts.")


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A scanner, what stands on its stage, and how it is scanned. `make_scene` builds the usual ones.

    Attributes
    ----------
    geometry : Geometry
        In mm.
    angles_deg : sequence of float
        One per view, in any order and spacing.
    markers : sequence of Ellipsoid
        Kept sorted from the top; a marker's id is its place here.
    objects : sequence of Ellipsoid or Cylinder
        Everything else that turns with the stage.
    blank_views : sequence of int
        Views taken while the tube was off.
    seed : int
        Decides noise, blemishes and motion.
    """

    geometry: Geometry
    angles_deg: tuple[float, ...]
    markers: tuple[Ellipsoid, ...]
    objects: tuple[Ellipsoid | Cylinder, ...] = ()
    blank_views: tuple[int, ...] = ()
    panel: Panel = Panel()
    motion: Motion = Motion()
    storage: Storage = Storage()
    seed: int = 0

    def __post_init__(self) -> None:
        check_geometry(self.geometry)
        object.__setattr__(self, "angles_deg", as_floats("angles_deg", self.angles_deg))
        check_whole("The number of views", len(self.angles_deg), 1, MAX_VIEWS)
        for name in ("markers", "objects", "blank_views"):
            object.__setattr__(self, name, as_tuple(name, getattr(self, name)))
        for marker in self.markers:
            check_type("A marker", marker, Ellipsoid)
        for solid in self.objects:
            check_type("An object", solid, Ellipsoid, Cylinder)
        for view in self.blank_views:
            check_whole("A blank view", view, 0, len(self.angles_deg) - 1)
        for name, kind in (("panel", Panel), ("motion", Motion), ("storage", Storage)):
            check_type(name, getattr(self, name), kind)
        check_whole("seed", self.seed, 0)
        object.__setattr__(self, "markers", tuple(sorted(self.markers, key=lambda one: -one.center[2])))


def check_geometry(geometry: Geometry) -> None:
    """Refuse a geometry that no scanner has."""
    check_type("geometry", geometry, Geometry)
    detector = geometry.detector
    check_type("detector", detector, Detector)
    for name in ("columns", "rows"):
        check_whole(f"The number of {name}", getattr(detector, name), 8, MAX_SIDE_PX)
    check_positive("pixel_size", min(as_floats("pixel_size", detector.pixel_size, 2)))
    check_number("shear_deg", detector.shear_deg, -45, 45)
    check_choice("mirrored", detector.mirrored, (True, False))
    check_positive("sdd", geometry.sdd)
    check_positive("sod", geometry.sod)
    check_number("sod, which cannot exceed sdd,", geometry.sod, 0, geometry.sdd)
    for name, limit in (("shift_h", 1e5), ("shift_v", 1e5), ("slant", 45), ("tilt", 45), ("rotation", 90)):
        check_number(name, getattr(geometry, name), -limit, limit)
