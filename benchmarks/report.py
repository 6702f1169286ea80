"""The report's size and time, and the picture in the README.

python benchmarks/report.py measure [SCAN]    without SCAN, simulates 720 views of 2048² (6 GB) first
python benchmarks/report.py picture           writes docs/images/before-after.png
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "before-after.png"
MAX_SECONDS, MAX_BYTES = 5.0, 5_000_000


def run(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MB of one `projcal` process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "projcal", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"projcal {arguments[0]} failed.")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_mb


def measure(scan: str | None, repeats: int) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        if scan is None:
            scan = f"{folder}/scan"
            run("simulate", scan, "--detector", "2048x2048", "--views", 720, "--holder", "--blemishes")
        command = "calibrate", scan, "-o", f"{folder}/out"
        run(*command, "--no-report")  # brings the files into the cache
        without, full = np.median(
            [[run(*command, "--no-report"), run(*command)] for _ in range(repeats)], axis=0
        )
        size = Path(folder, "out", "report.html").stat().st_size
    print(f"{f'median of {repeats}':<16}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    for name, (wall, cpu, peak) in {
        "--no-report": without,
        "with report": full,
        "added": full - without,
    }.items():
        print(f"{name:<16}{wall:8.1f}{cpu:8.1f}{peak:9.0f}")
    print(f"report.html: {size / 1e6:.1f} MB")
    return bool(size < MAX_BYTES and (full - without)[0] <= MAX_SECONDS)


def picture() -> None:
    from PIL import Image

    import projcal
    from projcal import simulation

    scene = simulation.make_scene(marker_diameter=1.2, shift_h=12, rotation=1.5)
    result = projcal.calibrate(simulation.simulate_frames(scene), pixel_size=0.2, sod=200)
    buffer = BytesIO()
    projcal.qa.plot_slices(result).savefig(buffer, format="png")
    PICTURE.parent.mkdir(exist_ok=True)
    Image.open(buffer).convert("L").save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE} ({PICTURE.stat().st_size / 1e3:.0f} kB).")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=("measure", "picture"))
    parser.add_argument("scan", nargs="?")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if args.task == "picture":
        picture()
    elif not measure(args.scan, args.repeats):
        sys.exit(f"The report may add {MAX_SECONDS:g} s and take {MAX_BYTES / 1e6:g} MB.")
