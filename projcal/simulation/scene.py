"""The description of a simulated scan. Equal scenes give equal pixels."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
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
from projcal.simulation.optics import Optics, check_optics

# The largest scan that projcal reads.
MAX_SIDE_PX = 16384

_STREAMS = ("markers", "sample", "dense", "motion", "panel", "view", "flat", "dark", "tracks", "screw")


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
        for size in fields(self):
            check_number(size.name, getattr(self, size.name), 0)


@dataclass(frozen=True, kw_only=True)
class LooseMarker:
    """A marker that slips during the scan, and stays in its new place.

    Attributes
    ----------
    marker : int
        Its id.
    view : int
        The first view that shows it in the new place.
    shift_mm : (x, y, z)
    """

    marker: int
    view: int
    shift_mm: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "shift_mm", as_floats("shift_mm", self.shift_mm, 3))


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
        Views taken while the tube was off, which look like darks.
    flat_views : sequence of int
        Views taken with nothing on the stage.
    doubled_views : sequence of int
        Views that are copies of the frame before them. Give them its angle too.
    nominal_step_deg : float or None
        The even step that the scanner takes itself to make, if `angles_deg` depart from it unnoticed.
    travel_mm : float
        On a helical scan, how far the object rises while the stage makes one turn.
    sag_px : float
        How far a gantry's panel gives way under its weight as it goes round. The source sags too.
    gamma_specks : int
        Number of bright specks, a few pixels wide, that are new in each frame.
    loose : LooseMarker or None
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
    optics: Optics = field(default_factory=Optics)
    flat_views: tuple[int, ...] = ()
    doubled_views: tuple[int, ...] = ()
    nominal_step_deg: float | None = None
    travel_mm: float = 0.0
    sag_px: float = 0.0
    gamma_specks: int = 0
    loose: LooseMarker | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_geometry(self.geometry)
        object.__setattr__(self, "angles_deg", as_floats("angles_deg", self.angles_deg))
        check_whole("The number of views", len(self.angles_deg), 1, MAX_VIEWS)
        for name in ("markers", "objects", "blank_views", "flat_views", "doubled_views"):
            object.__setattr__(self, name, as_tuple(name, getattr(self, name)))
        for marker in self.markers:
            check_type("A marker", marker, Ellipsoid)
        for solid in self.objects:
            check_type("An object", solid, Ellipsoid, Cylinder)
        for name, kind in (("panel", Panel), ("motion", Motion), ("storage", Storage), ("optics", Optics)):
            check_type(name, getattr(self, name), kind)
        check_optics(self.optics, self.geometry.detector)
        self._check_series()
        check_whole("seed", self.seed, 0)
        object.__setattr__(self, "markers", tuple(sorted(self.markers, key=lambda one: -one.center[2])))

    @property
    def step_deg(self) -> float:
        """The usual step from view to view."""
        if self.nominal_step_deg is not None:
            return self.nominal_step_deg
        return (self.angles_deg[-1] - self.angles_deg[0]) / max(len(self.angles_deg) - 1, 1)

    def exposure_of(self, view: int) -> int:
        """The view whose exposure this one shows: itself, unless it is a copy."""
        while view in self.doubled_views:
            view -= 1
        return view

    def _check_series(self) -> None:
        last = len(self.angles_deg) - 1
        for kind, first in (("blank", 0), ("flat", 0), ("doubled", 1)):
            for view in getattr(self, f"{kind}_views"):
                check_whole(f"A {kind} view", view, first, last)
        for view in self.doubled_views:
            if self.angles_deg[view] != self.angles_deg[view - 1]:
                raise InputError(f"View {view} is doubled. Give it the angle of view {view - 1}.")
        if self.nominal_step_deg is not None:
            check_number("nominal_step_deg", self.nominal_step_deg, -360, 360)
        check_number("travel_mm", self.travel_mm, -1e6, 1e6)
        check_number("sag_px", self.sag_px, 0)
        check_whole("gamma_specks", self.gamma_specks, 0, MAX_SIDE_PX)
        if self.loose is not None:
            check_type("loose", self.loose, LooseMarker)
            check_whole("The loose marker", self.loose.marker, 0, len(self.markers) - 1)
            check_whole("The view in which a marker comes loose", self.loose.view, 1, last)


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
    for name, limit in (("shift_h", 1e5), ("shift_v", 1e5), ("slant", 45), ("tilt", 70), ("rotation", 90)):
        check_number(name, getattr(geometry, name), -limit, limit)
