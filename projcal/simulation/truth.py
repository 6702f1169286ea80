"""What a perfect calibration of a scene would find, and the tracks that it would start from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from projcal.arguments import check_number, check_type
from projcal.geometry import Vectors, project
from projcal.geometry.parameters import RIGID_PARAMETERS
from projcal.geometry.projection import rotation_about
from projcal.result import Calibration, Parameter
from projcal.simulation.scene import Scene, random_stream

if TYPE_CHECKING:
    import pandas as pd


def view_matrices(scene: Scene) -> np.ndarray:
    """The (views, 3, 4) projection matrices, with the scanner's motion."""
    geometry, motion, rng = scene.geometry, scene.motion, random_stream(scene.seed, "motion")
    views, rigid = len(scene.angles_deg), geometry.vectors()
    angles = scene.angles_deg + motion.jitter_deg * rng.normal(size=views)
    stage = motion.wobble_px * geometry.voxel_size * rng.normal(size=(views, 3))

    # A warming tube: fast at first, then settling. The geometry's source is the mean place.
    warmth = np.sqrt(np.linspace(0.05, 1, views))
    warmth = (warmth - warmth.mean()) / (np.ptp(warmth) or 1)
    heading = rng.uniform(0, 2 * np.pi)
    lever = (1 - geometry.sod / geometry.sdd) or 1
    travel = motion.drift_px * geometry.voxel_size / lever * np.array([np.cos(heading), 0, np.sin(heading)])

    turns = rotation_about("z", angles)

    def seen_from_object(vectors: np.ndarray) -> np.ndarray:
        return (vectors[..., None, :] @ turns)[:, 0]

    return Vectors(
        source=seen_from_object(rigid.source + warmth[:, None] * travel - stage),
        detector_center=seen_from_object(rigid.detector_center - stage),
        column_step=seen_from_object(rigid.column_step),
        row_step=seen_from_object(rigid.row_step),
    ).matrices(geometry.detector)


def true_calibration(scene: Scene) -> Calibration:
    """The scene's geometry and markers, every parameter with status "given".

    The matrices include the scanner's motion; `angles_deg` are the angles that the stage was sent to.

    Parameters
    ----------
    scene : Scene

    Returns
    -------
    Calibration

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> projcal.simulation.true_calibration(scene).geometry.sdd
    600.0
    """
    check_type("scene", scene, Scene)
    angles = np.array(scene.angles_deg)
    values = {name: getattr(scene.geometry, name) for name in RIGID_PARAMETERS}
    values["angle_step"] = (angles[-1] - angles[0]) / max(len(angles) - 1, 1)
    return Calibration(
        unit="mm",
        detector=scene.geometry.detector,
        parameters={name: Parameter(value=float(value), status="given") for name, value in values.items()},
        angles_deg=angles,
        projection_matrices=view_matrices(scene),
        markers={index: np.array(marker.center) for index, marker in enumerate(scene.markers)},
        method="simulated",
    )


def simulate_tracks(scene: Scene, *, noise_px: float = 0.0, correlation: float = 0.0) -> pd.DataFrame:
    """The projected centre of each marker in each view that shows it, without rendering.

    Parameters
    ----------
    noise_px : float
        Standard deviation of the normal noise added to x and to y.
    correlation : float
        Of that noise, between neighbouring views.

    Returns
    -------
    DataFrame
        Columns frame, marker, x, y.

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> projcal.simulation.simulate_tracks(scene, noise_px=0.1).shape
    (72, 4)
    """
    import pandas as pd

    check_type("scene", scene, Scene)
    check_number("noise_px", noise_px, 0)
    check_number("correlation", correlation, -1, 1)
    matrices, detector = view_matrices(scene), scene.geometry.detector
    centers = np.reshape([marker.center for marker in scene.markers], (-1, 3))
    pixels = project(matrices, centers)
    seen = matrices[:, 2, :3] @ centers.T + matrices[:, 2, 3:] > 0
    size = np.array([detector.columns, detector.rows])
    seen &= (np.abs(pixels - detector.center) <= size * (0.5 - scene.panel.border)).all(axis=-1)
    seen[list(scene.blank_views)] = False

    noise = random_stream(scene.seed, "tracks").normal(0, noise_px, pixels.shape)
    for view in range(1, len(noise)):
        noise[view] = correlation * noise[view - 1] + np.sqrt(1 - correlation**2) * noise[view]
    frame, marker = np.nonzero(seen)
    x, y = (pixels + noise)[seen].T
    return pd.DataFrame({"frame": frame, "marker": marker, "x": x, "y": y})
