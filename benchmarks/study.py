"""Random scanners and their tracks, for the solver's benchmarks. Nothing here uses projcal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

DETECTOR = (3000, 2000)
PARAMETERS = ("sdd", "shift_h", "shift_v", "slant", "rotation", "tilt")


@dataclass(frozen=True)
class Draw:
    """True parameters and markers (n, 3), in pixels and degrees."""

    parameters: dict[str, float]
    markers: np.ndarray

    def project(self, angles_deg: np.ndarray, stage: np.ndarray | float = 0.0) -> np.ndarray:
        """(views, markers, 2): where the rays meet the detector. `stage` (views, 1, 3) shifts the object."""
        true = self.parameters
        turn = Rotation.from_euler("ZXY", [true["slant"], true["tilt"], true["rotation"]], degrees=True)
        across, normal, down = turn.apply([[1, 0, 0], [0, 1, 0], [0, 0, -1]])
        turns = Rotation.from_euler("z", np.reshape(angles_deg, (-1, 1)), degrees=True).as_matrix()
        rays = self.markers @ turns.transpose(0, 2, 1) + stage + [0, true["sod"], 0]
        hits = rays * (true["sdd"] * normal[1] / (rays @ normal))[..., None] - [0, true["sdd"], 0]
        center = (np.array(DETECTOR) - 1) / 2 - [true["shift_h"], true["shift_v"]]
        return hits @ np.array([across, down]).T + center


def paper_draw(rng: np.random.Generator, markers: int = 4, **known: float) -> Draw:
    """A draw of the simulation study in Graetz, arXiv:1808.03337. Two markers are the outer two of four."""
    parameters = {
        "sdd": 10_000.0,
        "sod": 10_000.0,
        "shift_h": rng.uniform(-250, 250),
        "shift_v": rng.uniform(-500, 500),
        "slant": rng.uniform(0.2, 5) * rng.choice([-1, 1]),
        "tilt": rng.uniform(-5, 5),
        "rotation": rng.uniform(-5, 5),
    }
    heights = np.linspace(650, -650, markers) + rng.normal(0, 150, markers)
    radii, azimuths = rng.normal(800, 250, markers), rng.uniform(0, 2 * np.pi, markers)
    points = np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])
    return Draw(parameters | known, points)


def noise(
    rng: np.random.Generator, shape: tuple[int, ...], std: float, correlation: float = 0.0
) -> np.ndarray:
    """Normal errors with that correlation between neighbouring views."""
    errors = rng.normal(0, std, shape)
    for view in range(1, shape[0] if correlation else 0):
        errors[view] = correlation * errors[view - 1] + np.sqrt(1 - correlation**2) * errors[view]
    return errors


def distorted(pixels: np.ndarray, corner_px: complex, centre: tuple[float, float] = (0.0, 0.0)) -> np.ndarray:
    """Of third order: radial, or a swirl if `corner_px` is imaginary. `centre` is in half diagonals."""
    place = (pixels - (np.array(DETECTOR) - 1) / 2) @ [1, 1j] / (np.hypot(*DETECTOR) / 2) - complex(*centre)
    shift = corner_px * place * np.abs(place) ** 2
    return pixels + np.stack([shift.real, shift.imag], axis=-1)


def as_tracks(pixels: np.ndarray) -> pd.DataFrame:
    frame, marker = np.indices(pixels.shape[:2]).reshape(2, -1)
    return pd.DataFrame(
        {"frame": frame, "marker": marker, "x": pixels[..., 0].ravel(), "y": pixels[..., 1].ravel()}
    )


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )
