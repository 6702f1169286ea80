"""Balls whose shadows are all oblong alike, beyond perspective, show that the pixel grid is not as stated.

Tracks leave the heights open: z may become z * stretch / (1 + taper * z) with no change to any of them. That
is settled by the pixels' aspect and shear, and a wrong one passes for a tilt. Shadows show it directly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN
from projcal.geometry import Detector, Vectors
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import camera, central_pixel
from projcal.track_table.shadows import Shadows

LEAST_OVAL, LEAST_OVAL_PX = 0.01, 0.08  # an oblong focal spot stretches a shadow by less
BLUR_PX = 2.5  # blur and sampling halve the oval of a shadow of this radius
MODEL_ERROR = 0.03  # of an oval, beside half of what blur is taken to have removed
SMEAR_ERROR = 0.3  # of the stretch from a stage that turns during the exposure
SMEAR_DEVIATIONS = 3.0
OVAL_PER_ASYMMETRY = 2.0
UNEXPLAINED = 0.4  # of the oval: if other heights leave more, the markers themselves are oblong
LEAST_ERROR, LEAST_ERROR_PX = 0.002, 0.02  # of a measured aspect
NO_BALL = 0.1  # a further oval, which a camera at an angle does not give to some markers only
# Times the markers' scatter about their common oval. Grains have no such oval.
ALIKE, HINT_OF_ALIKE = 5.0, 1.5
HINTED = 0.5  # of what proves an oval
LEAST_SHEAR_DEG = 0.3


def scanner_matrix(fit: Fit) -> np.ndarray:
    """(3, 4): the scanner at angle 0."""
    detector = fit.sightings.detector
    matrix = np.c_[camera(fit.values, detector), [0, 0, 1]]
    matrix[:2] += np.outer(central_pixel(fit.values, detector), matrix[2])
    return matrix


def with_other_heights(matrix: np.ndarray, log_stretch: float, taper: float) -> np.ndarray:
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


def _at_rest(shadows: Shadows, excess: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The `excess` ovals without the part that surely grows with the markers' speed.

    Also the mean size of that part, and of a further one that the shadows leave open.
    """
    smear = (shadows.velocity / shadows.radius) ** 2
    varying, changes = (_less_markers_mean(shadows, values) for values in (smear, excess))
    spread = np.vdot(varying, varying).real + 1e-12
    slope = np.vdot(varying, changes).real / spread
    margin = SMEAR_DEVIATIONS * np.sqrt(np.mean((changes - slope * varying).real ** 2) / spread)
    least, most = np.clip([slope - margin, slope + margin], 0, None)
    # A smear explains an oval. Where taking it off would make one, the slope has another cause.
    is_smear = least and abs(_median(excess - slope * smear)) < abs(_median(excess))
    share, size = (slope if is_smear else 0.0), np.abs(smear).mean()
    return excess - share * smear, float(share * size), float((most - share) * size)


def _swing(shadows: Shadows, excess: np.ndarray) -> float:
    """By how much the ovals change as the markers turn, from least to most.

    A pixel grid stretches a ball alike in every view. A mount, such as a drilled hole, does so by turns and
    in one direction. Noise is as large across that direction, and is taken off.
    """
    changes = excess - _by_marker(shadows, excess)[np.unique(shadows.marker, return_inverse=True)[1]]
    turned = changes * np.exp(-0.5j * np.angle(np.sum(np.sign(changes) ** 2)))
    along, across = DEVIATIONS_PER_MEDIAN * np.median(np.abs([turned.real, turned.imag]), axis=1)
    return float(np.sqrt(8 * max(along**2 - across**2, 0)))  # a sinusoid spans √8 deviations


def mounts_px(fit: Fit, shadows: Shadows | None) -> float:
    """By how much the mounts of balls may move their centres: half as far as one side of an outline."""
    if shadows is None or none_is_round(fit, shadows):
        return 0.0
    expected = _expected_ovals(fit, scanner_matrix(fit), shadows.stored)
    is_ball = _of_balls(shadows, expected)
    balls = shadows.select(is_ball)
    excess, _, _ = _at_rest(balls, balls.oval / _kept_by_blur(balls) - expected[is_ball])
    return _swing(balls, excess) * float(np.median(balls.radius)) / 2


def _less_markers_mean(shadows: Shadows, values: np.ndarray) -> np.ndarray:
    means = {marker: values[shadows.marker == marker].mean() for marker in set(shadows.marker)}
    return values - [means[marker] for marker in shadows.marker]


def _median(ovals: np.ndarray) -> complex:
    return complex(np.median(ovals.real), np.median(ovals.imag))


def _by_marker(shadows: Shadows, ovals: np.ndarray) -> np.ndarray:
    return np.array([_median(ovals[shadows.marker == marker]) for marker in np.unique(shadows.marker)])


def _of_balls(shadows: Shadows, expected: np.ndarray) -> np.ndarray:
    """Whether each shadow's marker is about as steady in shape as the steadiest, and then as round.

    A wrong grid spares none.
    """
    # The fit's heights may be far wrong, and then so are the `expected` ovals.
    either = shadows.oval - expected, shadows.oval
    changes = [_by_marker(shadows, np.abs(_less_markers_mean(shadows, ovals))) for ovals in either]
    sizes = [_by_marker(shadows, ovals) for ovals in either]
    markers = np.unique(shadows.marker)
    is_ball = np.ones(len(markers), bool)
    for own in np.abs([changes, sizes]).min(axis=1):
        is_ball &= own < 2 * own[is_ball].min() + NO_BALL
    return np.isin(shadows.marker, markers[is_ball])


def _by_chance(shadows: Shadows, rest: np.ndarray) -> float:
    """The common oval that markers of any shape may have, if they differ by the `rest` of their ovals."""
    own = _by_marker(shadows, rest)
    between = DEVIATIONS_PER_MEDIAN * np.median(np.abs(own))
    within = DEVIATIONS_PER_MEDIAN * np.median(np.abs(rest))
    return max(between * 2 / len(own) ** 0.5, within / min(len(rest) ** 0.5, 3))


def _heights_that_fit(fit: Fit, stored: np.ndarray, ovals: np.ndarray) -> tuple[float, float]:
    """The logarithm of the stretch, and the taper, with which the shadows are those of balls."""
    from scipy.optimize import least_squares

    matrix, perspective = scanner_matrix(fit), fit.values["perspective"]

    def misses(unknowns: np.ndarray) -> np.ndarray:
        other = with_other_heights(matrix, unknowns[0], perspective * unknowns[1])
        return (ovals - _expected_ovals(fit, other, stored)).view(float)

    log_stretch, taper = least_squares(misses, [0.0, 0.0], loss="soft_l1", f_scale=LEAST_OVAL).x
    return log_stretch, perspective * taper


def true_grid(matrix: np.ndarray, detector: Detector, least_shear_deg: float = LEAST_SHEAR_DEG) -> Detector:
    vectors = Vectors.from_matrices(matrix, detector)
    width, height = np.linalg.norm([vectors.column_step, vectors.row_step], axis=1)
    shear = float(np.degrees(np.arcsin(vectors.column_step @ vectors.row_step / (width * height))))
    stated = detector.pixel_size[0]
    return replace(
        detector,
        pixel_size=(stated, float(stated * height / width)),
        shear_deg=shear if abs(shear - detector.shear_deg) > least_shear_deg else detector.shear_deg,
    )


@dataclass(frozen=True, eq=False)
class Oblong:
    """The pixel `grid` under which the shadows are those of balls.

    Attributes
    ----------
    oval : complex
        What they have in common under the stated grid.
    log_stretch, taper : float
        How the heights change from the stated grid to this one.
    error : float
        The relative deviation of the aspect.
    hinted, proven : bool
        Without a hint, noise or blur may be the cause. Without proof, the markers' own shapes may.
    exact_grid : Detector
        With its shear, however slight.
    """

    grid: Detector
    oval: complex
    log_stretch: float
    taper: float
    error: float
    hinted: bool
    proven: bool
    exact_grid: Detector


def _kept_by_blur(shadows: Shadows) -> np.ndarray:
    return 1 / (1 + (BLUR_PX / shadows.radius) ** 2)


def oval_misfit(fit: Fit, shadows: Shadows) -> float:
    """How far the usual marker's shadows are from those of a ball."""
    excess = shadows.oval / _kept_by_blur(shadows) - _expected_ovals(fit, scanner_matrix(fit), shadows.stored)
    return float(np.median(np.abs(_by_marker(shadows, excess))))


def none_is_round(fit: Fit, shadows: Shadows) -> bool:
    """Grains, and pairs that are measured as one, say nothing of the pixels."""
    excess = shadows.oval - _expected_ovals(fit, scanner_matrix(fit), shadows.stored)
    return bool(np.abs(_by_marker(shadows, np.abs(excess))).min() > NO_BALL)


def find_oblong(fit: Fit, shadows: Shadows | None) -> Oblong | None:
    """None unless the shadows differ from those of balls under the stated grid, and agree on another."""
    if shadows is None:
        return None
    matrix, markers = scanner_matrix(fit), len(set(shadows.marker))
    expected = _expected_ovals(fit, matrix, shadows.stored)
    is_ball = _of_balls(shadows, expected)
    shadows, expected = shadows.select(is_ball), expected[is_ball]
    radius, kept = float(np.median(shadows.radius)), _kept_by_blur(shadows)
    excess, smear, open_smear = _at_rest(shadows, shadows.oval / kept - expected)
    oval, ovals = _median(excess), expected + excess
    share_in_doubt = MODEL_ERROR + (1 - np.median(kept)) / 2
    by_blur = max(LEAST_OVAL, LEAST_OVAL_PX / radius) + share_in_doubt * abs(expected.mean())
    if not (size := abs(oval)) > HINTED * LEAST_OVAL:
        return None
    log_stretch, taper = _heights_that_fit(fit, shadows.stored, ovals)
    other = with_other_heights(matrix, log_stretch, taper)
    rest = ovals - _expected_ovals(fit, other, shadows.stored)
    by_chance = _by_chance(shadows, rest)
    by_surroundings = (
        SMEAR_ERROR * smear + _swing(shadows, rest) + OVAL_PER_ASYMMETRY * np.median(shadows.asymmetry)
    )
    hinted = size > max(by_blur + HINTED * by_surroundings, HINT_OF_ALIKE * by_chance)
    # A rest that noise may have left is no sign that the markers themselves are oblong.
    if abs(_median(rest)) > max(UNEXPLAINED * size, by_chance) or not (hinted or size < NO_BALL):
        return None
    is_along_motion = (oval / np.mean(shadows.velocity**2)).real > 0
    proven = bool(size > max(ALIKE * by_chance, by_blur + by_surroundings, open_smear * is_along_motion))
    proven &= len(set(shadows.marker)) > max(1, markers / 2)
    errors = [
        by_chance,
        by_surroundings / 2,
        share_in_doubt * abs(ovals.mean()) / 2,
        LEAST_ERROR,
        LEAST_ERROR_PX / radius,
    ]
    stated, grid = fit.sightings.detector, true_grid(other, fit.sightings.detector)
    # If the grid stays as it is, the shadows only contradict a tilt that the tracks leave open.
    is_other = abs(np.log(grid.pixel_size[1] / stated.pixel_size[1])) > LEAST_OVAL
    proven &= bool(is_other) or grid.shear_deg != stated.shear_deg
    error, exact_grid = float(np.linalg.norm(errors)), true_grid(other, stated, least_shear_deg=0)
    return Oblong(grid, oval, log_stretch, taper, error, bool(hinted), proven, exact_grid)
