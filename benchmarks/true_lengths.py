"""Scale and tilt from known distances, and scale from the stage's travel, against the truth.

    python benchmarks/true_lengths.py [--draws 200] [--first-seed 150000]

The scanners are those of the paper's study, with pixels of 0.1 mm (sdd 1000 mm) and 0.1 px of noise.
Distances and stage readings are given with errors as large as their tolerances.
"""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
from study import DETECTOR, Draw, as_tracks, noise, paper_draw, print_row

import projcal

PIXEL_MM, NOISE_PX = 0.1, 0.1
ANGLES_DEG = 3.0 * np.arange(120)
Outcome = tuple[projcal.Calibration, dict[str, float]]


def scanner(rng: np.random.Generator, markers: int = 4, **known: float) -> Draw:
    draw = paper_draw(rng, markers, sod=2500.0, **known)
    return Draw(draw.parameters, draw.markers / 4)


def solve(rng: np.random.Generator, draw: Draw, **options: object) -> projcal.Calibration:
    pixels = draw.project(ANGLES_DEG)
    tracks = as_tracks(pixels + noise(rng, pixels.shape, NOISE_PX))
    return projcal.solve(tracks, detector=DETECTOR, pixel_size=PIXEL_MM, **options)


def distances(rng: np.random.Generator, pairs: list[tuple[int, int]], **known: float) -> Outcome:
    draw = scanner(rng, **known)
    lengths = [PIXEL_MM * np.linalg.norm(draw.markers[a] - draw.markers[b]) for a, b in pairs]
    given = [(*pair, rng.normal(mm, 0.005), 0.005) for pair, mm in zip(pairs, lengths, strict=True)]
    return solve(rng, draw, distances=given), draw.parameters


def row(rng: np.random.Generator) -> Outcome:
    heights = np.linspace(180, -180, 10) + rng.normal(0, 0.014, 10)
    draw = Draw(
        scanner(rng, slant=0.0).parameters, np.column_stack([np.full(10, 200), np.zeros(10), heights])
    )
    return solve(rng, draw, spacing=4.0), draw.parameters


def travel(rng: np.random.Generator, stops_mm: list[float], at_mm: float, **known: float) -> Outcome:
    draw, scans = scanner(rng, **known), []
    for stop in stops_mm:
        moved = Draw(draw.parameters | {"sod": 2500 + stop / PIXEL_MM}, draw.markers)
        scans.append(solve(rng, moved))
    combination = projcal.combine(scans, positions=rng.normal(stops_mm, 0.002))
    result = (
        combination.calibrations[stops_mm.index(at_mm)]
        if at_mm in stops_mm
        else combination.at(rng.normal(at_mm, 0.002))
    )
    return result, draw.parameters | {"sod": 2500 + at_mm / PIXEL_MM}


CASES = {
    "one distance ± 5 µm": partial(distances, pairs=[(0, 3)]),
    "one distance, no slant": partial(distances, pairs=[(0, 3)], slant=0.0),
    "two distances, no slant": partial(distances, pairs=[(0, 1), (2, 3)], slant=0.0),
    "row of 10 beads 4 mm apart, no slant": row,
    "100 mm of travel": partial(travel, stops_mm=[0, 100], at_mm=0),
    "100 mm of travel, no slant": partial(travel, stops_mm=[0, 100], at_mm=0, slant=0.0),
    "three stops, a fourth predicted": partial(travel, stops_mm=[0, 100, 200], at_mm=40),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=150_000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.draws)
    print_row(
        "case",
        "sod error mm (98 %)",
        "in 2 std %",
        "tilt measured",
        "tilt error ° (98 %)",
        "in 2 std %",
        "doubtful",
    )
    for name, case in CASES.items():
        outcomes = [case(np.random.default_rng(seed)) for seed in seeds]
        cells = []
        for parameter, unit in (("sod", PIXEL_MM), ("tilt", 1.0)):
            found = [(result.parameters[parameter], unit * truth[parameter]) for result, truth in outcomes]
            measured = np.array([(abs(entry.value - true), entry.std) for entry, true in found if entry.std])
            errors, stds = measured.reshape(-1, 2).T
            cells += [
                len(errors),
                *([np.quantile(errors, 0.98), 100 * np.mean(errors < 2 * stds)] if len(errors) else "--"),
            ]
        print_row(name, *cells[1:], sum(result.doubtful for result, _ in outcomes))


if __name__ == "__main__":
    main()
