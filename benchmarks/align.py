"""`projcal align` beside Algotom's `find_center_vo`, on simulated samples, and its time on a 6 GB scan.

Blur is how far the rays through a point miss each other, in pixels. Algotom gets the first half turn of the
middle rows, the true sense of rotation, and a range of 15 px about the true centre. The exit status is 1
if an aim is missed.

    pip install algotom
    python benchmarks/align.py [--first SEED] [-n SCANS] [--speed FOLDER]

FOLDER keeps the large scan for the next run, and needs 7 GB.
"""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from speed import FLOOR, Cost, link_turns, run

import projcal
from projcal import simulation
from projcal.geometry import project

RADIUS = 26.0  # mm: half the width of the field of view
KINDS = ("grains", "core", "truncated", "low dose", "no flats", "short", "half-fan", "lying")
LARGE = """import sys, projcal
projcal.simulate(sys.argv[1], detector=(2048, 2048), pixel_size=0.1, views=720, markers=0,
                 sample=True, flats=4)"""


class Trial(NamedTuple):
    kind: str
    blur: float
    stated: float
    doubtful: bool
    centre_alone: float


def draw_scene(kind: str, seed: int) -> simulation.Scene:
    rng = np.random.default_rng([14, seed])
    slant, tilt, rotation = rng.uniform(-2, 2, 3).tolist()
    shift_h, shift_v = rng.uniform(-10, 10, 2).tolist()
    geometry = projcal.Geometry(
        detector=projcal.Detector(columns=312, rows=312, pixel_size=(0.5, 0.5)),
        sdd=600,
        sod=200,
        shift_h=shift_h + 105 * (kind == "half-fan"),
        shift_v=shift_v,
        slant=slant,
        tilt=tilt,
        rotation=88 + rotation if kind == "lying" else rotation,
    )
    radius = RADIUS * (1.4 if kind in ("truncated", "half-fan") else 0.7)
    has_core = kind in ("core", "truncated", "half-fan")
    solids: list = []
    if has_core:
        center = (*rng.uniform(-1, 1, 2), 0)
        solids.append(
            simulation.Cylinder(center=center, diameter=2 * radius, length=300, attenuation=0.8 / radius)
        )
    for size in [8.0] * (0 if has_core else 5) + [1.0] * 60:
        reach, turn = (radius - 1.5 * size) * np.sqrt(rng.random()), rng.uniform(0, 2 * np.pi)
        center = reach * np.cos(turn), reach * np.sin(turn), rng.uniform(-0.7, 0.7) * (RADIUS - size)
        diameters = tuple(size * rng.uniform(1, 3, 3))
        solids.append(simulation.Ellipsoid(center=center, diameters=diameters, attenuation=0.04 / size**0.5))
    return simulation.Scene(
        geometry=geometry,
        angles_deg=tuple(rng.choice([-1, 1]) * np.arange(180) * (1.2 if kind == "short" else 2.0)),
        markers=(),
        objects=tuple(solids),
        panel=simulation.Panel(
            photons=200 if kind == "low dose" else 20_000, stripes=0.02, flicker=0.02, hot_pixels=30
        ),
        storage=simulation.Storage(flats=0 if kind == "no flats" else 8),
        seed=seed,
    )


def blur_px(truth: np.ndarray, matrices: np.ndarray) -> float:
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (100, 3)) * RADIUS
    pixels, found = project(truth, points), []
    for track in pixels.swapaxes(0, 1):
        planes = (matrices[:, :2] - track[:, :, None] * matrices[:, 2:]).reshape(-1, 4)
        found.append(np.linalg.lstsq(planes[:, :3], -planes[:, 3])[0])
    return float(np.sqrt(np.mean(np.sum((project(matrices, found) - pixels) ** 2, axis=-1))))


def centre_alone(scan: projcal.scan.Scan, scene: simulation.Scene) -> np.ndarray:
    """The matrices of an aligned scanner with Algotom's centre of rotation."""
    from algotom.prep.calculation import find_center_vo

    exposure, true, is_lying = projcal.expose(scan), scene.geometry, scene.geometry.rotation > 45
    half_turn = scan.views[np.abs(scene.angles_deg) <= 180]
    images = np.array([exposure.line_integrals(scan.read(view)) for view in half_turn])
    middle = true.detector.rows // 2
    sinogram = (images.swapaxes(1, 2) if is_lying else images)[:, middle - 2 : middle + 2].mean(axis=1)
    near = round(true.detector.center[0] - (true.shift_v if is_lying else true.shift_h))
    centre = find_center_vo(sinogram, start=near - 15, stop=near + 15, step=0.05, ncore=1)
    shift = true.detector.center[0] - float(centre)
    shifts = {"shift_v": shift, "rotation": 90.0} if is_lying else {"shift_h": shift}
    return projcal.Geometry(detector=true.detector, sdd=true.sdd, sod=true.sod, **shifts).matrices(
        scene.angles_deg
    )


def run_trial(seed: int) -> Trial:
    kind = KINDS[seed % len(KINDS)]
    scene = draw_scene(kind, seed)
    truth = scene.geometry.matrices(scene.angles_deg)
    with tempfile.TemporaryDirectory() as folder:
        projcal.simulate(folder, scene)
        scan = projcal.open_scan(folder)
        result = projcal.align(scan, pixel_size=0.5, sod=200, sdd=600, angle_step=abs(scene.angles_deg[1]))
        peer = blur_px(truth, centre_alone(scan, scene))
    return Trial(
        kind,
        blur_px(truth, result.projection_matrices),
        result.uncertainty.blur_voxels,
        result.doubtful,
        peer,
    )


def accuracy(seeds: range) -> dict[str, tuple[float, float]]:
    trials = [run_trial(seed) for seed in seeds]
    print(f"{'median blur, px':16}{'align':>8}{'stated':>8}{'Algotom':>9}")
    for kind in (*KINDS, "all"):
        if own := [trial for trial in trials if kind in (trial.kind, "all")]:
            ours, stated, peer = np.median([(one.blur, one.stated, one.centre_alone) for one in own], axis=0)
            print(f"{kind:16}{ours:8.3f}{stated:8.3f}{peer:9.2f}")
    return {
        "median blur over Algotom's": (statistics.median(one.blur / one.centre_alone for one in trials), 0.1),
        "scans that are doubtful": (sum(one.doubtful for one in trials), 0),
        "scans over twice their stated blur": (sum(one.blur > 2 * one.stated for one in trials), 0),
    }


def speed(folder: Path, repeats: int) -> dict[str, tuple[float, float]]:
    scan, longer = folder / "sample-720-views", folder / "sample-7200-views"
    if not (scan / "truth.json").exists():
        run("-c", LARGE, scan)
    link_turns(scan, longer, 10)
    with tempfile.TemporaryDirectory() as out:
        align = (
            "-m",
            "projcal",
            "align",
            "--pixel-size",
            0.1,
            "--sod",
            200,
            "--sdd",
            600,
            "--no-report",
            "-o",
            out,
        )
        commands = [("-c", FLOOR, scan), (*align, scan), (*align, longer, "--angle-step", 0.5)]
        run(*commands[0])  # fills the file cache
        rounds = [[run(*command) for command in commands] for _ in range(repeats)]
    floor, ours, long = (
        Cost(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)
    )
    for name, cost in (("the floor", floor), ("align", ours), ("align, 7200 views", long)):
        print(f"{name:20}{cost.seconds:6.2f} s{cost.megabytes:6.0f} MB")
    return {
        "time over the floor": (ours.seconds / floor.seconds, 3),
        "peak memory, MB": (ours.megabytes, 1000),
        "memory at ten times the views": (long.megabytes / ours.megabytes, 1.25),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("-n", type=int, default=32, help="how many scans (default: 32)")
    parser.add_argument("--speed", type=Path, metavar="FOLDER", help="also time it, on a scan in this folder")
    parser.add_argument("--repeats", type=int, default=5, help="timed runs, for the median (default: 5)")
    args = parser.parse_args()
    # Timed first, since a child inherits its parent's peak memory.
    aims = speed(args.speed, args.repeats) if args.speed else {}
    aims |= accuracy(range(args.first, args.first + args.n)) if args.n else {}
    for name, (value, limit) in aims.items():
        print(f"{name:36}{value:8.3g}   aim {limit:.3g}{'' if value <= limit else '   MISSED'}")
    return int(any(value > limit for value, limit in aims.values()))


if __name__ == "__main__":
    sys.exit(main())
