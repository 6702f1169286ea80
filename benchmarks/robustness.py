"""Calibrate simulated scans that mix troubles at random, and count how each one ends.

The aim: at least 95 % calibrate, none crashes, and none that calibrates has a measured parameter more
than 5 of its own deviations from the truth. The exit status is 1 if that is missed.

    python benchmarks/robustness.py --count 200 --processes 2 --cache CACHE

Develop on seeds below 10000. The others give the figure in the docs, which tuning on them would spoil.
"""

from __future__ import annotations

import argparse
import hashlib
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hard_scenes import CONDITIONS, TROUBLES, draw_scene

import projcal
from projcal import simulation
from projcal.simulation.grading import errors_in_deviations

WRONG_DEVIATIONS = 5
CALIBRATED_SHARE = 0.95
OUTCOMES = ("calibrated", "doubtful", "refused", "crashed")


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How one scan ended."""

    seed: int
    traits: tuple[str, ...]
    outcome: str
    worst: float = 0.0
    remark: str = ""
    cpu_seconds: float = 0.0

    @property
    def wrong(self) -> bool:
        """A wrong geometry that looks right. NaN counts as wrong."""
        return self.outcome == "calibrated" and not self.worst <= WRONG_DEVIATIONS

    def __str__(self) -> str:
        error = f"{self.worst:7.1f}" if self.outcome in ("calibrated", "doubtful") else f"{'-':>7}"
        outcome, traits = "WRONG" if self.wrong else self.outcome, ",".join(self.traits)
        return f"{self.seed:5} {outcome:10} {error} {self.cpu_seconds:6.1f}  {traits}  {self.remark}"


def rendered(scene: simulation.Scene, seed: int, cache: Path) -> Path:
    """The scene's folder in `cache`. Its name changes with the scene and with the simulator's code."""
    sources = sorted(Path(simulation.__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join([repr(scene).encode(), *map(Path.read_bytes, sources)])).hexdigest()
    folder = cache / f"{seed}-{digest[:8]}"
    if not (folder / "truth.json").exists():
        simulation.simulate(folder, scene)
    return folder


def judge(folder: Path, truth: projcal.Calibration) -> tuple[str, float, str]:
    """The outcome, the worst error in deviations, and a remark."""
    try:
        result = projcal.calibrate(folder, pixel_size=truth.detector.pixel_size, sod=truth.geometry.sod)
    except projcal.ProjcalError as error:
        return "refused", 0.0, f"{type(error).__name__}: {error}"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return "crashed", 0.0, f"{error!r} at {Path(place.filename).name}:{place.lineno}"
    errors = errors_in_deviations(truth, result)
    name = max(errors, key=lambda name: (errors[name] != errors[name], errors[name]), default=None)
    worst = errors[name] if name else float("inf")
    remark = f"worst {name}, {len(result.markers)}/{len(truth.markers)} markers, {result.rms_px:.3f} px"
    if result.doubtful:
        return "doubtful", worst, "; ".join([remark, *result.warnings[:1]])
    return "calibrated", worst, remark


def run_trial(seed: int, cache: Path | None) -> Trial:
    draw = draw_scene(seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = rendered(draw.scene, seed, cache or Path(scratch))
        start = time.process_time()
        outcome, worst, remark = judge(folder, simulation.true_calibration(draw.scene))
    return Trial(
        seed=seed,
        traits=draw.troubles + draw.conditions,
        outcome=outcome,
        worst=worst,
        remark=f"[{' '.join(remark.split())[:160]}]",
        cpu_seconds=time.process_time() - start,
    )


def print_counts(trials: list[Trial]) -> bool:
    """Print the table by trouble and the totals. Returns whether the aim is met."""
    print(f"\n{'':14}" + "".join(f"{title:>11}" for title in ("scans", *OUTCOMES, "wrong")))
    for trait in (*TROUBLES, *CONDITIONS, "all"):
        some = [trial for trial in trials if trait in (*trial.traits, "all")]
        counts = Counter(trial.outcome for trial in some)
        row = [len(some), *(counts[outcome] for outcome in OUTCOMES), sum(trial.wrong for trial in some)]
        if some:
            print(f"{trait:14}" + "".join(f"{count:11}" for count in row))
    counts, wrong = Counter(trial.outcome for trial in trials), sum(trial.wrong for trial in trials)
    share = counts["calibrated"] / len(trials)
    print(
        f"\n{counts['calibrated']} of {len(trials)} calibrated ({share:.1%}), {counts['doubtful']} doubtful, "
        f"{counts['refused']} refused, {counts['crashed']} crashed.\n"
        f"Wrong (calibrated, with a measured parameter over {WRONG_DEVIATIONS} deviations off): {wrong}."
    )
    return share >= CALIBRATED_SHARE and not wrong and not counts["crashed"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-n", "--count", type=int, default=200, help="number of scans (default: 200)")
    parser.add_argument("--first", type=int, default=0, help="seed of the first scan (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds instead of a range")
    parser.add_argument("--only", choices=(*TROUBLES, *CONDITIONS), metavar="TROUBLE", help="skip the others")
    parser.add_argument("-j", "--processes", type=int, default=1, help="scans at a time (default: 1)")
    parser.add_argument("--cache", type=Path, help="keep the rendered scans in this folder, and reuse them")
    args = parser.parse_args()
    seeds = args.seeds or range(args.first, args.first + args.count)
    if min(seeds, default=0) < 0 or args.processes < 1:
        parser.error("seeds start at 0, and processes at 1")
    if args.only:
        seeds = [seed for seed in seeds if args.only in (draw := draw_scene(seed)).troubles + draw.conditions]
    if not seeds:
        parser.error("no scan is left to run")

    print(f"{'seed':>5} {'outcome':10} {'worst':>7} {'CPU s':>6}  troubles")
    trials = []
    with ProcessPoolExecutor(args.processes) as pool:
        for trial in pool.map(partial(run_trial, cache=args.cache), seeds):
            print(trial, flush=True)
            trials.append(trial)
    return 0 if print_counts(trials) else 1


if __name__ == "__main__":
    sys.exit(main())
