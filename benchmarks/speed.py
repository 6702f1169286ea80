"""Time `projcal calibrate` on a 6 GB scan, beside the floor and `trackpy.batch`.

The floor is a process that imports six of the dependencies and reads every frame once. All are whole
processes on cached files, run in turn. The exit status is 1 if an aim is missed. Linux or macOS.

    python benchmarks/speed.py FOLDER

FOLDER keeps the simulated scans for the next run, and needs 7 GB. Use an environment with projcal alone:
trackpy imports numba, scikit-learn and IPython where it finds them, which raises the floor and flatters
the ratios.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

IMPORTS = "import numpy, scipy, skimage, tifffile, trackpy, pandas"
FRAMES = "import sys, pathlib; paths = sorted(pathlib.Path(sys.argv[1]).glob('*.tif'))"
FLOOR = f"{IMPORTS}; {FRAMES}\nfor path in paths: tifffile.imread(path)"
TRACKPY = f"""{IMPORTS}; {FRAMES}
trackpy.quiet()
frames = [tifffile.imread(path) for path in paths[:: int(sys.argv[2])]]
found = trackpy.batch(frames, 25, invert=True, minmass=1e6, percentile=99.5, characterize=False)
assert len(found) > 7 * len(frames)"""
CAN_FORGET = hasattr(os, "posix_fadvise")
TRACKPY_STRIDE = 20  # it takes minutes, so it gets every twentieth view and its time is scaled up
SIMULATE = """import sys, projcal
projcal.simulate(sys.argv[1], detector=(2048, 2048), pixel_size=0.1, views=720,
                 markers=8, marker_diameter=0.8)"""
COMPRESS = f"""import tifffile; {FRAMES}
for index, path in enumerate(paths[::6]):
    tifffile.imwrite(f'{{sys.argv[2]}}/proj_{{index}}.tif', tifffile.imread(path), compression='zlib')"""
COUNT = """import sys, projcal
scan = projcal.open_scan(sys.argv[1])
result = projcal.calibrate(scan)
stored = len(scan) * scan.shape[0] * scan.shape[1] * scan.dtype.itemsize
used = result.tracks.query("used")
print(scan.bytes_read / stored, scan.frames_decoded / len(scan), used["frame"].nunique() / len(scan))"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def run(*arguments: object) -> Cost:
    """One Python process. This one stays small, since a child inherits its parent's peak memory."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {arguments}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def from_disk(scan: Path, *arguments: object) -> float:
    """The seconds of a run before which the system has forgotten the scan's files."""
    for path in scan.iterdir():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return run(*arguments).seconds


def counts(scan: Path) -> list[float]:
    """Shares of the bytes that are read, of the frames that are decoded and of the views measured."""
    return [float(word) for word in subprocess.check_output([sys.executable, "-c", COUNT, scan]).split()]


def link_turns(scan: Path, longer: Path, turns: int) -> None:
    """Make `longer` a scan of that many turns, from links to the files of `scan`, unless it is there."""
    if longer.exists():
        return
    longer.mkdir()
    for index, path in enumerate(sorted(scan.glob("proj*.tif")) * turns):
        os.link(path, longer / f"proj_{index}.tif")
    for path in [*scan.glob("flat*.tif"), *scan.glob("dark*.tif")]:
        os.link(path, longer / path.name)


def make_scans(folder: Path) -> tuple[Path, Path, Path]:
    """The scan; one of 7200 views, ten turns of links to its files; and 120 of its views, compressed."""
    scan, longer, compressed = (folder / name for name in ("720-views", "7200-views", "compressed"))
    if not (scan / "truth.json").exists():
        run("-c", SIMULATE, scan)
    link_turns(scan, longer, 10)
    if not compressed.exists():
        compressed.mkdir()
        run("-c", COMPRESS, scan, compressed)
    return scan, longer, compressed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each, for the median (default: 5)")
    args = parser.parse_args()
    scan, longer, compressed = make_scans(args.folder)
    with tempfile.TemporaryDirectory() as out:
        calibrate = ("-m", "projcal", "calibrate", "--no-report", "-o", out)
        commands = {
            "floor": ("-c", FLOOR, scan),
            "calibrate": (*calibrate, scan),
            "calibrate, with its report": ("-m", "projcal", "calibrate", "-o", out, scan),
            "calibrate, 7200 views": (*calibrate, longer, "--angle-step", 0.5),
            "120 compressed, 1 worker": (*calibrate, compressed, "--workers", 1),
            "120 compressed, all cores": (*calibrate, compressed),
            "the floor's imports": ("-c", IMPORTS),
            "projcal --help": ("-m", "projcal", "--help"),
            "import projcal": ("-c", "import projcal"),
        }
        run(*commands["floor"])  # fills the file cache
        rounds = [[run(*command) for command in commands.values()] for _ in range(args.repeats)]
        cold = {name: from_disk(scan, *commands[name]) for name in list(commands)[:3] if CAN_FORGET}
    cost = {
        name: Cost(*map(statistics.median, zip(*runs, strict=True)))
        for name, runs in zip(commands, zip(*rounds, strict=True), strict=True)
    }
    imports, floor, ours = cost["the floor's imports"].seconds, cost["floor"].seconds, cost["calibrate"]
    batch = run("-c", TRACKPY, scan, TRACKPY_STRIDE).seconds
    print(f"{'':28}{'seconds':>9}{'x floor':>9}{'MB':>7}")
    for name, (seconds, megabytes) in cost.items():
        uncached = f"   {cold[name]:.1f} s from a cold cache" if name in cold else ""
        print(f"{name:28}{seconds:9.2f}{seconds / floor:9.2f}{megabytes:7.0f}{uncached}")
    seconds = imports + (batch - imports) * TRACKPY_STRIDE
    print(f"{'trackpy.batch, scaled up':28}{seconds:9.2f}{seconds / floor:9.2f}\n")

    (read, _, measured), long = counts(scan), cost["calibrate, 7200 views"]
    reported = cost["calibrate, with its report"]
    aims = {
        "time over the floor": (ours.seconds / floor, 1.3),
        "the same with the report": (reported.seconds / floor, 1.9),
        "peak memory, MB": (reported.megabytes, 500),
        "memory at ten times the views": (long.megabytes / ours.megabytes, 1.5),
        "time at ten times the views": (long.seconds / ours.seconds, 10),
        "share of the bytes read": (read, 0.3),
        "share of views not measured": (1 - measured, 0),
        "decodings per compressed frame": (counts(compressed)[1], 1),
        "--help over the floor's imports": (cost["projcal --help"].seconds / imports, 1 / 3),
        "import over the floor's imports": (cost["import projcal"].seconds / imports, 1 / 3),
    }
    for name, (value, limit) in aims.items():
        print(f"{name:34}{value:8.3g}   aim {limit:.3g}{'' if value <= limit else '   MISSED'}")
    return int(any(value > limit for value, limit in aims.values()))


if __name__ == "__main__":
    sys.exit(main())
