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
from projcal.simulation.leaning import leaning
from projcal.simulation.marker_table import markers_from_table
from projcal.simulation.optics import Optics
from projcal.simulation.scene import LooseMarker, Motion, Panel, Scene, Storage, check_geometry
from projcal.simulation.stepping import steps_taken

# A panel in need of service has one dead and one hot pixel in so many.
PIXELS_PER_FAULT = 2500
# A loose marker slips mostly downwards.
SLIP_DIRECTION = np.array([2, 1, -2]) / 3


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
    sag: float = 0.0,
    travel: float = 0.0,
    lean: float = 0.0,
    lost_views: Sequence[int] = (),
    doubled_views: Sequence[int] = (),
    still_views: Sequence[int] = (),
    flat_views: Sequence[int] = (),
    repeats: int = 1,
    ramp: int = 0,
    turn_back: int | None = None,
    barrel: float = 0.0,
    swirl: float = 0.0,
    curve_radius: float | None = None,
    tile_size: int = 256,
    tile_gap: float = 0.0,
    keystone: float = 0.0,
    aspect: float = 1.0,
    gamma_specks: int = 0,
    edge_screw: bool = False,
    loose_view: int | None = None,
    loose_by: float = 3.0,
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
    holder, sample, edge_screw : bool
        Add a plastic tube on a turntable; a lumpy sample with a screw; a screw at the frame's edge.
    loose_view, loose_by
        From that view on, the middle marker lies so many voxels from its first place.
    sag, gamma_specks
        See `Scene`.
    photons, blur
        See `Panel`.
    blemishes : bool
        Add gain stripes, flicker, dirt, a dead column, and dead and hot pixels.
    drift, wobble, jitter
        See `Motion`.
    travel : float
        A helical scan: the object rises by so many mm per turn. The phantom grows to match.
    lean : float
        Laminography: the beam rises by so many degrees, and the detector and the phantom go with it.
    lost_views, doubled_views, still_views : sequence of int
        Views before which a frame was lost; that are copies of the one before; before which the stage
        did not move. `views` stays the number of stored frames.
    repeats, ramp, turn_back : int
        Frames per angle; views over which the stage gathers speed; the view after which it comes back.
    barrel, swirl, curve_radius, tile_size, tile_gap, keystone, aspect
        See `Optics`. The camera looks from the side, at a distance of three screen widths.
    flats, values, stack, compression
        See `Storage`.
    blank_views, flat_views : sequence of int
        Views that are taken while the tube is off, and with nothing on the stage.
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
    switches = {"holder": holder, "sample": sample, "edge_screw": edge_screw, "blemishes": blemishes}
    for name, switch in switches.items():
        check_choice(name, switch, (True, False))

    doubled_views = as_tuple("doubled_views", doubled_views)
    still_views = as_tuple("still_views", still_views) + doubled_views
    steps = steps_taken(
        views, lost_views=lost_views, still_views=still_views, repeats=repeats, ramp=ramp, turn_back=turn_back
    )
    angle_step = 360 * repeats / views if angle_step is None else angle_step
    check_number("angle_step", angle_step, -360, 360)

    # The phantom is built for an upright scanner, then moved to where the beam is halfway through the scan.
    geometry, upright, beam_height = leaning(geometry, lean)
    rise = check_number("travel", travel, -1e6, 1e6) * abs(angle_step) * steps.max() / 360
    lift, stretch = beam_height - rise / 2, phantoms.pattern_height(upright, lean_deg=lean, rise_mm=rise)

    given = {"count": markers, "diameter": marker_diameter, "layout": layout, "orbit": orbit}
    pattern: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if marker_table is None:
        beads = phantoms.place_markers(upright, opacity=opacity, height=stretch, seed=seed, **pattern)
    elif pattern:
        raise InputError(
            "A marker table sets the markers' number, size and places. "
            "Leave out --markers, --marker-diameter, --layout and --orbit, or the table."
        )
    else:
        beads = markers_from_table(marker_table, opacity=opacity)
    objects: tuple[Ellipsoid | Cylinder, ...] = phantoms.holder(upright) if holder else ()
    if sample:
        objects += phantoms.sample_with_screw(upright, seed=seed)
    if edge_screw:
        objects += phantoms.edge_screw(upright, seed=seed)
    slip = check_number("loose_by", loose_by, 0) * upright.voxel_size * SLIP_DIRECTION
    loose = None
    if loose_view is not None:
        loose = LooseMarker(marker=len(beads) // 2, view=loose_view, shift_mm=tuple(slip))

    faults = columns * rows // PIXELS_PER_FAULT
    flaws: dict[str, Any] = {"stripes": 0.015, "flicker": 0.015, "dirt": 5, "dead_columns": 1}
    flaws |= {"hot_pixels": faults, "dead_pixels": faults}
    return Scene(
        geometry=geometry,
        angles_deg=tuple(angle_step * steps),
        nominal_step_deg=None if (steps == np.arange(views)).all() else angle_step,
        travel_mm=travel,
        markers=phantoms.raised(beads, lift),
        objects=phantoms.raised(objects, lift),
        loose=loose,
        sag_px=sag,
        gamma_specks=gamma_specks,
        flat_views=as_tuple("flat_views", flat_views),
        doubled_views=doubled_views,
        optics=Optics(
            barrel_px=barrel,
            swirl_px=swirl,
            curve_radius_mm=curve_radius,
            tile_px=tile_size,
            gap_px=tile_gap,
            keystone_deg=(keystone, 0.0),
            camera_mm=3 * max(columns * width, rows * height),
            aspect=aspect,
        ),
        blank_views=as_tuple("blank_views", blank_views),
        panel=Panel(photons=photons, blur_px=blur, **(flaws if blemishes else {})),
        motion=Motion(drift_px=drift, wobble_px=wobble, jitter_deg=jitter),
        storage=Storage(values=values, flats=flats, stack=stack, compression=compression),
        seed=seed,
    )
