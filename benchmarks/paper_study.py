"""Repeat Table 1 of Graetz, arXiv:1808.03337, and check the deviations against the errors.

    python benchmarks/paper_study.py [--draws 1000] [--first-seed 150000] [CASE ...]

Each draw has 120 views and 0.5 px of noise. The first table gives the figure that bounds 98 % of the
absolute errors, the second the percentage of draws in which 2 deviations hold the truth.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np
from study import DETECTOR, PARAMETERS, Draw, as_tracks, noise, paper_draw, print_row

import projcal

ANGLES_DEG = 3.0 * np.arange(120)
NOISE_PX = 0.5


class Case(NamedTuple):
    markers: int = 4
    method: str = "refined"
    strays: float = 0.0
    correlation: float = 0.0
    slanted: bool = True


CASES = {
    "graetz-4": Case(method="graetz"),
    "refined-4": Case(),
    "strays-4": Case(strays=0.05),
    "correlated-4": Case(correlation=0.8),
    "no-slant-4": Case(slanted=False),
    "graetz-2": Case(2, method="graetz"),
    "refined-2": Case(2),
    "strays-2": Case(2, strays=0.05),
    "correlated-2": Case(2, correlation=0.8),
}


def in_table_units(values: np.ndarray) -> np.ndarray:
    """With sdd in percent."""
    return values * [0.01, 1, 1, 1, 1, 1]


def run(case: Case, seed: int) -> np.ndarray:
    """(3, parameters): errors, deviations (NaN where not measured), and whether the result is doubtful."""
    rng = np.random.default_rng(seed)
    draw = paper_draw(rng, case.markers, **({} if case.slanted else {"slant": 0.0}))
    pixels = draw.project(ANGLES_DEG)
    pixels += noise(rng, pixels.shape, NOISE_PX, case.correlation)
    strays = rng.random(pixels.shape[:2]) < case.strays
    pixels[strays] = rng.uniform(0, DETECTOR, (strays.sum(), 2))
    try:
        result = projcal.solve(as_tracks(pixels), detector=DETECTOR, angle_step=3, method=case.method)
    except projcal.ProjcalError:
        return np.full((3, len(PARAMETERS)), np.inf)
    found = [result.parameters[name] for name in PARAMETERS]
    errors = [entry.value - draw.parameters[name] for name, entry in zip(PARAMETERS, found, strict=True)]
    return np.array([errors, [entry.std or np.nan for entry in found], [result.doubtful] * len(found)])


def bound(markers: int, seed: int) -> np.ndarray:
    """(100, parameters): errors of an estimator at the Cramér-Rao bound, by numerical derivatives."""
    rng = np.random.default_rng(seed)
    draw = paper_draw(rng, markers)

    def pixels(change: np.ndarray) -> np.ndarray:
        moved = {name: draw.parameters[name] + step for name, step in zip(PARAMETERS, change, strict=False)}
        return (
            Draw(draw.parameters | moved, draw.markers + change[6:].reshape(-1, 3))
            .project(ANGLES_DEG)
            .ravel()
        )

    slopes = np.array([(pixels(step) - pixels(-step)) / 2e-3 for step in 1e-3 * np.eye(6 + 3 * markers)])
    return NOISE_PX * np.linalg.norm(np.linalg.pinv(slopes.T)[:6], axis=1) * rng.normal(size=(100, 6))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=150_000)
    args = parser.parse_args()
    if unknown := [name for name in args.cases if name not in CASES]:
        parser.error(f"no case is named {unknown[0]}; choose from {', '.join(CASES)}")
    seeds = range(args.first_seed, args.first_seed + args.draws)
    results = {}
    print_row("case", "sdd %", *PARAMETERS[1:], "refused", "doubtful")
    for markers in (4, 2):
        errors = np.concatenate([bound(markers, seed) for seed in seeds])
        print_row(f"bound-{markers}", *in_table_units(np.quantile(np.abs(errors), 0.98, axis=0)))
    for name in args.cases:
        errors, _, doubtful = results[name] = np.stack([run(CASES[name], seed) for seed in seeds], 1)
        figures = in_table_units(np.quantile(np.abs(errors), 0.98, axis=0))
        print_row(name, *figures, np.isinf(errors[:, 0]).sum(), (doubtful[:, 0] == 1).sum())
    print_row("case", *PARAMETERS, "tilt measured", "worst error in deviations")
    for name, (errors, stds, _) in results.items():
        stds = np.where(np.isinf(stds), np.nan, stds)  # refused
        scores, measured = np.abs(errors) / stds, np.isfinite(stds).sum(axis=0)
        held = [
            f"{100 * hits / n:.1f}" if n else "-"
            for hits, n in zip((scores < 2).sum(0), measured, strict=True)
        ]
        print_row(name, *held, measured[-1], np.nanmax(scores))


if __name__ == "__main__":
    main()
