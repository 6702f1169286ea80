"""`projcal simulate`: write a scan with known geometry."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from projcal.cli import options, values
from projcal.display.progress import show_progress
from projcal.phrases import quoted

# Flags that are left out take the defaults of `make_scene`, which a test holds to the figures here.
_FLAGS: dict[str, list[tuple[str, str | None, str]]] = {
    "scanner": [
        ("--detector", "COLUMNSxROWS", "size in pixels (default: 640x512)"),
        ("--pixel-size", "MM[,MM]", "from column to column, and from row to row (default: 0.2)"),
        ("--sdd", "MM", "source to detector (default: 600)"),
        ("--sod", "MM", "source to axis (default: 200)"),
        ("--shift-h", "PX", "detector shift along its rows (default: 9.5)"),
        ("--shift-v", "PX", "detector shift along its columns (default: -14)"),
        ("--slant", "DEG", "detector turned about the rotation axis (default: 2)"),
        ("--tilt", "DEG", "detector leaning towards or away from the source (default: -1.5)"),
        ("--rotation", "DEG", "detector turned in its own plane (default: 1.2)"),
        ("--mirrored", None, "save mirror images"),
        ("--lean", "DEG", "laminography: the beam rises by this angle (default: 0)"),
        ("--travel", "MM", "helical scan: the object rises so far per turn (default: 0)"),
    ],
    "distortion": [
        ("--barrel", "PX", "radial, at the frame's corner; negative for a pincushion (default: 0)"),
        ("--swirl", "PX", "sideways at the corner, as in an image intensifier (default: 0)"),
        ("--curve-radius", "MM", "the panel is a cylinder of this radius (default: a flat panel)"),
        ("--tile-gap", "PX", "the panel is made of tiles, with gaps of this width (default: 0)"),
        ("--tile-size", "N", "pixels along the side of a tile (default: 256)"),
        ("--keystone", "DEG", "a camera looks at the screen so far from the side (default: 0)"),
        ("--aspect", "X", "rows are so many times further apart than --pixel-size says (default: 1)"),
    ],
    "uneven steps": [
        ("--lost-views", "N[,N...]", "views before which a frame was lost"),
        ("--doubled-views", "N[,N...]", "views that are copies of the one before"),
        ("--still-views", "N[,N...]", "views before which the stage did not move"),
        ("--repeats", "N", "frames at each angle (default: 1)"),
        ("--ramp", "N", "views over which the stage gathers speed (default: 0)"),
        ("--turn-back", "N", "the view after which the stage comes back"),
    ],
    "scan": [
        ("--views", "N", "number of projections (default: 120)"),
        ("--angle-step", "DEG", "from view to view; negative turns clockwise (default: one turn in all)"),
        ("--photons", "N", "dose, per pixel of the open beam (default: 20000)"),
        ("--blur", "PX", "standard deviation of the blur (default: 0.7)"),
        ("--blemishes", None, "add gain stripes, flicker, dirt, a dead column, dead and hot pixels"),
        ("--blank-views", "N[,N...]", "views taken while the tube was off"),
        ("--flat-views", "N[,N...]", "views taken with nothing on the stage"),
        ("--gamma-specks", "N", "bright specks in each frame (default: 0)"),
        ("--drift", "PX", "travel of the image as the focal spot drifts (default: 0)"),
        ("--wobble", "PX", "standard deviation of the stage's place (default: 0)"),
        ("--jitter", "DEG", "standard deviation of each angle (default: 0)"),
        ("--sag", "PX", "how far a gantry's panel gives way as it goes round (default: 0)"),
        ("--seed", "N", "decides the markers' places, noise, blemishes and motion (default: 0)"),
    ],
    "phantom": [
        ("--markers", "N", "number of beads (default: 6)"),
        ("--marker-diameter", "MM", "their size (default: a shadow 14 pixels wide)"),
        ("--layout", "NAME", "helix, column, pairs, touching, stack, two-rings or ring (default: helix)"),
        ("--orbit", "SHARE", "distance from the axis, where 1 is the edge of the view (default: 0.7)"),
        ("--marker-table", "FILE", "your own beads instead: a row of x, y, z, diameter in mm for each"),
        ("--opacity", "X", "the material's attenuation per mm times the diameter (default: 2.5)"),
        ("--holder", None, "add a plastic tube on a turntable"),
        ("--sample", None, "add a lumpy sample and a screw"),
        ("--edge-screw", None, "add a screw whose head dips in and out of the frame's edge"),
        ("--loose-view", "N", "the view in which the middle bead comes loose"),
        ("--loose-by", "PX", "how far it slips (default: 3)"),
    ],
    "files": [
        ("--flats", "N", "number of flat images, and of dark images (default: 0)"),
        ("--values", "KIND", "counts, attenuation (float) or negative (8-bit) (default: counts)"),
        ("--stack", None, "one multi-page TIFF instead of a file per view"),
        ("--compression", "NAME", "deflate, lzw or packbits"),
        ("--overwrite", None, "replace an earlier simulated scan in FOLDER"),
    ],
}


_TYPES: dict[str, Callable[[str], Any]] = {
    "COLUMNSxROWS": values.detector,
    "MM[,MM]": values.pixel_size,
    "N[,N...]": values.views,
    "N": int,
    "NAME": str,
    "KIND": str,
    "FILE": str,
}


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="write a scan with known geometry",
        description="Write a simulated marker scan and its truth.json, to try a phantom before you build it.",
        epilog="example: projcal simulate trial --markers 4 --marker-diameter 0.8 --holder --photons 3000",
        usage="%(prog)s FOLDER [options]",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("folder", metavar="FOLDER", help="a new or empty folder")
    for title, flags in _FLAGS.items():
        group = parser.add_argument_group(title)
        for flag, metavar, text in flags:
            if metavar is None:
                group.add_argument(flag, action="store_true", help=text)
            else:
                kind = float if flag == "--photons" else _TYPES.get(metavar, float)
                group.add_argument(flag, metavar=metavar, type=kind, help=text)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from projcal.simulation import simulate

    truth = simulate(**options.keywords(args), progress=partial(show_progress, "simulating"))
    detector = truth.detector
    sizes = ",".join(f"{size:.10g}" for size in dict.fromkeys(detector.pixel_size))
    flags = f"--pixel-size {sizes} --sod {truth.geometry.sod:.10g}"
    flags += " --mirrored" * detector.mirrored
    print(
        f"Wrote {len(truth.angles_deg)} views of {detector.columns}x{detector.rows} pixels with "
        f"{len(truth.markers)} markers to {args.folder}, and their geometry to truth.json there."
    )
    if truth.markers:
        print(f"Next: projcal calibrate {quoted(args.folder)} {flags}")
