"""The flaws of real scanners, and the sizes at which hard_scenes.py draws them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.simulation import LooseMarker, Motion, Optics, Scene
from projcal.simulation.leaning import leaning
from projcal.simulation.phantoms import raised
from projcal.simulation.stepping import steps_taken

DISTORTIONS = ("lens", "intensifier", "curved-panel", "tiles")
WRONG_SHAPES = ("keystone", "wrong-aspect")
MOTIONS = ("drift", "large-drift", "wobble", "jitter", "sag")
STEPS = (
    "lost-frame",
    "doubled-frame",
    "repeats",
    "stands-still",
    "gathers-speed",
    "comes-back",
    "references",
)
CROWDS = ("stack", "two-rings")
FLAWS = (
    *(*DISTORTIONS, *WRONG_SHAPES, *MOTIONS, *STEPS, *CROWDS),
    *("helical", "leaning", "gamma-specks", "edge-screw", "loose-marker"),
)
# With these the flat, rigid scanner is a convention, so that its parameters have no one true value.
NO_TRUE_PARAMETERS = {"lens", "intensifier", "curved-panel", *WRONG_SHAPES, *MOTIONS}

# Each row: flaws, what none of them comes with, and why.
EXCLUSIONS = (
    (DISTORTIONS + WRONG_SHAPES, DISTORTIONS + WRONG_SHAPES, "a detector is of one make"),
    (DISTORTIONS, ("two-markers", "large", "two-rings"), "the tracks leave most of the detector uncrossed"),
    (WRONG_SHAPES, ("not-round", "tiny"), "only the outline of a resolved ball shows it"),
    (("wrong-aspect",), ("oblong",), "one states the aspect, and the other does not"),
    (MOTIONS, ("two-markers", "large", "stack"), "a few markers, or a line of them, do not fix a view"),
    (("drift",), ("large-drift",), "they are two sizes of one flaw"),
    (STEPS, STEPS, "each draws the whole list of angles"),
    (STEPS, ("12-views",), "too few steps are left to tell the usual one"),
    (("references",), ("attenuation",), "a flat-corrected series has none"),
    (
        ("helical",),
        ("12-views", "short-arc", "two-turns", "repeats"),
        "each sets the number of views or turns",
    ),
    (("helical",), ("drift", "large-drift"), "a drift along the axis is a travel"),
    (("helical",), ("leaning",), "no scanner does both"),
    (("helical",), ("large",), "a few large balls leave stretches of the helix without a marker"),
    (("leaning",), ("zero-slant",), "without slant the tracks cannot show the tilt"),
    (("edge-screw",), ("helical", "leaning"), "the screw would come into full view, and be a marker"),
    (CROWDS, (*CROWDS, "crossing", "touching", "two-markers", "many-markers", "on-axis"), "one layout"),
    (CROWDS, ("large", "mixed-sizes", "not-round"), "they are built of many equal balls"),
    (("loose-marker",), ("two-markers", "large", "stack"), "it takes free markers, and enough to outvote it"),
)


def conflict(names: set[str]) -> bool:
    """Whether `names` hold a pair that is excluded."""
    return any(names & set(others) - {flaw} for flaws, others, _ in EXCLUSIONS for flaw in names & set(flaws))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def either_sign(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1])) * log_uniform(rng, low, high)


def with_flaws(scene: Scene, has: set[str], rng: np.random.Generator) -> Scene:
    """`scene` on a scanner with these flaws. Its phantom is built for them already."""
    if has & set(STEPS):
        scene = _with_uneven_steps(scene, has, rng)
    drift_px = log_uniform(rng, 0.5, 6) if "drift" in has else 0.0
    return replace(
        scene,
        optics=_optics(scene, has, rng),
        motion=Motion(
            drift_px=rng.uniform(12, 20) if "large-drift" in has else drift_px,
            wobble_px=log_uniform(rng, 0.1, 1) if "wobble" in has else 0.0,
            jitter_deg=log_uniform(rng, 0.03, 0.5) if "jitter" in has else 0.0,
        ),
        sag_px=log_uniform(rng, 0.5, 3) if "sag" in has else 0.0,
        gamma_specks=int(rng.integers(30, 200)) if "gamma-specks" in has else 0,
        loose=_loose_marker(scene, rng) if "loose-marker" in has else None,
    )


def on_its_path(scene: Scene, *, lean_deg: float, rise_mm: float) -> Scene:
    """`scene` under a beam that rises, and with a phantom that does so by `rise_mm` during the scan."""
    upright, shortening = scene.geometry, np.cos(np.radians(lean_deg))
    # These distances, across the axis, keep the ones along the beam.
    level = replace(upright, sdd=upright.sdd / shortening, sod=upright.sod * shortening)
    geometry, _, beam_height = leaning(level, lean_deg)
    return replace(
        scene,
        geometry=geometry,
        travel_mm=rise_mm * 360 / np.ptp(scene.angles_deg),
        markers=raised(scene.markers, beam_height - rise_mm / 2),
        objects=raised(scene.objects, beam_height - rise_mm / 2),
    )


def _optics(scene: Scene, has: set[str], rng: np.random.Generator) -> Optics:
    detector = scene.geometry.detector
    corner_px, width_mm = np.hypot(*detector.center), detector.columns * detector.pixel_size[0]
    center = tuple(rng.uniform(-0.06, 0.06, 2))
    if "lens" in has:
        return Optics(barrel_px=either_sign(rng, 0.002, 0.02) * corner_px, center=center)
    if "intensifier" in has:
        barrel_px, swirl_px = -rng.uniform(0.02, 0.06) * corner_px, either_sign(rng, 0.005, 0.02) * corner_px
        return Optics(barrel_px=barrel_px, swirl_px=swirl_px, center=center)
    if "curved-panel" in has:
        return Optics(curve_radius_mm=max(scene.geometry.sdd * rng.uniform(0.8, 1.5), width_mm))
    if "tiles" in has:
        return Optics(tile_px=int(detector.columns * rng.uniform(0.28, 0.55)), gap_px=rng.uniform(0.5, 3))
    if "keystone" in has:
        angles = rng.permutation([either_sign(rng, 10, 30), rng.uniform(-3, 3)])
        return Optics(keystone_deg=tuple(angles), camera_mm=rng.uniform(3, 6) * width_mm)
    return Optics(aspect=1 + either_sign(rng, 0.02, 0.1)) if "wrong-aspect" in has else Optics()


def _with_uneven_steps(scene: Scene, has: set[str], rng: np.random.Generator) -> Scene:
    """The stage still covers its arc, with as many more frames as that takes."""
    views, step = len(scene.angles_deg), scene.step_deg
    some = sorted(rng.choice(np.arange(2, views - 4), rng.integers(1, 3), replace=False).tolist())
    run = int(rng.integers(3, 9))
    if "lost-frame" in has:
        steps = steps_taken(views - len(some), lost_views=some)
    elif "doubled-frame" in has:
        steps = steps_taken(views + len(some), still_views=some)
    elif "repeats" in has:
        steps = steps_taken(2 * views, repeats=2)
    elif "stands-still" in has:
        first = int(rng.choice([1, some[0], views]))
        steps = steps_taken(views + run, still_views=range(first, first + run))
    elif "gathers-speed" in has:
        steps = steps_taken(views + run // 2, ramp=run)
    elif "comes-back" in has:
        steps = steps_taken(views + 2 * run, turn_back=views - 1)
    else:
        return _with_references(scene, run, rng)
    return replace(
        scene,
        angles_deg=tuple(step * steps),
        nominal_step_deg=step,
        blank_views=tuple(view for view in scene.blank_views if view < len(steps)),
        doubled_views=tuple(some) if "doubled-frame" in has else (),
    )


def _with_references(scene: Scene, count: int, rng: np.random.Generator) -> Scene:
    """Darks and then flats before the first view, and more flats after the last or halfway."""
    views, step = len(scene.angles_deg), scene.step_deg
    later = 2 * count + int(rng.choice([views // 2, views]))
    flats = (*range(count, 2 * count), *range(later, later + count))
    waiting = (*range(1, 2 * count + 1), *range(later, later + count))
    return replace(
        scene,
        angles_deg=tuple(step * steps_taken(views + 3 * count, still_views=waiting)),
        nominal_step_deg=step,
        blank_views=(*range(count), *(view + 2 * count for view in scene.blank_views)),
        flat_views=flats,
    )


def _loose_marker(scene: Scene, rng: np.random.Generator) -> LooseMarker:
    direction = rng.normal(size=3)
    shift = log_uniform(rng, 0.7, 8) * scene.geometry.voxel_size * direction / np.linalg.norm(direction)
    view = int(rng.uniform(0.2, 0.8) * len(scene.angles_deg))
    return LooseMarker(marker=int(rng.integers(len(scene.markers))), view=view, shift_mm=tuple(shift))
