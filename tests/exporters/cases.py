"""Scanners and next scans with known truth, made without the exporters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from projcal import Calibration, Detector, Geometry, Parameter
from projcal.geometry import Vectors
from projcal.geometry.projection import turn_matrices

NAMES = ("sdd", "sod", "shift_h", "shift_v", "slant", "tilt", "rotation")


def scanner(*, columns=96, rows=72, pixel_size=(0.5, 0.5), shear_deg=0.0, mirrored=False, **parameters):
    detector = Detector(
        columns=columns, rows=rows, pixel_size=pixel_size, shear_deg=shear_deg, mirrored=mirrored
    )
    usual = {"sdd": 300.0, "sod": 120.0, "shift_h": 3.2, "shift_v": -4.5, "slant": 2.0, "tilt": -1.5}
    return Geometry(detector=detector, **(usual | {"rotation": 1.2} | parameters))


def calibration(geometry=None, angles_deg=None, *, motion=0.0, **fields):
    """With `motion`, the object wobbles by that many degrees and moves by as many mm in each view."""
    geometry = geometry or scanner()
    angles_deg = np.arange(12) * 30.0 if angles_deg is None else np.asarray(angles_deg, float)
    matrices = geometry.matrices(angles_deg)
    if motion:
        rng = np.random.default_rng(5)
        poses = np.tile(np.eye(4), (len(matrices), 1, 1))
        turns = rng.normal(size=(len(matrices), 3)) * motion
        poses[:, :3, :3] = Rotation.from_rotvec(turns, degrees=True).as_matrix()
        poses[:, :3, 3] = rng.normal(size=(len(matrices), 3)) * motion
        matrices = matrices @ poses
        fields.setdefault("per_view", {})
    values = {name: getattr(geometry, name) for name in NAMES} | {"angle_step": angles_deg[1] - angles_deg[0]}
    return Calibration(
        detector=geometry.detector,
        parameters={
            name: Parameter(value=float(v), std=0.01, status="measured") for name, v in values.items()
        },
        angles_deg=angles_deg,
        projection_matrices=matrices,
        **({"unit": "mm"} | fields),
    )


@dataclass
class Case:
    """A calibration, the options for the next scan, and that scan's true matrices and (rows, columns)."""

    calibration: Calibration
    options: dict
    matrices: np.ndarray
    shape: tuple[int, int]


def unchanged(result):
    return Case(result, {}, result.projection_matrices, (result.detector.rows, result.detector.columns))


KINDS = (
    "forward",
    "backward",
    "mirrored",
    "sideways",
    "sideways-other-way",
    "sideways-mirrored",
    "binned",
    "cropped",
    "half-fan",
    "sod-is-sdd",
    "golden",
    "everything",
)


def random_case(kind, seed, *, aligned=False):
    """With `aligned`, the detector has no slant or tilt, and its rotation is a multiple of 90°."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    everything = kind == "everything"
    slant, tilt, rotation = rng.uniform(-4, 4, 3) * (not aligned)
    if "sideways" in kind or everything:
        rotation = (90 - abs(rotation)) * (-1 if "other" in kind else 1)
    sdd = rng.uniform(200, 600)
    geometry = scanner(
        columns=int(rng.integers(90, 130)),
        rows=int(rng.integers(60, 90)),
        pixel_size=tuple(rng.uniform(0.4, 0.6, 2).tolist()),
        mirrored="mirrored" in kind or everything,
        sdd=sdd,
        sod=sdd * (1 if kind == "sod-is-sdd" else rng.uniform(0.2, 0.7)),
        shift_h=rng.choice([-35.0, 35.0]) if kind == "half-fan" else rng.uniform(-4, 4),
        shift_v=rng.uniform(-8, 8),
        slant=slant,
        tilt=tilt,
        rotation=rotation,
    )
    sense = {"forward": 1, "backward": -1}.get(kind, rng.choice([-1, 1]))
    angles, options = sense * (rng.uniform(0, 40) + np.arange(12) * 30.0), {}
    result = calibration(geometry, angles)
    if kind == "golden":
        options["angles"] = np.arange(12) * 137.5 % 360
        angles = sense * options["angles"]
    if everything:
        options |= {"views": 10, "angle_step": 40.0}
        angles = sense * 40.0 * np.arange(10)

    detector, vectors = geometry.detector, geometry.vectors()
    left, top, width, height = 0, 0, detector.columns, detector.rows
    if kind == "cropped" or everything:
        left, top = map(int, rng.integers(0, 12, 2))
        options["crop"] = left, top, width, height = left, top, width - 19, height - 14
    across, down = 1, 1
    if kind == "binned" or everything:
        options["binning"] = across, down = tuple(rng.choice([0.5, 2, 3], 2).tolist())
    # The new pixels, laid out on the physical panel from its outer corner.
    columns, rows = int(width / across), int(height / down)
    u, v = vectors.column_step, vectors.row_step
    corner = vectors.detector_center + (left - detector.columns / 2) * u + (top - detector.rows / 2) * v
    vectors = Vectors(
        source=vectors.source,
        detector_center=corner + columns * across * u / 2 + rows * down * v / 2,
        column_step=across * u,
        row_step=down * v,
    )
    matrix = vectors.matrices(replace(detector, columns=columns, rows=rows))
    return Case(result, options, turn_matrices(matrix, angles), (rows, columns))
