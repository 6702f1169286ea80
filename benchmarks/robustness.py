"""Calibrate simulated scans that mix troubles and flaws at random, and count how each one ends.

Each is run once, with the pixel size and sod and no other flag.

The aims: at least 95 % calibrate, none crashes, none is silently wrong, and under 2 % of the scans without
a flaw are doubted. The exit status is 1 if one is missed. A result is silently wrong if it is not doubtful,
and understates its blur or displacement, or has a parameter over 5 of its own deviations from the truth.

    python benchmarks/robustness.py --count 200 --processes 2 --cache CACHE

Develop on seeds below 90000. The others are kept for a figure, which tuning on them would spoil.
"""

from __future__ import annotations

import argparse
import functools
import hashlib
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hard_scenes import CONDITIONS, TROUBLES, Draw, draw_scene
from scanner_flaws import FLAWS, NO_TRUE_PARAMETERS

import projcal
from projcal import simulation
from projcal.simulation.grading import errors_in_deviations, true_errors

WRONG_DEVIATIONS = 5
CALIBRATED_SHARE, SOUND_DOUBTED_SHARE = 0.95, 0.02
TRAITS = (*TROUBLES, *CONDITIONS, *FLAWS)
OUTCOMES = ("calibrated", "doubtful", "refused", "crashed")
# A result's word: the true figure is within so many times the stated one, plus so much.
PROMISES = {"blur_voxels": (2, 0.005), "displacement_voxels": (3, 0.01)}


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How the calibration of one scan ended. `codes` are those of all its findings."""

    seed: int
    traits: tuple[str, ...]
    outcome: str
    remark: str
    codes: tuple[str, ...] = ()
    broken_promises: tuple[str, ...] = ()
    cpu_seconds: float = 0.0

    @property
    def wrong(self) -> bool:
        """A wrong geometry that looks right."""
        return bool(self.broken_promises)

    def __str__(self) -> str:
        outcome = f"WRONG: {', '.join(self.broken_promises)}" if self.wrong else self.outcome
        remark = " ".join(self.remark.split())[:240]
        return f"{self.seed:5} {outcome:10} {self.cpu_seconds:6.1f}  {','.join(self.traits)}  [{remark}]"


def rendered(scene: simulation.Scene, seed: int, cache: Path) -> Path:
    """The scene's folder in `cache`. Its name changes with the scene and with the simulator's code."""
    sources = sorted(Path(simulation.__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join([repr(scene).encode(), *map(Path.read_bytes, sources)])).hexdigest()
    folder = cache / f"{seed}-{digest[:8]}"
    if not (folder / "truth.json").exists():
        simulation.simulate(folder, scene)
    return folder


def judge(draw: Draw, result: projcal.Calibration) -> tuple[tuple[str, ...], str]:
    """The promises that `result` breaks if it is not doubtful, and its figures. NaN breaks a promise."""
    true, broken, figures = true_errors(draw.scene, result), [], []
    for name, (factor, slack) in PROMISES.items():
        got, stated, word = getattr(true, name), getattr(result.uncertainty, name), name.split("_")[0]
        figures.append(f"{word} {got:.2g} for {stated:.2g}")
        if not got <= factor * stated + slack:
            broken.append(word)
    if not NO_TRUE_PARAMETERS & set(draw.flaws):
        errors = errors_in_deviations(simulation.true_calibration(draw.scene), result)
        broken += [name for name, error in errors.items() if not error <= WRONG_DEVIATIONS]
        figures += [f"{name} {errors[name]:.1f} deviations" for name in sorted(errors, key=errors.get)[-1:]]
    figures.append(f"{len(result.markers)}/{len(draw.scene.markers)} markers, {result.rms_px:.3f} px")
    return tuple(broken), ", ".join(figures)


def ending(draw: Draw, folder: Path) -> dict[str, Any]:
    """The fields of a `Trial` that tell how the calibration went."""
    geometry = draw.scene.geometry
    try:
        result = projcal.solve(
            projcal.track(folder), pixel_size=geometry.detector.pixel_size, sod=geometry.sod
        )
    except projcal.ProjcalError as error:
        return {"outcome": "refused", "remark": str(error)}
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return {"outcome": "crashed", "remark": f"{error!r} at {Path(place.filename).name}:{place.lineno}"}
    if (views := len(result.projection_matrices)) == len(draw.scene.angles_deg):
        broken, figures = judge(draw, result)
    else:
        broken, figures = ("number of views",), f"{views} matrices"
    return {
        "outcome": "doubtful" if result.doubtful else "calibrated",
        "remark": "; ".join([figures, *(own.code for own in result.findings if own.severity != "note")]),
        "codes": tuple(own.code for own in result.findings),
        "broken_promises": () if result.doubtful else broken,
    }


def run_trial(seed: int, cache: Path | None) -> Trial:
    draw = draw_scene(seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder, start = rendered(draw.scene, seed, cache or Path(scratch)), time.process_time()
        ended = ending(draw, folder)
    traits = draw.traits if draw.flaws else ("sound", *draw.traits)
    return Trial(seed=seed, traits=traits, cpu_seconds=time.process_time() - start, **ended)


def print_counts(trials: list[Trial]) -> bool:
    """Print the table by trait and the totals. Returns whether the aims are met."""
    print(f"\n{'':14}" + "".join(f"{title:>11}" for title in ("scans", *OUTCOMES, "wrong")))
    for trait in (*TRAITS, "sound", "all"):
        some = [trial for trial in trials if trait in (*trial.traits, "all")]
        counts = Counter(trial.outcome for trial in some)
        row = [len(some), *(counts[outcome] for outcome in OUTCOMES), sum(trial.wrong for trial in some)]
        if some:
            print(f"{trait:14}" + "".join(f"{count:11}" for count in row))
    counts, wrong = Counter(trial.outcome for trial in trials), sum(trial.wrong for trial in trials)
    sound = [trial.outcome == "doubtful" for trial in trials if "sound" in trial.traits]
    share, doubted = counts["calibrated"] / len(trials), sum(sound) / max(len(sound), 1)
    print(
        f"\n{counts['calibrated']} of {len(trials)} calibrated ({share:.1%}), {counts['doubtful']} doubtful, "
        f"{counts['refused']} refused, {counts['crashed']} crashed.\n"
        f"Silently wrong: {wrong}.\n"
        f"Sound scans that were doubted: {sum(sound)} of {len(sound)} ({doubted:.1%}).\n"
        f"CPU seconds per scan: {sum(trial.cpu_seconds for trial in trials) / len(trials):.2f}."
    )
    return share >= CALIBRATED_SHARE and doubted < SOUND_DOUBTED_SHARE and not wrong and not counts["crashed"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-n", "--count", type=int, default=200, help="number of scans (default: 200)")
    parser.add_argument("--first", type=int, default=0, help="seed of the first scan (default: 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds instead of a range")
    parser.add_argument(
        "--only", choices=TRAITS, metavar="TRAIT", help="only scans with this trouble or flaw"
    )
    parser.add_argument("-j", "--processes", type=int, default=1, help="scans at a time (default: 1)")
    parser.add_argument("--cache", type=Path, help="keep the rendered scans in this folder, and reuse them")
    args = parser.parse_args()
    seeds = args.seeds or range(args.first, args.first + args.count)
    if min(seeds, default=0) < 0 or args.processes < 1:
        parser.error("seeds start at 0, and processes at 1")
    if args.only:
        seeds = [seed for seed in seeds if args.only in draw_scene(seed).traits]
    if not seeds:
        parser.error("no scan is left to run")

    print(f"{'seed':>5} {'outcome':10} {'CPU s':>6}  traits, then true figures for stated ones")
    trials = []
    with ProcessPoolExecutor(args.processes) as pool:
        for trial in pool.map(functools.partial(run_trial, cache=args.cache), seeds):
            print(trial, flush=True)
            trials.append(trial)
    return 0 if print_counts(trials) else 1


if __name__ == "__main__":
    sys.exit(main())
