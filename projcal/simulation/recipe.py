"""A scene from plain options, one for each flag of `projcal simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from projcal.arguments import as_floats, as_tuple, check_choice, check_number, check_whole
from projcal.errors import InputError
from projcal.geometry import Detector, Geometry
from projcal.scan.limits import MAX_VIEWS
from projcal.simulation import phantoms
from projcal.simulation.bodies import Cylinder, Ellipsoid
from projcal.simulation.marker_table import markers_from_table
from projcal.simulation.scene import Motion, Panel, Scene, Storage, check_geometry

# A panel in need of service has one dead and one hot pixel in so many.
PIXELS_PER_FAULT = 2500


def make_scene(
    *,
    detector: tuple[int, int] = (640, 512),
    pixel_size: float | tuple[float, float] = 0.2,
    sdd: float = 600.0,
    sod: float = 200.0,
    shift_h: float = 9.5,
    shift_v: float = -14.0,
    slant: float = 2.0,
    tilt: float = -1.5,
    rotation: float = 1.2,
    mirrored: bool = False,
    views: int = 120,
    angle_step: float | None = None,
    markers: int | None = None,
    marker_diameter: float | None = None,
    layout: str | None = None,
    orbit: float | None = None,
    marker_table: str | PathLike[str] | ArrayLike | None = None,
    opacity: float = 2.5,
    holder: bool = False,
    sample: bool = False,
    photons: float | None = 20000.0,
    blur: float = 0.7,
    blemishes: bool = False,
    blank_views: Sequence[int] = (),
    drift: float = 0.0,
    wobble: float = 0.0,
    jitter: float = 0.0,
    flats: int = 0,
    values: Literal["counts", "attenuation", "negative"] = "counts",
    stack: bool = False,
    compression: str | None = None,
    seed: int = 0,
) -> Scene:
    """A misaligned scanner and a phantom that fits it. Change the rest with `dataclasses.replace`.

    Parameters
    ----------
    detector : (columns, rows)
    pixel_size, sdd, sod, shift_h, shift_v, slant, tilt, rotation, mirrored
        The geometry in mm, pixels and degrees; see `projcal.Geometry`.
    views, angle_step
        The step is signed, in degrees. By default the views make one counter-clockwise turn.
    markers, marker_diameter, layout, orbit, opacity
        See `place_markers`.
    marker_table : path or (markers, 4) array
        x, y, z and diameter of each marker in mm, instead of that pattern.
    holder, sample : bool
        Add a plastic tube on a turntable; a lumpy sample with a screw.
    photons, blur
        See `Panel`.
    blemishes : bool
        Add gain stripes, flicker, dirt, a dead column, and dead and hot pixels.
    drift, wobble, jitter
        See `Motion`.
    flats, values, stack, compression
        See `Storage`.
    blank_views : sequence of int
        Views that are taken while the tube is off.
    seed : int
        Decides the markers' exact places, the noise, the blemishes and the motion.

    Returns
    -------
    Scene

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> len(scene.angles_deg), len(scene.markers)
    (12, 6)
    """
    columns, rows = as_tuple("detector", detector, 2)
    width, height = as_floats("pixel_size", pixel_size if np.iterable(pixel_size) else [pixel_size] * 2, 2)
    geometry = Geometry(
        detector=Detector(columns=columns, rows=rows, pixel_size=(width, height), mirrored=mirrored),
        sdd=sdd,
        sod=sod,
        shift_h=shift_h,
        shift_v=shift_v,
        slant=slant,
        tilt=tilt,
        rotation=rotation,
    )
    check_geometry(geometry)
    check_whole("views", views, 1, MAX_VIEWS)
    angle_step = 360 / views if angle_step is None else angle_step
    check_number("angle_step", angle_step, -360, 360)
    for name, switch in (("holder", holder), ("sample", sample), ("blemishes", blemishes)):
        check_choice(name, switch, (True, False))

    given = {"count": markers, "diameter": marker_diameter, "layout": layout, "orbit": orbit}
    pattern: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if marker_table is None:
        beads = phantoms.place_markers(geometry, opacity=opacity, seed=seed, **pattern)
    elif pattern:
        raise InputError(
            "A marker table sets the markers' number, size and places. "
            "Leave out --markers, --marker-diameter, --layout and --orbit, or the table."
        )
    else:
        beads = markers_from_table(marker_table, opacity=opacity)
    objects: tuple[Ellipsoid | Cylinder, ...] = phantoms.holder(geometry) if holder else ()
    if sample:
        objects += phantoms.sample_with_screw(geometry, seed=seed)

    faults = columns * rows // PIXELS_PER_FAULT
    flaws: dict[str, Any] = {"stripes": 0.015, "flicker": 0.015, "dirt": 5, "dead_columns": 1}
    flaws |= {"hot_pixels": faults, "dead_pixels": faults}
    return Scene(
        geometry=geometry,
        angles_deg=tuple(angle_step * np.arange(views)),
        markers=beads,
        objects=objects,
        blank_views=as_tuple("blank_views", blank_views),
        panel=Panel(photons=photons, blur_px=blur, **(flaws if blemishes else {})),
        motion=Motion(drift_px=drift, wobble_px=wobble, jitter_deg=jitter),
        storage=Storage(values=values, flats=flats, stack=stack, compression=compression),
        seed=seed,
    )
