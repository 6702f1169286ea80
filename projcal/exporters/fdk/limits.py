"""What no weights can mend: lines through the sample that the scan never measured."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from projcal.exporters.fdk.weights import RayWeights
from projcal.exporters.volume_grid import HALF_FAN_RATIO, VolumeGrid
from projcal.findings import Finding, warning
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN
from projcal.geometry import project

MIN_OVERLAP_PX = 3.0  # beyond the axis; with less, the weights change too abruptly for the pixels
BRIDGED_DEG = 8.0  # the views beside a hole up to this width stand in for it
MAX_MISSING_DEG = 1.0  # of the directions at one distance from the axis, in wider holes
MESH_RAYS, MESH_ANGLES = 101, np.arange(0, 360, 0.25)  # on which missing lines are looked for
MIN_SHARE_COMPLETE = 0.5  # of the wide side's reach; the grid of a short scan shrinks to the narrow side
# The side of the picture is not air where it shows this share of the deepest shadow, beyond the noise.
OVERHANG_SHARE, DEEPEST_QUANTILE, NOISE_SIGMAS = 0.1, 0.99, 5.0
FAINTEST_SHADOW = 0.02  # in attenuation; air is off by less
STAGE_SHARE = 0.25  # of the rows: a shorter shadow at the top or the bottom is the stage's
SIDE_PX, SIDE_ROWS = 3, 5
SAMPLE_STRIDE, SAMPLED_ROWS = 4, 100  # enough pixels for the noise and the deepest shadow


def complete_reach_px(weights: RayWeights) -> float:
    """How far from the axis, on the detector, the lines are measured in all directions."""
    narrow, wide = np.sort(np.abs(weights.sides.mean(axis=1)))
    coverage, ideal = weights.coverage, weights.ideal
    own = coverage.misses(MESH_ANGLES, BRIDGED_DEG)
    reaches = np.linspace(0, wide, MESH_RAYS)
    for reach in reaches if own.any() else ():
        fan_deg = np.degrees(np.arctan(reach * ideal.detector.pixel_size[0] / ideal.sdd))
        opposite = coverage.misses(MESH_ANGLES + 180 + 2 * fan_deg, BRIDGED_DEG) | (reach > narrow)
        if 360 * np.mean(own & opposite) > MAX_MISSING_DEG:
            return max(reach - reaches[1], 0.0)
    return wide


def judge_overlap(weights: RayWeights, grid: VolumeGrid | None = None) -> list[Finding]:
    """A warning if the picture hardly reaches past the axis, in the rows of `grid` or else in any."""
    rows = ends = np.array([0, weights.ideal.detector.rows - 1])
    if grid is not None:
        ends = project(weights.ideal.matrices(0)[0], [[0, 0, height] for height in grid.bounds[2]])[:, 1]
    left, right = (np.interp(ends, rows, side) for side in weights.sides)
    if (overlap := min(-left.max(), right.min())) >= MIN_OVERLAP_PX:
        return []
    cause = f"The lit picture reaches only {overlap:.1f} px past the rotation axis in some rows."
    cause = cause if overlap > 0 else "The rotation axis misses the lit picture, in some rows or in all."
    remedy = "Scan with the axis further inside the picture, or use an iterative method."
    return [warning("fdk-no-overlap", f"{cause} FDK is wrong about the axis there. {remedy}")]


def judge_scan(weights: RayWeights, grid: VolumeGrid, unit: str) -> list[Finding]:
    """Warnings that follow from the geometry alone."""
    findings, ideal = judge_overlap(weights, grid), weights.ideal
    reaches = (
        np.array([complete_reach_px(weights), np.abs(weights.sides.mean(axis=1)).max()])
        * ideal.detector.pixel_size[0]
    )
    radius, widest = ideal.sod * reaches / np.hypot(reaches, ideal.sdd)
    if radius < min(max(HALF_FAN_RATIO * grid.radius, MIN_SHARE_COMPLETE * widest), HALF_FAN_RATIO * widest):
        missing = sum(hole.width_deg for hole in weights.coverage.holes)
        effect = f"FDK is right only for a sample within {radius:.4g} {unit} of the axis"
        effect = effect if radius else "FDK gives streaks and wrong values"
        remedy = "Scan a full turn, or half a turn plus the fan angle with the axis near the middle"
        message = f"The views leave out {missing:.0f}° of the turn, so {effect}. {remedy}."
        findings.append(warning("fdk-lines-missing", f"{message} An iterative method copes better."))
    return findings


def judge_sample(weights: RayWeights, upright: Iterable[tuple[int, np.ndarray]]) -> list[Finding]:
    """A warning if the sample overhangs a side of the picture, and no opposite view makes up for it.

    `upright` gives views' numbers and their line integrals as measured, with the left side first.
    """
    reaches = np.abs(weights.sides.mean(axis=1))
    in_question = (reaches >= reaches.max() - SIDE_PX) | weights.coverage.is_short
    for view, image in upright:
        sides = np.array([image[:, :SIDE_PX], image[:, -SIDE_PX:]])[in_question].mean(axis=2)
        some_rows = image[:: max(SAMPLE_STRIDE, len(image) // SAMPLED_ROWS)]
        deepest = np.quantile(some_rows[:, ::SAMPLE_STRIDE], DEEPEST_QUANTILE)
        noise = DEVIATIONS_PER_MEDIAN * np.median(np.abs(np.diff(some_rows, n=2))) / np.sqrt(6)
        if any(_overhangs(side, max(OVERHANG_SHARE * deepest, FAINTEST_SHADOW), noise) for side in sides):
            remedy = "over a full turn" if weights.coverage.is_short else "with the axis nearer to one side"
            message = (
                f"The side of view {view} is not air. If the sample is wider than the picture, FDK gives a "
                f"bright rim and values that are off: scan it at a lower magnification, or {remedy}. If it "
                "is not, give the flats of this scan."
            )
            return [warning("fdk-sample-overhangs", message, [view])]
    return []


def _overhangs(side: np.ndarray, least_shadow: float, pixel_noise: float) -> bool:
    """Whether the line integrals along one `side` show more than air and the stage."""
    if len(side) <= SIDE_ROWS:
        return False
    noise = pixel_noise / np.sqrt(SIDE_PX * SIDE_ROWS)
    shaded = np.convolve(side, np.ones(SIDE_ROWS) / SIDE_ROWS, "valid") > least_shadow + NOISE_SIGMAS * noise
    between_air = shaded[np.argmin(shaded) : len(shaded) - np.argmin(shaded[::-1])]
    return bool(shaded.mean() > STAGE_SHARE or between_air.any())
