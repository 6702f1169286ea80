"""What a pixel grid costs that the shadows contradict, or that was measured from them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from projcal.findings import Finding, concern, note
from projcal.fitting.descent import descend
from projcal.geometry import Detector
from projcal.result import Uncertainty
from projcal.result.field_errors import displacement_of, in_quadrature
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.options import Options
from projcal.solver.steps.distortion_choice import Omission
from projcal.solver.steps.shadow_shapes import Oblong, scanner_matrix, true_grid, with_other_heights
from projcal.solver.uncertainty.precision import probes_in_view

UNCHECKED_ASPECT = 0.05  # what a camera that looks from 18° aside does


def _heightened(points: np.ndarray, log_stretch: float, taper: float) -> np.ndarray:
    return points * [1, 1, np.exp(log_stretch)] / (1 + taper * points[:, 2:])


def _displacement(fit: Fit, log_stretch: float, taper: float) -> float:
    probes = probes_in_view(fit.values, fit.sightings.detector)
    return displacement_of(probes, _heightened(probes, log_stretch, taper))


def _change(fit: Fit, log_stretch: float, taper: float) -> tuple[np.ndarray, Uncertainty]:
    """The way of the values, and its cost, if the heights and the pixel grid were others."""
    seen = fit.sightings
    grid = true_grid(
        with_other_heights(scanner_matrix(fit), log_stretch, taper), seen.detector, least_shear_deg=0
    )
    state = replace(fit.state, markers=_heightened(fit.state.markers, log_stretch, taper))
    other = descend(replace(fit, sightings=replace(seen, detector=grid), state=state), steps=50)
    # The centres of large balls' shadows depend on the tilt, so other heights project them elsewhere.
    blur = float(np.sqrt(np.sum((other.centers - fit.centers)[:, fit.used] ** 2, axis=0).mean()))
    cost = Uncertainty(blur_voxels=blur, displacement_voxels=_displacement(fit, log_stretch, taper))
    return other.values - fit.values, cost


def _omission(changes: list[tuple[np.ndarray, Uncertainty]], finding: Finding) -> Omission:
    covariance = sum((np.outer(way, way) for way, _ in changes), np.zeros((len(VALUES), len(VALUES))))
    cost = in_quadrature(Uncertainty(blur_voxels=0, displacement_voxels=0), *(own for _, own in changes))
    return Omission("shadows", {}, covariance, cost, finding)


def _grid_in_words(grid: Detector) -> str:
    width, height = grid.pixel_size
    return f"pixels of {width:g} × {height:.4g}" + (
        f" with a shear of {grid.shear_deg:.2f}°" if grid.shear_deg else ""
    )


def cost_of_stated_grid(fit: Fit, oblong: Oblong, options: Options) -> Omission:
    percent = 100 * np.expm1(np.arctanh(min(abs(oblong.oval), 0.99)))
    remedy = (
        "Give the true --pixel-size W,H, or leave out --no-round-markers to use that. If the markers are "
        "oblong themselves, confirm the pixels with --shear 0."
        if options.round_markers is False
        else "The tracks fit other heights with those pixels too. Give --distance at two heights."
    )
    finding = concern(
        "oblong-shadows",
        f"The markers' shadows are all oblong alike, by {percent:.2g} % beyond perspective. The pixels have "
        "another aspect than stated, or a camera sees the screen at an angle, and either makes heights "
        f"wrong. The shadows suggest {_grid_in_words(oblong.grid)}. {remedy}",
        harmful=not options.shear_is_known,
    )
    if oblong.hinted:
        changes = [] if options.shear_is_known else [_change(fit, oblong.log_stretch, oblong.taper)]
        return _omission(changes, finding if oblong.proven else POSSIBLY_OBLONG)
    log_stretch = max(abs(oblong.log_stretch), min(oblong.error, UNCHECKED_ASPECT))
    cause = f"The shadows confirm the pixels' aspect only to {100 * log_stretch:.1g} %."
    log_stretch = math.copysign(log_stretch, oblong.log_stretch)
    size = 0.0 if options.shear_is_known else _displacement(fit, log_stretch, oblong.taper)
    return _left_open(f"{cause} The displacement allows for that.", size)


def cost_of_unchecked_grid(fit: Fit) -> Omission:
    return _left_open(
        "No marker's shadow is round, so nothing confirms the pixels' aspect. The displacement allows for an "
        f"error of {100 * UNCHECKED_ASPECT:g} %. If you know the pixels to be as stated, give --shear 0.",
        _displacement(fit, UNCHECKED_ASPECT, 0),
    )


def _left_open(message: str, displacement: float) -> Omission:
    cost = Uncertainty(blur_voxels=0, displacement_voxels=displacement)
    return _omission([(np.zeros(len(VALUES)), cost)], note("aspect-unchecked", message))


POSSIBLY_OBLONG = note(
    "possibly-oblong",
    "The shadows hint at another aspect of the pixels. It is not proven, but the deviations allow for it.",
)


def cost_of_measured_grid(fit: Fit, oblong: Oblong) -> Omission:
    """For a `fit` under the grid of `oblong`. The taper shows only in how the ovals differ with height."""
    finding = note(
        "pixels-from-shadows",
        f"The markers' shadows show {_grid_in_words(oblong.grid)}, to {100 * oblong.error:.1g} %. That is "
        "used. If the markers are oblong themselves, give --no-round-markers and --shear 0.",
    )
    half_height = np.ptp(probes_in_view(fit.values, fit.sightings.detector)[:, 2]) / 2
    return _omission([_change(fit, oblong.error, 0), _change(fit, 0, oblong.error / half_height)], finding)
