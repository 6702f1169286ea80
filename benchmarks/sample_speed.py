"""Time `Export.read` and `projcal rectify` on 120 views of 2048², beside a plain loop.

The loop reads each view, takes the logarithm and writes it, in one thread. All are whole processes on
cached files, run in turn. The exit status is 1 if an aim is missed. Linux or macOS.

    python benchmarks/sample_speed.py FOLDER

FOLDER keeps the simulated scan for the next run, and needs 10 GB.
"""

from __future__ import annotations

import argparse
import os
import shutil
import statistics
import sys
from pathlib import Path

from speed import Cost, link_turns, run

VIEWS, SIDE = 120, 2048
STACK_MB = VIEWS * SIDE**2 * 4 / 1e6
SIMULATE = f"""import sys, projcal
projcal.simulate(sys.argv[1], detector=({SIDE}, {SIDE}), pixel_size=0.1, views={VIEWS}, markers=0,
                 sample=True, flats=4)"""
LOOP = """import sys, pathlib, numpy, tifffile
scan, out = map(pathlib.Path, sys.argv[1:])
out.mkdir()
for path in sorted(scan.glob('proj*.tif')):
    tifffile.imwrite(out / path.name, -numpy.log(tifffile.imread(path) / numpy.float32(65535)))"""
READ = """import sys, projcal
scan, out = sys.argv[1:]
export = projcal.export(scan + '/truth.json', to='astra', for_scan=scan, angle_step=3, fdk={fdk})
export.read(scan, out={out})"""


def make_scans(folder: Path) -> tuple[Path, Path]:
    """The scan, and one of three turns of links to its files."""
    scan, longer = folder / "sample", folder / "sample-3-turns"
    if not (scan / "truth.json").exists():
        run("-c", SIMULATE, scan)
    link_turns(scan, longer, 3)
    return scan, longer


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each, for the median (default: 5)")
    args = parser.parse_args()
    (scan, longer), out = make_scans(args.folder), args.folder / "sample-speed-output"
    rectify = ("-m", "projcal", "rectify", scan / "truth.json", "--angle-step", 3, "-o", out)
    commands = {
        "the loop": ("-c", LOOP, scan, out),
        "read": ("-c", READ.format(fdk=False, out=None), scan, out),
        "read, fdk": ("-c", READ.format(fdk=True, out=None), scan, out),
        "read, fdk, to a file": ("-c", READ.format(fdk=True, out="out + '/stack.npy'"), scan, out),
        "rectify": (*rectify, scan),
        "rectify --fdk --counts": (*rectify, scan, "--fdk", "--counts"),
        "rectify, 360 views": (*rectify, longer),
    }

    def timed(command: tuple[object, ...]) -> Cost:
        """With nothing left to write from the run before, and nothing to delete."""
        os.sync()
        try:
            return run(*command)
        finally:
            shutil.rmtree(out, ignore_errors=True)

    timed(commands["the loop"])  # fills the file cache
    rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(args.repeats)]
    cost = {
        name: Cost(*map(statistics.median, zip(*(one[name] for one in rounds), strict=True)))
        for name in commands
    }
    loop = cost["the loop"].seconds
    print(f"{'':26}{'seconds':>9}{'x loop':>9}{'MB':>7}")
    for name, (seconds, megabytes) in cost.items():
        print(f"{name:26}{seconds:9.2f}{seconds / loop:9.2f}{megabytes:7.0f}")
    aims = {
        "read over the loop": (cost["read"].seconds / loop, 1.5),
        "read with fdk over the loop": (cost["read, fdk"].seconds / loop, 1.5),
        "rectify over the loop": (cost["rectify"].seconds / loop, 3),
        "rectify --fdk over the loop": (cost["rectify --fdk --counts"].seconds / loop, 3),
        "read's memory over the stack": (cost["read"].megabytes / STACK_MB, 1.25),
        "rectify's memory at 3 x the views": (
            cost["rectify, 360 views"].megabytes / cost["rectify"].megabytes,
            1.1,
        ),
    }
    print()
    for name, (value, limit) in aims.items():
        print(f"{name:34}{value:8.3g}   aim {limit:.3g}{'' if value <= limit else '   MISSED'}")
    return int(any(value > limit for value, limit in aims.values()))


if __name__ == "__main__":
    sys.exit(main())
