"""The paper's steps in order, from tracks at known angles to a geometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projcal.errors import InputError, SolveError
from projcal.geometry import Detector, Geometry, project
from projcal.solver.degeneracy import refusing_degeneracy
from projcal.solver.given_tracks import tidy_table
from projcal.solver.graetz.ambiguities import (
    apply_homography,
    detector_axes,
    homography_for_origin,
    homography_from_orthogonality,
    homography_from_tilt,
    source_of,
)
from projcal.solver.graetz.factorization import factor_sinusoids
from projcal.solver.graetz.sinusoids import Sinusoids, extract_sinusoids, fit_sinusoids
from projcal.solver.options import check_options
from projcal.solver.sightings import Sightings, read_sightings

EVEN = 1e-9  # largest mean of a low harmonic over angles that count as evenly spread
HARMONICS = np.arange(1, 7)  # those that the Fourier sums of equation 41 must not see
FEWEST_EVEN_VIEWS = 24  # with fewer, a wide cone's high harmonics alias into the Fourier sums


@dataclass(frozen=True, kw_only=True, eq=False)
class ClosedForm:
    """What `closed_form` returns.

    Attributes
    ----------
    geometry : projcal.Geometry
    angles_deg : (views,) array
        The given angles, with the sense that the tracks show.
    markers : dict
        The position (3,) of each marker at angle 0, by id.
    rms_px : float
        How far the geometry misses the sightings. Strays and wrong angles lift it above their noise.

    Examples
    --------
    >>> true = projcal.load("testdata/scan/truth.json")
    >>> pixels = projcal.geometry.project(true.projection_matrices, list(true.markers.values()))
    >>> found = projcal.solver.closed_form(pixels, detector=(200, 160), angles=true.angles_deg)
    >>> found.geometry.matrices(found.angles_deg).shape, len(found.markers), round(found.rms_px, 3)
    ((30, 3, 4), 5, 0.0)
    """

    geometry: Geometry
    angles_deg: np.ndarray
    markers: dict[int | str, np.ndarray]
    rms_px: float


def closed_form(
    tracks: pd.DataFrame | str | PathLike[str] | ArrayLike,
    *,
    detector: Sequence[int],
    angles: ArrayLike,
    pixel_size: float | Sequence[float] | None = None,
    sod: float | None = None,
    tilt: float | None = None,
    mirrored: bool = False,
    shear: float | None = None,
) -> ClosedForm:
    """The geometry by the method of Graetz, arXiv:1808.03337, with no guess and no fit behind it.

    1. Each track becomes a ratio of sinusoids (equations 8 and 9, Algorithm 2).
    2. The sinusoids are factored into one matrix and the markers (equations 10 to 18, Algorithm 1).
    3. The source is put on the y axis (equation 21).
    4. Pixel aspect and orthogonality, or a known tilt, settle what is left (equations 23, 34 and 35).
    5. The matrix gives source and detector (equations 30 to 32).

    Every sighting counts alike, strays too, and nothing is checked. ``solve(..., method="graetz")`` runs
    the same steps, but also finds the angles, leaves out strays, and states deviations and doubts.

    Parameters
    ----------
    tracks : DataFrame, path or (views, markers, 2) array
        A table of `frame`, `marker`, `x` and `y`, or pixels (x, y) with NaN where a marker was not seen.
    detector : (columns, rows)
    angles : (views,) array
        Degrees, in either sense.
    tilt : float, optional
        Degrees. Give it, usually as 0, unless the slant is well above its own error: tracks show only the
        product of the two. The paper's study has slants of 0.2° or more.
    pixel_size, sod, mirrored, shear : optional
        As for `solve`.

    Returns
    -------
    ClosedForm

    Raises
    ------
    InputError
        For tracks or a keyword that cannot be used.
    SolveError
        If the tracks do not determine a geometry.

    Examples
    --------
    >>> true = projcal.load("testdata/scan/truth.json")
    >>> pixels = projcal.geometry.project(true.projection_matrices, list(true.markers.values()))
    >>> found = projcal.solver.closed_form(pixels, detector=(200, 160), angles=true.angles_deg)
    >>> round(0.4 * found.geometry.sdd, 3), round(found.geometry.shift_h, 3)  # pixels of 0.4 mm
    (300.0, 4.5)
    """
    options = check_options(
        detector=detector,
        pixel_size=pixel_size,
        sod=sod,
        angles=angles,
        fix={} if tilt is None else {"tilt": tilt},
        mirrored=mirrored,
        shear=shear,
    )
    if options.angles_deg is None:
        raise InputError("The closed form needs the angle of each view. Give angles, or use solve.")
    seen, _ = read_sightings(
        tidy_table(tracks if isinstance(tracks, pd.DataFrame | str | PathLike) else _as_table(tracks)),
        options,
    )
    with refusing_degeneracy():
        geometry, markers, sense = closed_form_geometry(seen, options.angles_deg, options.fix.get("tilt"))
    if options.sod:  # equation 22
        geometry, markers = replace(geometry, sod=options.sod), markers * options.sod / geometry.sod
    angles_deg = sense * options.angles_deg + 0.0
    misses = project(geometry.matrices(angles_deg), markers)[seen.view, seen.marker] - seen.pixels.T
    return ClosedForm(
        geometry=geometry,
        angles_deg=angles_deg,
        markers=dict(zip(seen.ids, markers, strict=True)),
        rms_px=float(np.sqrt(np.sum(misses**2) / len(misses))),
    )


def closed_form_geometry(
    seen: Sightings, angles_deg: np.ndarray, tilt_deg: float | None
) -> tuple[Geometry, np.ndarray, int]:
    """The geometry with sod = sdd, the markers (markers, 3), and the sign that the views' angles need."""
    detector, pixels = seen.detector, seen.pixels.T - seen.detector.center
    for sense in (1, -1):
        angles = sense * angles_deg[seen.view]
        sinusoids = [_sinusoids(pixels[track], angles[track]) for track in seen.tracks]
        matrix, markers = factor_sinusoids(sinusoids)
        matrix, markers = apply_homography(homography_for_origin(matrix), matrix, markers)
        # The wrong sense fits as well, with a detector that is upside down.
        if abs(detector_axes(matrix, detector)[2]) <= np.pi / 2:
            break
    if tilt_deg is None:
        homography = homography_from_orthogonality(matrix, detector)
    else:
        homography = homography_from_tilt(matrix, detector, tilt_deg)
    geometry, markers = _read_off(*apply_homography(homography, matrix, markers), detector)
    if not (np.isfinite(markers).all() and geometry.sdd > 0):
        raise SolveError("The closed form finds no geometry in these tracks. Use --method refined.")
    return geometry if tilt_deg is None else replace(geometry, tilt=tilt_deg), markers, sense


def _sinusoids(pixels: np.ndarray, angles_deg: np.ndarray) -> Sinusoids:
    """By Algorithm 2 where the track covers whole turns evenly, with or without a closing view."""
    for stop in (len(pixels), len(pixels) - 1):
        harmonics = np.exp(1j * np.outer(HARMONICS, np.radians(angles_deg[:stop]))).mean(axis=1)
        if stop >= FEWEST_EVEN_VIEWS and np.abs(harmonics).max() < EVEN:
            return extract_sinusoids(pixels[:stop], angles_deg[:stop])
    return fit_sinusoids(pixels, angles_deg)


def _read_off(matrix: np.ndarray, markers: np.ndarray, detector: Detector) -> tuple[Geometry, np.ndarray]:
    """Equations 30 to 32, for a `matrix` whose pixels count from the detector's centre."""
    level, up, rotation = detector_axes(matrix, detector)
    normal = np.cross(up, level)
    # The scale at which a pixel has its true width in the plane of the axis.
    scale = detector.pixel_size[0] / (np.linalg.norm(level) * abs(matrix[2, 3]))
    distance = float(-scale * source_of(matrix)[1])
    shift_h, shift_v = (-matrix[:2, 3] / matrix[2, 3]).tolist()
    geometry = Geometry(
        detector=detector,
        sdd=distance,
        sod=distance,
        shift_h=shift_h,
        shift_v=shift_v,
        slant=float(np.degrees(np.arctan2(level[1], level[0]))),
        tilt=float(np.degrees(np.arctan2(normal[2], np.hypot(*normal[:2])))),
        rotation=float(np.degrees(rotation)),
    )
    return geometry, scale * markers


def _as_table(tracks: ArrayLike) -> pd.DataFrame:
    wrong = InputError("tracks must be a DataFrame, a path or an array of shape (views, markers, 2).")
    try:
        pixels = np.asarray(tracks, float)
    except (TypeError, ValueError) as error:
        raise wrong from error
    if pixels.ndim != 3 or pixels.shape[2] != 2:
        raise wrong
    frame, marker = np.indices(pixels.shape[:2]).reshape(2, -1)
    x, y = pixels.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "marker": marker, "x": x, "y": y})
