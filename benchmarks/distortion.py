"""How often a distorting detector is found out, and how often a sound one is accused.

    python benchmarks/distortion.py [--draws 300] [--first-seed 190000]

The scanners are those of the paper's study. The distortion is radial, about a centre up to a tenth of the
half diagonal from the detector's.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np
from study import DETECTOR, PARAMETERS, as_tracks, distorted, noise, paper_draw, print_row

import projcal

ANGLES_DEG = 3.0 * np.arange(120)


class Case(NamedTuple):
    markers: int
    noise_px: float
    corner_px: float = 0.0
    correlation: float = 0.0
    strays: float = 0.0
    moving: bool = False


CASES = {
    "sound": Case(8, 0.02),
    "sound, few markers": Case(2, 0.5),
    "5 % strays": Case(4, 0.5, strays=0.05),
    "noise correlated by 0.8": Case(4, 0.5, correlation=0.8),
    "noise correlated by 0.8, few markers": Case(2, 0.5, correlation=0.8),
    "moving scanner": Case(6, 0.02, moving=True),
    "1 px": Case(8, 0.02, 1.0),
    "1 px, few markers": Case(2, 0.02, 1.0),
    "1 px, more noise": Case(8, 0.15, 1.0),
    "1 px, much noise": Case(4, 0.5, 1.0),
    "6 px": Case(8, 0.02, 6.0),
}


def run(case: Case, seed: int) -> tuple[bool, bool, bool, float]:
    """Whether distortion is corrected, whether hinted at, whether there is a doubt, and the worst score."""
    rng = np.random.default_rng(seed)
    draw = paper_draw(rng, case.markers)
    jitter, drift = rng.normal(0, 0.03, 120), np.linspace(-1, 1, 120)[:, None, None] * [1, 0, 1]
    pixels = draw.project(ANGLES_DEG + case.moving * jitter, case.moving * rng.normal(drift, 0.3))
    pixels = distorted(pixels, case.corner_px, tuple(rng.uniform(-0.07, 0.07, 2)))
    pixels += noise(rng, pixels.shape, case.noise_px, case.correlation)
    strays = rng.random(pixels.shape[:2]) < case.strays
    pixels[strays] = rng.uniform(0, DETECTOR, (strays.sum(), 2))
    result = projcal.solve(as_tracks(pixels), detector=DETECTOR)
    codes = {finding.code for finding in result.findings}
    found = {name: result.parameters[name] for name in PARAMETERS if result.parameters[name].std}
    worst = max(abs(entry.value - draw.parameters[name]) / entry.std for name, entry in found.items())
    return "distortion-corrected" in codes, "possible-distortion" in codes, result.doubtful, worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=190_000)
    args = parser.parse_args()
    print_row(
        "case", "markers", "noise px", "corrected", "hinted at", "doubtful", "worst error in deviations"
    )
    for name, case in CASES.items():
        outcomes = np.array([run(case, args.first_seed + draw) for draw in range(args.draws)])
        counts = outcomes[:, :3].sum(axis=0).astype(int)
        print_row(name, case.markers, case.noise_px, *counts, outcomes[:, 3].max())


if __name__ == "__main__":
    main()
