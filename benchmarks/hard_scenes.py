"""Draw scenes that mix, at random, the troubles of real marker scans. Used by robustness.py."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scanner_flaws import (
    DISTORTIONS,
    FLAWS,
    MOTIONS,
    conflict,
    either_sign,
    log_uniform,
    on_its_path,
    with_flaws,
)

from projcal import Detector, Geometry
from projcal.simulation import Ellipsoid, Panel, Scene, Storage, dense_object, place_markers, simulate_tracks
from projcal.simulation.phantoms import (
    edge_screw,
    holder,
    pattern_height,
    sample_with_screw,
    visible_cylinder,
)

TROUBLES = (
    *("crossing", "touching", "leaving", "half-fan", "low-dose"),
    *("tiny", "large", "mixed-sizes", "not-round", "two-markers", "many-markers", "on-axis"),
    *("dense-object", "hot-pixels", "border", "sample"),
    *("12-views", "short-arc", "two-turns", "blank-views"),
    *("sideways", "wide-cone", "oblong", "zero-slant"),
)
# What any scan may have, besides its troubles, and how often.
CONDITIONS = {"holder": 0.5, "blemishes": 0.5, "flats": 0.4, "attenuation": 0.1, "negative": 0.1}
# At most one of each group: they contradict each other, or leave the geometry open in principle.
EXCLUSIVE = (
    {"crossing", "touching", "two-markers"},  # two markers at one height
    {"two-markers", "on-axis"},  # one circle
    {"two-markers", "many-markers"},
    {"tiny", "large"},
    {"large", "many-markers"},
    {"leaving", "half-fan"},
    {"half-fan", "short-arc"},  # a half-fan scan needs the whole turn
    {"12-views", "short-arc", "two-turns"},
    {"dense-object", "sample"},
    {"flats", "attenuation"},
    {"attenuation", "negative"},
)
# Rose's criterion asks for 5 to see a spot at all; the faintest marker gets at least this signal to noise.
FAINTEST_SNR = 8
# A track has eight free numbers; this many sightings give twice as many values.
FEWEST_SIGHTINGS = 8
# How many scans have no flaw of the scanner, one, and two.
FLAW_SHARES = (0.5, 0.38, 0.12)


@dataclass(frozen=True)
class Draw:
    """A scene, and the names of what makes it hard."""

    scene: Scene
    troubles: tuple[str, ...]
    conditions: tuple[str, ...]
    flaws: tuple[str, ...]

    @property
    def traits(self) -> tuple[str, ...]:
        return self.flaws + self.troubles + self.conditions


def draw_scene(seed: int) -> Draw:
    """Two to four troubles, and up to two flaws.

    The first trouble goes round the list, so that all come up about equally often.
    """
    rng = np.random.default_rng(seed)
    chosen, count = {TROUBLES[seed % len(TROUBLES)]}, rng.integers(2, 5)
    for name in rng.permutation(TROUBLES).tolist():
        if len(chosen) < count and _compatible(chosen | {name}):
            chosen.add(name)
    for name, share in CONDITIONS.items():
        if rng.random() < share and _compatible(chosen | {name}):
            chosen.add(name)
    chosen |= _flaws(chosen, np.random.default_rng([seed, 1]))
    while not _buildable(scene := _scene(chosen, rng)):
        pass
    kinds = (tuple(name for name in names if name in chosen) for names in (TROUBLES, CONDITIONS, FLAWS))
    return Draw(scene, *kinds)


def _flaws(chosen: set[str], rng: np.random.Generator) -> set[str]:
    flaws, count = set(), rng.choice(len(FLAW_SHARES), p=FLAW_SHARES)
    for name in rng.permutation(FLAWS).tolist():
        if len(flaws) < count and not conflict(chosen | flaws | {name}):
            flaws.add(name)
    return flaws


def _compatible(names: set[str]) -> bool:
    return all(len(names & group) <= 1 for group in EXCLUSIVE)


def _buildable(scene: Scene) -> bool:
    """No marker is inside another, and two that circle the axis are seen often enough to fit."""
    for first, second in combinations(scene.markers, 2):
        apart = np.linalg.norm(np.subtract(first.center, second.center))
        if apart < 0.499 * (min(first.diameters) + min(second.diameters)):
            return False
    sightings = simulate_tracks(scene)["marker"].value_counts()
    circling = [index for index, marker in enumerate(scene.markers) if any(marker.center[:2])]
    return sum(sightings.get(index, 0) >= FEWEST_SIGHTINGS for index in circling) >= 2


def _scene(has: set[str], rng: np.random.Generator) -> Scene:
    seed = int(rng.integers(2**31))
    ratio = rng.uniform(1.6, 3) if "mixed-sizes" in has else 1.0
    elongation = rng.uniform(1.3, 2) if "not-round" in has else 1.0
    aspect = rng.uniform(1.1, 1.6) ** rng.choice([-1, 1]) if "oblong" in has else 1.0
    # At the axis, shadows are 4 to 250 pixels across, whichever way they are measured.
    least_px, most_px = 4 * elongation**0.5 * max(aspect, 1), 250 / elongation**0.5 * min(aspect, 1)
    smallest_px = least_px * rng.uniform(1, 1.3) if "tiny" in has else rng.uniform(8, 20) / ratio**0.5
    if "large" in has:
        smallest_px = min(log_uniform(rng, 40, 300), most_px) / ratio
    smallest_px = max(smallest_px, least_px)
    count = int(rng.integers(3, 6) if "large" in has else rng.integers(3, 11))
    if has & {"crossing", "touching"}:
        count = max(count, 4)
    if has & {*DISTORTIONS, *MOTIONS, "helical"}:
        count = int(rng.integers(9, 15))
    if "loose-marker" in has:
        count = max(count, 5)
    if "stack" in has:
        count = int(rng.uniform(180, 240) / smallest_px)
    if "two-rings" in has:
        count = 2 * int(rng.integers(8, 13))
    if "many-markers" in has:
        count = int(rng.integers(20, 31))
    if "two-markers" in has:
        count = 2

    largest_px = smallest_px * ratio
    rows = round(max(320, 4.5 * largest_px, 0.8 * count * largest_px))
    geometry = _geometry(has, rows, aspect, rng)
    diameter = smallest_px * ratio**0.5 * geometry.voxel_size
    lean_deg = either_sign(rng, 15, 45) if "leaning" in has else 0.0
    rise_mm = either_sign(rng, 0.6, 2.4) * visible_cylinder(geometry).half_height if "helical" in has else 0.0
    sizes = {"count": count, "diameter": diameter, "size_ratio": ratio, "elongation": elongation}
    sizes["height"] = pattern_height(geometry, lean_deg=lean_deg, rise_mm=rise_mm)
    markers = _markers(has, geometry, rng, **sizes)
    objects = holder(geometry) if "holder" in has else ()
    objects += sample_with_screw(geometry, seed=seed) if "sample" in has else ()
    objects += dense_object(geometry, seed=seed) if "dense-object" in has else ()
    objects += edge_screw(geometry, seed=seed) if "edge-screw" in has else ()

    angles = _angles(has, rng)
    blank = set()
    if "blank-views" in has:
        start, length = rng.integers(len(angles)), rng.integers(1, 2 + len(angles) // 15)
        blank = set(range(start, min(start + length, len(angles)))) | ({0} if rng.random() < 0.5 else set())
    values = "attenuation" if "attenuation" in has else "negative" if "negative" in has else "counts"
    sound = Scene(
        geometry=geometry,
        angles_deg=angles,
        markers=markers,
        objects=objects,
        blank_views=tuple(sorted(blank)),
        panel=_panel(has, geometry, markers, rng),
        storage=Storage(values=values, flats=3 * ("flats" in has)),
        seed=seed,
    )
    if not has & set(FLAWS):
        return sound
    return on_its_path(with_flaws(sound, has, rng), lean_deg=lean_deg, rise_mm=rise_mm)


def _geometry(has: set[str], rows: int, aspect: float, rng: np.random.Generator) -> Geometry:
    columns, pitch = round(rows * rng.uniform(1.1, 1.4)), float(rng.choice([0.1, 0.15, 0.2, 0.4]))
    pixel_size = (pitch, round(pitch * aspect, 4))
    fan_deg = rng.uniform(20, 28) if "wide-cone" in has else rng.uniform(5, 14)
    sdd = max(columns * pixel_size[0], rows * pixel_size[1]) / 2 / np.tan(np.radians(fan_deg))
    slant, tilt, rotation = rng.uniform(-3, 3, 3)
    shifts = rng.uniform(-0.05, 0.05, 2) * (columns, rows)
    if "half-fan" in has:
        across = int("sideways" in has)
        shifts[across] = rng.choice([-1, 1]) * rng.uniform(0.3, 0.43) * (columns, rows)[across]
    if "leaning" in has:
        slant = either_sign(rng, 1, 3)  # what shows the tilt
    if "sideways" in has:
        rotation -= np.copysign(90, rotation)
    return Geometry(
        detector=Detector(columns=columns, rows=rows, pixel_size=pixel_size),
        sdd=sdd,
        sod=sdd / log_uniform(rng, 1.8, 12),
        shift_h=shifts[0],
        shift_v=shifts[1],
        slant=0.0 if "zero-slant" in has else slant,
        tilt=tilt,
        rotation=rotation,
    )


def _markers(
    has: set[str], geometry: Geometry, rng: np.random.Generator, **sizes: Any
) -> tuple[Ellipsoid, ...]:
    layout = "column" if rng.random() < 0.2 else "helix"
    orbit = rng.uniform(1.15, 1.4) if "leaving" in has else rng.uniform(0.6, 0.82)
    opacity = rng.uniform(3, 8) if "large" in has else rng.uniform(1.5, 4)
    layouts = {"crossing": "pairs", "touching": "touching", "stack": "stack", "two-rings": "two-rings"}
    if has & set(MOTIONS):
        layout = "helix"  # a line of markers does not fix a view
    return place_markers(
        geometry,
        opacity=rng.uniform(0.8, 1.5) if has & {"tiny", "low-dose"} else opacity,
        layout=next((layouts[name] for name in layouts if name in has), layout),
        orbit=rng.uniform(0.8, 1.3) if "half-fan" in has else orbit,
        on_axis="on-axis" in has,
        seed=int(rng.integers(2**31)),
        **sizes,
    )


def _angles(has: set[str], rng: np.random.Generator) -> tuple[float, ...]:
    views = int(rng.integers(40, 51) if "large" in has else rng.integers(40, 101))
    # A turn ends one step short of 360°, at 360°, or wherever the stage happened to stop.
    step = rng.choice([360 / views, 360 / (views - 1), rng.uniform(350, 370) / views])
    if "repeats" in has:
        views, step = views // 2 + 10, step * views / (views // 2 + 10)
    if "helical" in has:
        views = int(rng.integers(70, 101))
        step = rng.uniform(1.5, 3) * 360 / views
    if "12-views" in has:
        views, step = 12, 30.0
    if "short-arc" in has:
        step = rng.uniform(190, 220) / (views - 1)
    if "two-turns" in has:
        step = 720 / views
    return tuple(rng.choice([-1, 1]) * step * np.arange(views))


def _panel(
    has: set[str], geometry: Geometry, markers: tuple[Ellipsoid, ...], rng: np.random.Generator
) -> Panel:
    photons = log_uniform(rng, 50, 300) if "low-dose" in has else log_uniform(rng, 2000, 40000)
    faintest = min(markers, key=lambda marker: np.prod(marker.diameters))
    diameter = np.prod(faintest.diameters) ** (1 / 3)
    diameter_px = diameter / geometry.voxel_size
    contrast = 1 - np.exp(-2 / 3 * faintest.attenuation * diameter)
    passed = 0.1 if "dense-object" in has else 0.4 if "sample" in has else 1.0
    needed = (FAINTEST_SNR / contrast) ** 2 / (passed * np.pi * diameter_px**2 / 4)
    panel = Panel(
        photons=max(photons, needed),
        blur_px=rng.uniform(0.4, 1.1),
        border=rng.uniform(0.04, 0.12) if "border" in has else 0.0,
    )
    if "blemishes" in has:
        faults = geometry.detector.columns * geometry.detector.rows // 2500
        panel = replace(
            panel,
            stripes=rng.uniform(0.005, 0.025),
            flicker=rng.uniform(0.005, 0.03),
            dirt=int(rng.integers(2, 8)),
            dirt_px=min(diameter_px, 30),
            dead_columns=int(rng.integers(0, 3)),
            hot_pixels=faults,
            dead_pixels=faults,
        )
    return replace(panel, hot_pixels=int(rng.integers(1000, 4000))) if "hot-pixels" in has else panel
