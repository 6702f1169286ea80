"""Balls whose shadows are all oblong alike, beyond perspective, show that the pixel grid is not as stated.

Tracks leave the heights open: z may become z * stretch / (1 + taper * z) with no change to any of them. That
is settled by the pixels' aspect and shear, and a wrong one passes for a tilt. Shadows show it directly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.findings import Finding, concern
from projcal.fitting.descent import descend
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN
from projcal.geometry import Detector, Vectors
from projcal.result import Uncertainty
from projcal.result.field_errors import displacement_of
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import camera, central_pixel
from projcal.solver.options import Options
from projcal.solver.steps.distortion_choice import Omission
from projcal.solver.uncertainty.precision import probes_in_view
from projcal.track_table.shadows import Shadows

LEAST_OVAL, LEAST_OVAL_PX = 0.01, 0.08  # an oblong focal spot stretches a shadow by less
MODEL_ERROR = 0.1  # of a stretch that perspective or the pixels explain: blur takes some of it away
SMEAR_ERROR = 0.3  # likewise for a stage that turns during the exposure
ALIKE = 5.0  # times the markers' scatter about their common oval; grains have no such thing
LEAST_SHEAR_DEG = 0.3


def _matrix(fit: Fit) -> np.ndarray:
    """(3, 4): the scanner at angle 0."""
    detector = fit.sightings.detector
    matrix = np.c_[camera(fit.values, detector), [0, 0, 1]]
    matrix[:2] += np.outer(central_pixel(fit.values, detector), matrix[2])
    return matrix


def _with_other_heights(matrix: np.ndarray, log_stretch: float, taper: float) -> np.ndarray:
    other = matrix.copy()
    other[:, 2] = (matrix[:, 2] - taper * matrix[:, 3]) / np.exp(log_stretch)
    return other


def _ovals(across: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Of the shadows of balls, if a pixel in x and in y turns the ray by these steps (n, 3)."""
    xx, yy, xy = np.vecdot(across, across), np.vecdot(down, down), np.vecdot(across, down)
    return (yy - xx - 2j * xy) / (xx + yy)


def _expected_ovals(fit: Fit, matrix: np.ndarray, stored: np.ndarray) -> np.ndarray:
    def directions(pixels: np.ndarray) -> np.ndarray:
        ideal = pixels - fit.state.distortion_at(pixels, fit.sightings.detector)
        rays = np.linalg.solve(matrix[:, :3], np.vstack([ideal, np.ones(ideal.shape[1])])).T
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    return _ovals(*(directions(stored + step) - directions(stored - step) for step in np.eye(2)[..., None]))


def _at_rest(shadows: Shadows, excess: np.ndarray) -> tuple[np.ndarray, float]:
    """The `excess` ovals without the part that grows with the markers' speed, and that part's mean size."""
    smear = (shadows.velocity / shadows.radius) ** 2
    means = {marker: smear[shadows.marker == marker].mean() for marker in set(shadows.marker)}
    varying = smear - [means[marker] for marker in shadows.marker]
    share = max(np.vdot(varying, excess).real / (np.vdot(varying, varying).real + 1e-12), 0)
    return excess - share * smear, float(share * np.abs(smear).mean())


def _median(ovals: np.ndarray) -> complex:
    return complex(np.median(ovals.real), np.median(ovals.imag))


def _common_oval(shadows: Shadows, excess: np.ndarray, expected: np.ndarray, smear: float) -> complex | None:
    """What all markers have in `excess`, if that is beyond doubt."""
    own = np.array([_median(excess[shadows.marker == marker]) for marker in set(shadows.marker)])
    common = _median(own)
    between = DEVIATIONS_PER_MEDIAN * np.median(np.abs(own - common))
    within = DEVIATIONS_PER_MEDIAN * np.median(np.abs(excess - common))
    by_chance = ALIKE * max(between * 2 / len(own) ** 0.5, within / len(excess) ** 0.5, within / 3)
    by_blur = max(LEAST_OVAL, LEAST_OVAL_PX / np.median(shadows.radius))
    by_model = MODEL_ERROR * abs(expected.mean()) + SMEAR_ERROR * smear
    return common if len(own) > 1 and abs(common) > max(by_chance, by_blur + by_model) else None


def _heights_that_fit(fit: Fit, stored: np.ndarray, ovals: np.ndarray) -> tuple[float, float]:
    """The logarithm of the stretch, and the taper, with which the shadows are those of balls."""
    from scipy.optimize import least_squares

    matrix, perspective = _matrix(fit), fit.values["perspective"]

    def misses(unknowns: np.ndarray) -> np.ndarray:
        other = _with_other_heights(matrix, unknowns[0], perspective * unknowns[1])
        return (ovals - _expected_ovals(fit, other, stored)).view(float)

    log_stretch, taper = least_squares(misses, [0.0, 0.0], loss="soft_l1", f_scale=LEAST_OVAL).x
    return log_stretch, perspective * taper


def _true_grid(matrix: np.ndarray, detector: Detector) -> Detector:
    vectors = Vectors.from_matrices(matrix, detector)
    width, height = np.linalg.norm([vectors.column_step, vectors.row_step], axis=1)
    shear = float(np.degrees(np.arcsin(vectors.column_step @ vectors.row_step / (width * height))))
    stated = detector.pixel_size[0]
    return replace(
        detector,
        pixel_size=(stated, float(stated * height / width)),
        shear_deg=shear if abs(shear - detector.shear_deg) > LEAST_SHEAR_DEG else detector.shear_deg,
    )


def _finding(oval: complex, grid: Detector, options: Options) -> Finding:
    width, height = grid.pixel_size
    flags = f"--pixel-size {width:g},{height:.4g}" + (
        f" --shear={grid.shear_deg:.2f}" if grid.shear_deg else ""
    )
    return concern(
        "oblong-shadows",
        "The markers' shadows are all oblong alike, by "
        f"{100 * np.expm1(np.arctanh(min(abs(oval), 0.99))):.2g} % beyond perspective. The pixels have "
        "another aspect than stated, or a camera sees the screen at an angle, and either makes heights "
        f"wrong. If the markers are round, give {flags}. If they are not, and the pixel size is right, give "
        "--shear 0.",
        harmful=not options.shear_is_known,
    )


def judge_shadows(fit: Fit, options: Options) -> Omission | None:
    """What the stated pixel grid costs, if the shadows contradict it."""
    if (shadows := options.shadows) is None:
        return None
    matrix, detector = _matrix(fit), fit.sightings.detector
    expected = _expected_ovals(fit, matrix, shadows.stored)
    excess, smear = _at_rest(shadows, shadows.oval - expected)
    if (oval := _common_oval(shadows, excess, expected, smear)) is None:
        return None
    log_stretch, taper = _heights_that_fit(fit, shadows.stored, expected + excess)
    grid = _true_grid(_with_other_heights(matrix, log_stretch, taper), detector)
    finding = _finding(oval, grid, options)
    if options.shear_is_known:
        return Omission(
            "shadows", {}, 0 * fit.covariance, Uncertainty(blur_voxels=0, displacement_voxels=0), finding
        )

    def heightened(points: np.ndarray) -> np.ndarray:
        return points * [1, 1, np.exp(log_stretch)] / (1 + taper * points[:, 2:])

    state, probes = (
        replace(fit.state, markers=heightened(fit.state.markers)),
        probes_in_view(fit.values, detector),
    )
    other = descend(replace(fit, sightings=replace(fit.sightings, detector=grid), state=state), steps=50)
    way = other.values - fit.values
    cost = Uncertainty(blur_voxels=0, displacement_voxels=displacement_of(probes, heightened(probes)))
    return Omission("shadows", {}, np.outer(way, way), cost, finding)
