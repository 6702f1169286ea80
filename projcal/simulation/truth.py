"""What a perfect calibration of a scene would find, and the tracks that it would start from."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from projcal.arguments import check_number, check_type
from projcal.geometry import Vectors, project
from projcal.geometry.parameters import RIGID_PARAMETERS
from projcal.geometry.projection import rotation_about
from projcal.result import Calibration, Parameter
from projcal.simulation.optics import PixelGrid, camera_homography
from projcal.simulation.scene import Scene, random_stream

if TYPE_CHECKING:
    import pandas as pd

# By so many degrees a gantry's panel turns, for each pixel by which it sags.
PANEL_TURN_DEG_PER_PX = 0.025


def view_matrices(scene: Scene) -> np.ndarray:
    """The (views, 3, 4) projection matrices, with the scanner's motion. They lead to ideal positions."""
    geometry, motion, rng = scene.geometry, scene.motion, random_stream(scene.seed, "motion")
    views = len(scene.angles_deg)
    angles = scene.angles_deg + motion.jitter_deg * rng.normal(size=views)
    stage = motion.wobble_px * geometry.voxel_size * rng.normal(size=(views, 3))
    turned_deg = np.sign(scene.step_deg) * np.subtract(scene.angles_deg, scene.angles_deg[0])
    stage[:, 2] += scene.travel_mm * turned_deg / 360

    # A warming tube: fast at first, then settling. The geometry's source is the mean place.
    warmth = np.sqrt(np.linspace(0.05, 1, views))
    warmth = (warmth - warmth.mean()) / (np.ptp(warmth) or 1)
    heading = rng.uniform(0, 2 * np.pi)
    lever = (1 - geometry.sod / geometry.sdd) or 1
    drift = motion.drift_px * geometry.voxel_size / lever * np.array([np.cos(heading), 0, np.sin(heading)])

    turns, bent = rotation_about("z", angles), _sagging(scene, angles, rng)

    def seen_from_object(vectors: np.ndarray) -> np.ndarray:
        return (vectors[..., None, :] @ turns)[:, 0]

    matrices = Vectors(
        source=seen_from_object(bent.source + warmth[:, None] * drift - stage),
        detector_center=seen_from_object(bent.detector_center - stage),
        column_step=seen_from_object(bent.column_step),
        row_step=seen_from_object(bent.row_step),
    ).matrices(geometry.detector)
    if any(scene.optics.keystone_deg) or scene.optics.aspect != 1:
        matrices = camera_homography(scene.optics, geometry.detector) @ matrices
    return matrices[[scene.exposure_of(view) for view in range(views)]]


def _sagging(scene: Scene, angles_deg: np.ndarray, rng: np.random.Generator) -> Vectors:
    """Source and detector in the gantry's frame. Gravity goes round once a turn; slack adds an overtone."""
    geometry, sag_px, rigid = scene.geometry, scene.sag_px, scene.geometry.vectors()
    if not sag_px:
        return rigid

    def swing() -> np.ndarray:
        once, twice = np.radians(angles_deg)[:, None] + rng.uniform(0, 2 * np.pi, (2, 1, 3))
        return sag_px * (np.sin(once) + 0.4 * np.sin(2 * twice))

    about_x, about_y, _ = PANEL_TURN_DEG_PER_PX * swing().T
    turn = rotation_about("x", about_x) @ rotation_about("y", about_y)
    return Vectors(
        source=rigid.source + swing() * geometry.voxel_size / 3,
        detector_center=rigid.detector_center + swing() * geometry.detector.pixel_size[0],
        column_step=turn @ rigid.column_step,
        row_step=turn @ rigid.row_step,
    )


def marker_matrices(scene: Scene, matrices: np.ndarray, marker: int) -> np.ndarray:
    """`matrices` as they act on one marker's first place, which a loose one leaves."""
    if scene.loose is None or marker != scene.loose.marker:
        return matrices
    moved, later = matrices.copy(), slice(scene.loose.view, None)
    moved[later, :, 3] += matrices[later, :, :3] @ scene.loose.shift_mm
    return moved


def stored_pixels(scene: Scene, matrices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(views, points, 2): where the frames show `points`, and NaN where they do not."""
    detector = scene.geometry.detector
    pixels = PixelGrid(scene.optics, scene.geometry).to_stored(project(matrices, points))
    seen = matrices[:, 2, :3] @ points.T + matrices[:, 2, 3:] > 0
    size = np.array([detector.columns, detector.rows])
    seen &= (np.abs(pixels - detector.center) <= size * (0.5 - scene.panel.border)).all(axis=-1)
    empty = {*scene.blank_views, *scene.flat_views}
    seen[[scene.exposure_of(view) in empty for view in range(len(seen))]] = False
    return np.where(seen[..., None], pixels, np.nan)


def true_calibration(scene: Scene) -> Calibration:
    """The scene's geometry and markers, every parameter with status "given".

    The matrices include the scanner's motion; `angles_deg` are the angles that the stage was sent to.
    They also include a camera's keystone and a wrong aspect, while the parameters describe the screen.
    A loose marker is listed in its first place.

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
    values["angle_step"] = scene.step_deg
    grid = PixelGrid(scene.optics, scene.geometry)
    return Calibration(
        unit="mm",
        detector=scene.geometry.detector,
        parameters={name: Parameter(value=float(value), status="given") for name, value in values.items()},
        angles_deg=angles,
        projection_matrices=view_matrices(scene),
        markers={index: np.array(marker.center) for index, marker in enumerate(scene.markers)},
        method="simulated",
        travel=Parameter(value=float(scene.travel_mm), status="given") if scene.travel_mm else None,
        distortion=grid.as_distortion() if scene.optics.distorts else None,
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
        Columns frame, marker, x, y. The positions are stored ones, with the distortion in them.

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
    matrices = view_matrices(scene)
    centers = np.reshape([marker.center for marker in scene.markers], (-1, 3))
    pixels = stored_pixels(scene, matrices, centers)
    if scene.loose:
        loose = [scene.loose.marker]
        pixels[:, loose] = stored_pixels(scene, marker_matrices(scene, matrices, *loose), centers[loose])
    seen = ~np.isnan(pixels[..., 0])

    noise = random_stream(scene.seed, "tracks").normal(0, noise_px, pixels.shape)
    for view in range(1, len(noise)):
        noise[view] = correlation * noise[view - 1] + np.sqrt(1 - correlation**2) * noise[view]
    exposures = [scene.exposure_of(view) for view in range(len(noise))]
    frame, marker = np.nonzero(seen[exposures])
    x, y = (pixels + noise)[exposures][frame, marker].T
    return pd.DataFrame({"frame": frame, "marker": marker, "x": x, "y": y})
