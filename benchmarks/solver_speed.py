"""CPU time and peak memory of `projcal.solve`, from a typical scan to the largest.

python benchmarks/solver_speed.py
"""

from __future__ import annotations

import time
import tracemalloc
from functools import partial

import numpy as np
from study import DETECTOR, as_tracks, noise, paper_draw, print_row

import projcal

SIZES = [(720, 8, False), (7200, 8, False), (100_000, 4, False), (3600, 30, False)]
SIZES += [(900, 30, True), (3600, 30, True)]


def main() -> None:
    print_row("views", "markers", "scanner", "CPU s", "MB", "residual px")
    for views, markers, moving in SIZES:
        rng = np.random.default_rng(0)
        angles = np.arange(views) * 360 / views + moving * rng.normal(0, 0.05, views)
        drift = np.linspace(-1, 1, views)[:, None, None] * [1, 0, 1]
        pixels = paper_draw(rng, markers).project(angles, moving * rng.normal(drift, 0.5, (views, 1, 3)))
        tracks = as_tracks(pixels + noise(rng, pixels.shape, 0.05)).assign(sigma=0.05, radius=2.0)
        solve = partial(projcal.solve, tracks, detector=DETECTOR, per_view=moving)
        tracemalloc.start()
        solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.process_time()
        result = solve()
        seconds = time.process_time() - start
        print_row(views, markers, "moving" if moving else "rigid", seconds, peak // 10**6, result.rms_px)


if __name__ == "__main__":
    main()
