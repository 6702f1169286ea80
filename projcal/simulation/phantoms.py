"""Markers, holders and samples, sized to a scanner's field of view."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from projcal.arguments import check_choice, check_number, check_positive, check_whole
from projcal.geometry import Geometry
from projcal.simulation.bodies import Cylinder, Ellipsoid, Solid
from projcal.simulation.scene import check_geometry, random_stream

LAYOUTS = ("helix", "column", "pairs", "touching", "ring", "stack", "two-rings")
MAX_MARKERS = 1000
GOLDEN_ANGLE_RAD = np.pi * (3 - np.sqrt(5))

Body = TypeVar("Body", bound=Solid)


class VisibleCylinder(NamedTuple):
    """The field of view at the axis, in mm: its radius on a centred detector, and its extent in z."""

    radius: float
    half_height: float
    middle: float


def visible_cylinder(geometry: Geometry) -> VisibleCylinder:
    """What the detector covers, whichever way it is turned."""
    check_geometry(geometry)
    vectors, detector = geometry.vectors(), geometry.detector
    sides = np.abs([detector.columns * vectors.column_step, detector.rows * vectors.row_step])
    half_width, _, half_height = sides.max(axis=0) / 2
    shrink = geometry.sod / geometry.sdd
    radius = geometry.sod * half_width / np.hypot(half_width, geometry.sdd)
    return VisibleCylinder(radius, half_height * shrink, vectors.detector_center[2] * shrink)


def pattern_height(upright: Geometry, *, lean_deg: float = 0.0, rise_mm: float = 0.0) -> float:
    """The `height` of markers that fill the view while they rise, and whose orbits open up under a lean."""
    under_lean = 1 - 0.7 * abs(np.sin(np.radians(lean_deg)))
    return float(under_lean + abs(rise_mm) / (2 * visible_cylinder(upright).half_height))


def raised(bodies: Iterable[Body], by_mm: float) -> tuple[Body, ...]:
    """The bodies, moved along the axis."""
    return tuple(replace(body, center=(*body.center[:2], body.center[2] + by_mm)) for body in bodies)


def place_markers(
    geometry: Geometry,
    *,
    count: int = 6,
    diameter: float | None = None,
    opacity: float = 2.5,
    layout: str = "helix",
    orbit: float = 0.7,
    size_ratio: float = 1.0,
    elongation: float = 1.0,
    on_axis: bool = False,
    height: float = 1.0,
    seed: int = 0,
) -> tuple[Ellipsoid, ...]:
    """Markers of one material, spread over the height of the field of view.

    Parameters
    ----------
    geometry : Geometry
    count : int
    diameter : float, optional
        In mm. By default the shadows are 14 pixels wide.
    opacity : float
        Attenuation along that diameter: the centre of the shadow passes ``exp(-opacity)`` of the beam.
    layout : str
        "helix"; "column"; "pairs" at one height each, whose shadows cross; pairs "touching" each other;
        a "stack" of beads that touch in a tube; "two-rings"; or one "ring", which cannot be calibrated.
    orbit : float
        Distance from the axis over the radius of the field of view. Above 1, markers leave the view.
    size_ratio : float
        Largest over smallest diameter.
    elongation : float
        Longest over shortest axis of each marker.
    on_axis : bool
        Whether one of the markers sits on the axis.
    height : float
        Stretches the pattern along the axis, as a helical scan needs.
    seed : int

    Returns
    -------
    tuple of Ellipsoid
        For the `markers` of a `Scene`.

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> len(projcal.simulation.place_markers(scene.geometry, count=4, layout="column"))
    4
    """
    field, rng = visible_cylinder(geometry), random_stream(seed, "markers")
    diameter = 14 * geometry.voxel_size if diameter is None else diameter
    check_whole("The number of markers", count, 0, MAX_MARKERS)
    check_positive("The marker diameter", diameter)
    check_positive("opacity", opacity)
    check_choice("layout", layout, LAYOUTS)
    check_number("orbit", orbit, 0)
    check_number("size_ratio", size_ratio, 1, 100)
    check_number("elongation", elongation, 1, 100)
    check_positive("height", height)
    check_choice("on_axis", on_axis, (True, False))
    if count == 0:
        return ()

    sizes = diameter * size_ratio ** rng.permutation(_spread(count) / 2)
    # Near the source a marker is magnified most; it must stay on the detector there too.
    reach = 0.8 * field.half_height * (1 - orbit * field.radius / geometry.sod) - sizes.max() / 2
    centers = _centers(layout, sizes, orbit * field.radius, height * max(reach, 0.2 * field.half_height), rng)
    centers[:, 2] += field.middle
    if on_axis:
        centers[rng.integers(count), :2] = 0
    return tuple(
        Ellipsoid(
            center=center,
            diameters=size * elongation ** np.array([0.5, rng.uniform(-0.5, 0.5), -0.5]),
            turn_deg=_any_turn(rng),
            attenuation=opacity / diameter,
        )
        for center, size in zip(centers, sizes, strict=True)
    )


def _spread(count: int) -> np.ndarray:
    return np.linspace(1, -1, count) if count > 1 else np.zeros(count)


def _any_turn(rng: np.random.Generator) -> tuple[float, float, float]:
    return rng.uniform(0, 360), np.degrees(np.arccos(rng.uniform(-1, 1))), rng.uniform(0, 360)


def _centers(
    layout: str, sizes: np.ndarray, radius: float, reach: float, rng: np.random.Generator
) -> np.ndarray:
    count = len(sizes)
    index = np.arange(count)
    level = index // 2 if layout in ("pairs", "touching") else index
    levels = level[-1] + 1
    # Beads are stuck on by hand: none is quite where the pattern wants it.
    z = reach * (_spread(levels) + rng.uniform(-0.25, 0.25, levels) / max(levels, 3))[level]
    azimuth = rng.uniform(0, 2 * np.pi) + GOLDEN_ANGLE_RAD * index + rng.uniform(-0.3, 0.3, count)
    radii = radius * rng.uniform(0.9, 1.05, count)
    if layout in ("column", "stack"):
        azimuth[:], radii[:] = azimuth[0], radii[0]
    if layout == "stack":
        z = (sizes.sum() + sizes) / 2 - np.cumsum(sizes)
    if layout == "two-rings":
        upper = index < count / 2
        z = np.where(upper, 0.7, -0.7) * reach
        azimuth = azimuth[0] + 2 * np.pi * index / np.where(upper, upper.sum(), max((~upper).sum(), 1))
        radii[:] = radii[0]
    if layout == "ring":
        z[:] = reach / 2
    centers = np.column_stack([radii * np.cos(azimuth), radii * np.sin(azimuth), z])
    if layout == "touching":
        for second in range(1, count, 2):
            direction = rng.normal(size=3)
            gap = sizes[second - 1 : second + 1].mean()
            centers[second] = centers[second - 1] + gap * direction / np.linalg.norm(direction)
    return centers


def holder(geometry: Geometry) -> tuple[Cylinder, ...]:
    """A plastic tube, leaning and off the axis, on a metal turntable that shows at the bottom.

    Parameters
    ----------
    geometry : Geometry
        The scanner whose field of view it is to fit.

    Returns
    -------
    tuple of bodies
        For the `objects` of a `Scene`.
    """
    radius, half_height, middle = visible_cylinder(geometry)
    return (
        Cylinder(
            center=(0.04 * radius, -0.03 * radius, middle + 0.5 * half_height),
            diameter=1.16 * radius,
            bore=1.02 * radius,
            length=3 * half_height,
            turn_deg=(30, 1, 0),
            attenuation=0.9 / radius,
        ),
        Cylinder(
            center=(0, 0, middle - 1.2 * half_height),
            diameter=1.5 * radius,
            length=0.45 * half_height,
            attenuation=2 / radius,
        ),
    )


def sample_with_screw(geometry: Geometry, *, seed: int = 0) -> tuple[Ellipsoid | Cylinder, ...]:
    """A lumpy sample around the axis, and a leaning screw as dark as a marker.

    Parameters
    ----------
    geometry : Geometry
        The scanner whose field of view it is to fit.
    seed : int

    Returns
    -------
    tuple of bodies
        For the `objects` of a `Scene`.
    """
    (radius, half_height, middle), rng = visible_cylinder(geometry), random_stream(seed, "sample")
    extent = np.array([radius, radius, half_height])
    lumps = [
        Ellipsoid(
            center=rng.uniform(-1, 1, 3) * extent * [0.22, 0.22, 0.55] + [0, 0, middle],
            diameters=tuple(rng.uniform(0.2, 0.6, 3) * radius),
            turn_deg=_any_turn(rng),
            attenuation=rng.uniform(0.5, 1.2) / radius,
        )
        for _ in range(8)
    ]
    turn, steel = (rng.uniform(0, 360), rng.uniform(10, 70), 0), 45 / radius
    center = rng.uniform(-0.3, 0.3, 3) * extent + [0, 0, middle]
    shaft = Cylinder(
        center=center, diameter=0.05 * radius, length=0.4 * radius, turn_deg=turn, attenuation=steel
    )
    top = center + 0.22 * radius * shaft.axes[:, 2]
    head = Cylinder(
        center=top, diameter=0.11 * radius, length=0.04 * radius, turn_deg=turn, attenuation=steel
    )
    return (*lumps, shaft, head)


def edge_screw(geometry: Geometry, *, seed: int = 0) -> tuple[Ellipsoid | Cylinder, ...]:
    """A screw in the turntable. Its round head, much like a marker, dips in and out of the frame's edge.

    Parameters
    ----------
    geometry : Geometry
        The scanner whose field of view it is to fit.
    seed : int

    Returns
    -------
    tuple of bodies
        For the `objects` of a `Scene`.
    """
    (radius, half_height, middle), rng = visible_cylinder(geometry), random_stream(seed, "screw")
    size, azimuth = rng.uniform(0.09, 0.14) * radius, rng.uniform(0, 2 * np.pi)
    x, y = rng.uniform(0.4, 0.8) * radius * np.array([np.cos(azimuth), np.sin(azimuth)])
    z, steel = middle - half_height + size / 2, 3 / size
    head = Ellipsoid(center=(x, y, z), diameters=(size, size, 0.8 * size), attenuation=steel)
    shaft = Cylinder(center=(x, y, z - 2.3 * size), diameter=0.55 * size, length=4 * size, attenuation=steel)
    return head, shaft


def dense_object(geometry: Geometry, *, seed: int = 0) -> tuple[Ellipsoid | Cylinder, ...]:
    """A core, like a rock's, that passes about a tenth of the beam and is full of pores and grains.

    Parameters
    ----------
    geometry : Geometry
        The scanner whose field of view it is to fit.
    seed : int

    Returns
    -------
    tuple of bodies
        For the `objects` of a `Scene`.

    Examples
    --------
    >>> from dataclasses import replace
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> scene = replace(scene, objects=projcal.simulation.dense_object(scene.geometry))
    """
    (radius, half_height, middle), rng = visible_cylinder(geometry), random_stream(seed, "dense")
    rock = 2.2 / radius
    parts: list[Ellipsoid | Cylinder] = [
        Cylinder(center=(0, 0, middle), diameter=radius, length=1.9 * half_height, attenuation=rock)
    ]
    for index in range(40):
        distance, azimuth = 0.36 * radius * np.sqrt(rng.uniform()), rng.uniform(0, 2 * np.pi)
        z = middle + rng.uniform(-0.8, 0.8) * half_height
        parts.append(
            Ellipsoid(
                center=(distance * np.cos(azimuth), distance * np.sin(azimuth), z),
                diameters=tuple(rng.uniform(0.04, 0.28, 3) * min(radius, half_height)),
                turn_deg=_any_turn(rng),
                attenuation=rock if index % 2 else -rock,
            )
        )
    return tuple(parts)
