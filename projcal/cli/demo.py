"""`projcal demo`: simulate a scan, calibrate it, and print the truth beside the result."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from projcal.display.progress import show_progress
from projcal.errors import OutputError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="simulate a scan, calibrate it and compare with the truth",
        description="Simulate a misaligned scanner with a holder and a flawed panel, calibrate it from the "
        "raw frames, and print the truth beside the result.",
    )
    parser.add_argument(
        "-o",
        "--out",
        default="projcal-demo",
        help="folder for the scan and the result (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.pipeline.calibrating import calibrate
    from projcal.result import load
    from projcal.simulation import make_scene, simulate, true_calibration
    from projcal.simulation.grading import truth_table

    out = Path(args.out)
    scan = out / "scan"
    scene, earlier = make_scene(views=90, holder=True, blemishes=True), scan / "truth.json"
    is_rerun = earlier.exists() and load(earlier).parameters == true_calibration(scene).parameters
    if earlier.exists() and not is_rerun:
        raise OutputError(f"{scan} holds another simulated scan. Choose another folder with -o.")
    truth = simulate(scan, scene, overwrite=is_rerun, progress=partial(show_progress, "simulating"))
    print(f"Simulated {len(truth.angles_deg)} raw views of {len(truth.markers)} beads on a tube in {scan}.")
    print("Calibrating, given only the pixel size and the source's distance from the axis.\n", flush=True)
    result = calibrate(
        scan,
        out=out,
        pixel_size=truth.detector.pixel_size,
        sod=truth.geometry.sod,
        progress=show_progress,
    )
    print(truth_table(truth, result))
    print(f"\nOpen {out / 'report.html'} for pictures. The geometry is in {out / 'geometry.json'}.")
    print("Next, with your own scan: projcal calibrate FOLDER --pixel-size MM --sod MM")
