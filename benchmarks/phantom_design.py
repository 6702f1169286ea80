"""What the number, height and radius of the markers, and the views, do to the accuracy.

    python benchmarks/phantom_design.py [--draws 60] [--first-seed 150000]

The scanners are those of the paper's study (3000 x 2000 pixels, sdd 10 000 pixels), with 0.05 px of
noise. Each row changes one thing about the first. Figures are root mean squares over the draws: of the
errors, of the blur in the field of view, and of the blur that the results themselves state.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np
from study import DETECTOR, Draw, as_tracks, noise, paper_draw, print_row

import projcal
from projcal.geometry import project


class Design(NamedTuple):
    markers: int = 8
    height: float = 0.7  # share of the detector's height
    radius: float = 0.7  # share of half its width
    twist_deg: float = 137.5
    views: int = 360
    arc_deg: float = 360.0
    noise_px: float = 0.05


DESIGNS = {
    "8 markers in a helix over 70 % of height and width, 360 views": Design(),
    "2 markers": Design(markers=2),
    "4 markers": Design(markers=4),
    "20 markers": Design(markers=20),
    "in one column": Design(twist_deg=0),
    "over 15 % of the height": Design(height=0.15),
    "over 20 % of the width": Design(radius=0.2),
    "12 views": Design(views=12),
    "60 views": Design(views=60),
    "an arc of 190°": Design(arc_deg=190),
    "0.5 px of noise": Design(noise_px=0.5),
}


def true_blur(
    result: projcal.Calibration, draw: Draw, angles_deg: np.ndarray, rng: np.random.Generator
) -> float:
    """How far the calibrated rays through points of the field of view miss each other, in pixels."""
    radius, azimuth = 1500 * np.sqrt(rng.random(30)), rng.uniform(0, 2 * np.pi, 30)
    height = rng.uniform(-1000, 1000, 30) - draw.parameters["shift_v"]
    probes = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    pixels, matrices = Draw(draw.parameters, probes).project(angles_deg), result.projection_matrices
    rows = (pixels.transpose(1, 0, 2)[..., None] * matrices[:, 2:] - matrices[:, :2]).reshape(30, -1, 4)
    points = np.array([np.linalg.lstsq(row[:, :3], -row[:, 3])[0] for row in rows])
    return float(np.sqrt(2 * np.mean((project(matrices, points) - pixels) ** 2)))


def run(design: Design, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    true = paper_draw(rng).parameters
    azimuth = rng.uniform(0, 2 * np.pi) + np.radians(design.twist_deg) * np.arange(design.markers)
    height = 1000 * design.height * np.linspace(1, -1, design.markers) - true["shift_v"]
    across = 1500 * design.radius * np.array([np.cos(azimuth), np.sin(azimuth)])
    draw, angles = (
        Draw(true, np.vstack([across, height]).T),
        np.arange(design.views) * design.arc_deg / design.views,
    )
    pixels = draw.project(angles)
    result = projcal.solve(as_tracks(pixels + noise(rng, pixels.shape, design.noise_px)), detector=DETECTOR)
    errors = [
        result.parameters[name].value - true[name]
        for name in ("sdd", "shift_h", "shift_v", "rotation", "tilt")
    ]
    return [
        errors[0] / 100,
        *errors[1:],
        true_blur(result, draw, angles, rng),
        result.uncertainty.blur_voxels,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=150_000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.draws)
    print_row("design", "sdd %", "shift_h px", "shift_v px", "rotation °", "tilt °", "blur", "stated blur")
    for name, design in DESIGNS.items():
        figures = np.sqrt(np.mean([np.square(run(design, seed)) for seed in seeds], axis=0))
        print_row(name, *(np.format_float_positional(figure, 2, fractional=False) for figure in figures))


if __name__ == "__main__":
    main()
