"""A calibration held against the truth."""

from __future__ import annotations

from math import ceil, inf, log10

import numpy as np

from projcal.geometry import project
from projcal.result import Calibration, Parameter, Uncertainty
from projcal.simulation.scene import Scene
from projcal.simulation.truth import stored_pixels, view_matrices

_UNITS = {"sdd": "mm", "sod": "mm", "shift_h": "px", "shift_v": "px", "travel": "mm"}
PROBES = 200
# A probe counts if the views that show it are at least so far apart: a reconstruction needs more still.
LEAST_PARALLAX_DEG = 45


def true_values(truth: Calibration, result: Calibration) -> dict[str, float]:
    """The true parameters, with the world the same way up as in `result`.

    With the axis along the rows, a rotation just past +90° is reported as one just short of -90°: the
    same scanner in a world turned upside down, where slant, tilt, the step and the travel change sign.
    """
    values = {name: parameter.value for name, parameter in truth.parameters.items()}
    if result.travel is not None:
        values["travel"] = truth.travel.value if truth.travel else 0.0
    apart = result.parameters["rotation"].value - values["rotation"]
    if abs(apart) > 90:
        values["rotation"] += 180 if apart > 0 else -180
        values |= {
            name: -values[name] for name in ("slant", "tilt", "angle_step", "travel") if name in values
        }
    return values


def errors_in_deviations(truth: Calibration, result: Calibration) -> dict[str, float]:
    """How far each measured parameter lies from the truth, in its own standard deviations.

    A measured parameter that claims no deviation is infinitely far off.
    """
    return {
        name: abs(found.value - value) / found.std if found.std else inf
        for name, value in true_values(truth, result).items()
        if (found := _found(result, name)).status == "measured"
    }


def _found(result: Calibration, name: str) -> Parameter:
    return result.travel if name == "travel" and result.travel else result.parameters[name]


def true_errors(scene: Scene, result: Calibration) -> Uncertainty:
    """What `result` really does to points in the cylinder that the markers span, where frames show them.

    The blur is by how many pixels the rays through a point miss each other. The displacement is by how many
    voxels it is out of place, after the best turn, shift and scale. A mirrored volume counts as displaced.
    """
    matrices, probes = view_matrices(scene), _probes(scene)
    pixels = stored_pixels(scene, matrices, probes)
    placed = _parallax_deg(np.array(scene.angles_deg), ~np.isnan(pixels[..., 0])) >= LEAST_PARALLAX_DEG
    pixels, probes = pixels[:, placed], probes[placed]
    if result.distortion is not None:
        pixels = result.distortion.to_ideal(pixels)
    found = _triangulated(result.projection_matrices, pixels)
    misses = project(result.projection_matrices, found) - pixels
    return Uncertainty(
        blur_voxels=_rms(misses),
        displacement_voxels=_rms(_after_best_similarity(found, probes)) / scene.geometry.voxel_size,
    )


def _probes(scene: Scene) -> np.ndarray:
    x, y, z = np.transpose([marker.center for marker in scene.markers])
    area, azimuth, height = (
        np.random.default_rng(0).uniform([0, 0, z.min()], [1, 2 * np.pi, z.max()], (PROBES, 3)).T
    )
    reach = np.hypot(x, y).max() * np.sqrt(area)
    return np.column_stack([reach * np.cos(azimuth), reach * np.sin(azimuth), height])


def _parallax_deg(angles_deg: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each probe, the width of the even arc whose rays spread like those of the views that see it."""
    doubled = np.exp(2j * np.radians(angles_deg))  # opposite rays lie on one line
    alike = np.where(seen.any(axis=0), np.abs(doubled @ seen) / np.maximum(seen.sum(axis=0), 1), 1)
    widths = np.linspace(180, 0, 181)
    return np.interp(alike, np.sinc(widths / 180), widths)


def _triangulated(matrices: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The points (n, 3) that `matrices` put nearest to `pixels` (views, n, 2), which may hold NaN."""
    matrices = matrices / np.linalg.norm(matrices[:, 2:, :3], axis=-1, keepdims=True)
    planes = np.nan_to_num(pixels[..., None] * matrices[:, None, 2:] - matrices[:, None, :2])
    normal = np.einsum("vnki,vnkj->nij", planes, planes)
    return np.linalg.solve(normal[:, :3, :3], -normal[:, :3, 3:])[..., 0]


def _after_best_similarity(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """What is left of `found` less `true` (Umeyama's fit, without reflection)."""
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    left, spread, right = np.linalg.svd(found.T @ true)
    signs = np.array([1, 1, np.linalg.det(left @ right)])
    return spread @ signs / np.sum(found**2) * found @ (left * signs) @ right - true


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.sum(vectors**2, axis=-1))))


def truth_table(truth: Calibration, result: Calibration) -> str:
    """Truth beside result, a line per parameter, then the residual and any warnings."""
    errors = errors_in_deviations(truth, result)
    lines = [f"{'':15}{'truth':>11}{'found':>12}"]
    for name, value in true_values(truth, result).items():
        found = _found(result, name)
        digits = min(max(ceil(-log10(found.std)) + 1, 0), 7) if found.std else 2
        label = f"{name} ({_UNITS.get(name, 'deg')})"
        remark = f"  {found.status}"
        if found.std and name in errors:
            remark = f"± {found.std:<10.{digits}f} off by {errors[name]:.1f} deviations"
        lines.append(f"{label:16}{value:10.{digits}f}{found.value:12.{digits}f} {remark}")
    lines.append(f"\n{len(result.markers)} markers, residual {result.rms_px:.3f} px RMS.")
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in result.warnings)])
