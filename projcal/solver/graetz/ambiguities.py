"""What the tracks leave open, and how the detector settles it (Graetz, equations 19 to 23, 34, 35).

Each choice is a 4x4 homography H: the matrix becomes P H⁻¹, and a point becomes H x.
"""

from __future__ import annotations

import numpy as np

from projcal.errors import SolveError
from projcal.geometry import Detector, Vectors
from projcal.geometry.projection import rotation_about
from projcal.solver.conventions import pixel_grid


def apply_homography(
    homography: np.ndarray, matrix: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 19: another matrix and other points with the same projections.

    Parameters
    ----------
    homography : (4, 4) array
    matrix : (3, 4) array
    points : (n, 3) array

    Returns
    -------
    matrix : (3, 4) array
    points : (n, 3) array

    Examples
    --------
    >>> stretch = np.diag([1.0, 1.0, 2.0, 1.0])
    >>> matrix, points = projcal.solver.apply_homography(stretch, np.eye(3, 4), np.ones((1, 3)))
    >>> matrix.diagonal().tolist(), points.tolist()
    ([1.0, 1.0, 0.5], [[1.0, 1.0, 2.0]])
    """
    moved = points @ homography[:, :3].T + homography[:, 3]
    return matrix @ np.linalg.inv(homography), moved[:, :3] / moved[:, 3:]


def source_of(matrix: np.ndarray) -> np.ndarray:
    """Equation 30."""
    return -np.linalg.solve(matrix[:, :3], matrix[:, 3])


def homography_for_origin(matrix: np.ndarray) -> np.ndarray:
    """Equation 21: the turn about z and the shift along it that put the source on the negative y axis.

    Parameters
    ----------
    matrix : (3, 4) array

    Returns
    -------
    (4, 4) array

    Examples
    --------
    >>> source = np.array([60.0, 80.0, 5.0])
    >>> homography = projcal.solver.homography_for_origin(np.column_stack([np.eye(3), -source]))
    >>> [round(value) for value in homography[:3] @ [*source, 1]]
    [0, -100, 0]
    """
    x, y, z = source_of(matrix)
    homography = np.eye(4)
    homography[:3, :3] = rotation_about("z", -90 - np.degrees(np.arctan2(y, x)))
    homography[2, 3] = -z
    return homography


def _delta_gamma(delta: float, gamma: float) -> np.ndarray:
    """Equation 23."""
    homography = np.eye(4)
    homography[2:, 2] = 1 / delta, gamma
    return homography


def homography_from_aspect(matrix: np.ndarray, detector: Detector) -> np.ndarray:
    """Equation 34: the stretch along z that gives the pixels their known aspect. The tilt stays.

    Parameters
    ----------
    matrix : (3, 4) array
    detector : projcal.Detector

    Returns
    -------
    (4, 4) array

    Raises
    ------
    SolveError
        If there is no such stretch.

    Examples
    --------
    >>> panel = projcal.Detector(columns=900, rows=700)
    >>> matrix = projcal.Geometry(detector=panel, sdd=2000, sod=1000).matrices(0)[0]
    >>> stretched = matrix @ np.diag([1, 1, 0.5, 1])
    >>> projcal.solver.homography_from_aspect(stretched, panel).diagonal().round(6).tolist()
    [1.0, 1.0, 0.5, 1.0]
    """
    across, down = np.linalg.inv(matrix[:, :3]).T[:2] / np.array(detector.pixel_size)[:, None]
    squared = (across[2] ** 2 - down[2] ** 2) / (down[:2] @ down[:2] - across[:2] @ across[:2])
    if not 0 < squared < np.inf:
        raise SolveError(
            "No stretch gives the pixels their aspect. Check the pixel size, or use --method refined."
        )
    return _delta_gamma(np.sqrt(squared), 0.0)


def detector_axes(matrix: np.ndarray, detector: Detector) -> tuple[np.ndarray, np.ndarray, float]:
    """Two steps on the detector that are truly of one length and at right angles, as `matrix` has them.

    The first is level and runs towards +x. The angle is the detector's rotation in radians, in ±180°.
    """
    axes = np.linalg.inv(matrix[:, :3])[:, :2] @ np.linalg.inv(pixel_grid(detector)) * np.sign(matrix[2, 3])
    level = np.array([axes[2, 1], -axes[2, 0]]) / np.hypot(*axes[2])
    cos, sin = level * np.sign(axes[0] @ level)
    return axes @ [cos, sin], axes @ [-sin, cos], float(np.arctan2(sin, cos))


def homography_from_tilt(matrix: np.ndarray, detector: Detector, tilt_deg: float) -> np.ndarray:
    """Equation 23: the delta and gamma that give a known tilt and pixel aspect.

    The origin must be chosen first.

    Parameters
    ----------
    matrix : (3, 4) array
    detector : projcal.Detector
    tilt_deg : float

    Returns
    -------
    (4, 4) array

    Examples
    --------
    >>> panel = projcal.Detector(columns=900, rows=700)
    >>> matrix = projcal.Geometry(detector=panel, sdd=2000, sod=1000, tilt=3).matrices(0)[0]
    >>> np.allclose(projcal.solver.homography_from_tilt(matrix, panel, 3), np.eye(4))
    True
    """
    level, up, _ = detector_axes(matrix, detector)
    size, tilt = np.linalg.norm(level), np.radians(tilt_deg)
    beam = np.array([-level[1], level[0], 0]) / size
    gamma = (-size * np.sin(tilt) - beam @ up) / (beam[1] * up[2] * -source_of(matrix)[1])
    return _delta_gamma(up[2] / (size * np.cos(tilt)), gamma)


def homography_from_orthogonality(matrix: np.ndarray, detector: Detector) -> np.ndarray:
    """Equation 35: the delta and gamma that give the pixels their known aspect and shear.

    The objective's zero is found in closed form. The origin must be chosen first.

    Parameters
    ----------
    matrix : (3, 4) array
    detector : projcal.Detector

    Returns
    -------
    (4, 4) array

    Raises
    ------
    SolveError
        If there is no zero, as happens when the slant is too small to show the tilt.

    Examples
    --------
    >>> panel = projcal.Detector(columns=900, rows=700)
    >>> matrix = projcal.Geometry(detector=panel, sdd=2000, sod=1000, slant=2, tilt=3).matrices(0)[0]
    >>> warp = np.eye(4)
    >>> warp[2:, 2] = 0.9, 1e-4
    >>> np.allclose(projcal.solver.homography_from_orthogonality(matrix @ warp, panel), warp)
    True
    """
    level, up, _ = detector_axes(matrix, detector)
    # Gamma adds to a direction's y in proportion to its z, and so turns `up` until it is square to `level`.
    with np.errstate(all="ignore"):
        square = -level[0] * up[0] / level[1]
    rise_squared = level @ level - up[0] ** 2 - square**2
    if not rise_squared > 0 or abs(level[1]) < 1e-9 * level[0]:
        raise SolveError("The slant is too small to show the tilt. Give the tilt, for instance as 0.")
    return _delta_gamma(up[2] / np.sqrt(rise_squared), (square - up[1]) / (up[2] * -source_of(matrix)[1]))


def field_of_view(matrix: np.ndarray, detector: Detector) -> tuple[float, float, float]:
    """The cylinder that the detector sees at the axis. The origin must be chosen first.

    The radius reaches the further side of the detector, as a half-fan scan needs.

    Parameters
    ----------
    matrix : (3, 4) array
    detector : projcal.Detector

    Returns
    -------
    radius, bottom, top : float
        In the unit of the points that `matrix` projects.

    Examples
    --------
    >>> panel = projcal.Detector(columns=900, rows=700)
    >>> matrix = projcal.Geometry(detector=panel, sdd=2000, sod=1000).matrices(0)[0]
    >>> [round(length) for length in projcal.solver.field_of_view(matrix, panel)]
    [220, -175, 175]
    """
    vectors = Vectors.from_matrices(matrix, detector)
    halves = np.array([vectors.column_step * detector.columns, vectors.row_step * detector.rows]) / 2
    rays = vectors.detector_center - vectors.source + np.vstack([halves, -halves])
    sod = -vectors.source[1]
    heights = vectors.source[2] + sod * rays[:, 2] / rays[:, 1]
    radius = sod * np.max(np.abs(rays[:, 0]) / np.hypot(rays[:, 0], rays[:, 1]))
    return float(radius), float(heights.min()), float(heights.max())


def homography_for_volume(matrix: np.ndarray, detector: Detector, *, width: float) -> np.ndarray:
    """Equations 21 and 22: the shift and scale that centre the field of view and make it `width` across.

    Parameters
    ----------
    matrix : (3, 4) array
    detector : projcal.Detector
    width : float

    Returns
    -------
    (4, 4) array

    Examples
    --------
    >>> panel = projcal.Detector(columns=900, rows=700)
    >>> matrix = projcal.Geometry(detector=panel, sdd=2000, sod=1000, shift_v=40).matrices(0)[0]
    >>> homography = projcal.solver.homography_for_volume(matrix, panel, width=2)
    >>> scaled = matrix @ np.linalg.inv(homography)
    >>> [round(length, 2) for length in projcal.solver.field_of_view(scaled, panel)]
    [1.0, -0.8, 0.8]
    """
    radius, bottom, top = field_of_view(matrix, detector)
    homography = np.eye(4)
    homography[2:, 3] = -(bottom + top) / 2, 2 * radius / width
    return homography
