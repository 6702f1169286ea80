"""An estimate becomes a Calibration, in the user's units and the contract's frame."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from projcal.findings import Finding, ranked
from projcal.geometry.projection import rotation_about, turn_matrices
from projcal.result import Calibration, Parameter
from projcal.solver.checks.blind_views import judge_gaps
from projcal.solver.checks.continuity import judge_continuity
from projcal.solver.checks.plausibility import judge_statements, judge_unit
from projcal.solver.checks.symmetry import judge_jumps, judge_symmetry
from projcal.solver.checks.verdict import causes_first, judge_distortion, judge_motion, judge_parameters
from projcal.solver.distortion.description import as_distortion
from projcal.solver.distortion.tiles import TILES, Tiles
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import LEAN, SOURCE_SHIFT, STAGE_SHIFT, UNKNOWN_OF, VALUES, Values
from projcal.solver.options import Options
from projcal.solver.sightings import DUPLICATE, MISFIT, MOVED, ON_SEAM, SHORT, STRAY, Sightings
from projcal.solver.stated_uncertainty import common_covariance, stated_uncertainty
from projcal.solver.steps.distortion_choice import covariance_of_choice
from projcal.solver.steps.estimation import Estimate
from projcal.solver.steps.helix import HELIX
from projcal.solver.steps.motion_checks import (
    NOTABLE_MOTION_PX,
    drift_covariance,
    held_out_rms_px,
    motion_sizes_px,
)
from projcal.solver.steps.refinement import Exploration
from projcal.solver.uncertainty.precision import (
    relative_voxel_variance,
)


def measured_parameters(values: Values, covariance: np.ndarray, pixel: float) -> dict[str, Parameter]:
    """All values as if they were measured, with lengths in the unit of `pixel`."""
    stds = Values(np.sqrt(np.abs(np.diag(covariance))))
    figures = {name: (values[unknown], stds[unknown]) for name, unknown in UNKNOWN_OF.items()}
    sdd = pixel / values["perspective"]
    figures["sdd"] = sdd, sdd * stds["perspective"] / values["perspective"]
    figures["sod"] = pixel * values["sod"], pixel * stds["sod"]
    return {
        name: Parameter(value=float(value) + 0.0, std=float(std), status="measured")
        for name, (value, std) in figures.items()
    }


def _parameters(estimate: Estimate, options: Options) -> dict[str, Parameter]:
    fit, sense = estimate.fit, float(np.sign(estimate.fit.values["angle_step"]))
    covariance = estimate.full_covariance + drift_covariance(fit) + covariance_of_choice(fit)
    parameters = measured_parameters(fit.values, covariance, options.detector.pixel_size[0])
    for name in (name for name, unknown in UNKNOWN_OF.items() if unknown in fit.held):
        # A given step has no sign.
        value = options.fix[name] if name in options.fix and name != "angle_step" else parameters[name].value
        parameters[name] = Parameter(value=value, status="given" if name in options.fix else "assumed")
    if "sod" in fit.held:
        value = options.sod or parameters["sdd"].value
        parameters["sod"] = Parameter(value=value, status="given" if options.sod else "assumed")
    if (timing := estimate.exploration.timing) and timing.measured and "angle_step" not in options.fix:
        steps = abs(fit.values["angle_step"]) * np.diff(timing.ticks)
        parameters["angle_step"] = replace(
            parameters["angle_step"], std=float(steps.std() / np.sqrt(len(steps)))
        )
    if options.angles_deg is not None:
        step = sense * float(np.median(np.diff(options.angles_deg)))
        parameters["angle_step"] = Parameter(value=step, status="given")
    return parameters


def _voxel_size(estimate: Estimate, parameters: dict[str, Parameter], pixel: float) -> Parameter:
    sod, sdd = parameters["sod"], parameters["sdd"]
    size = pixel * sod.value / sdd.value
    if sod.status == "assumed" or sod.status == sdd.status == "given":
        return Parameter(value=size, status=sod.status)
    std = size * relative_voxel_variance(estimate.fit.values, estimate.full_covariance) ** 0.5
    # A voxel size that rests on a given sod is no better than that sod, so it is not called measured.
    return Parameter(value=size, std=std if sod.status == "measured" else None, status=sod.status)


def _travel(estimate: Estimate, voxel: float) -> Parameter | None:
    fit, columns = estimate.fit, estimate.fit.state.columns
    if (helix := fit.state.extensions.get(HELIX)) is None:
        return None
    per_turn = helix.coefficients.item() * voxel * 360 / abs(fit.values["angle_step"])
    # Relative errors add up: those of the rise in voxels, of the voxel, and of the step.
    slopes = np.zeros(columns.common.stop)
    slopes[columns.extensions[HELIX]] = 1 / helix.coefficients
    slopes[VALUES.at("perspective", "sod", "angle_step")] = [1, 1, -1] / fit.values.take(
        "perspective", "sod", "angle_step"
    )
    variance = slopes @ common_covariance(fit, estimate.full_covariance) @ slopes
    return Parameter(value=per_turn, std=float(abs(per_turn) * np.sqrt(variance)), status="measured")


def _per_view(fit: Fit, voxel: float, sizes_px: dict[str, float]) -> dict[str, Any]:
    motion = fit.state.motion
    assert motion is not None
    return {
        "angle_error_deg": motion.angle_errors.tolist(),
        "stage_shift": (voxel * motion.path(*STAGE_SHIFT)).tolist(),
        "stage_lean_deg": motion.path(*LEAN).tolist(),
        "source_shift": (voxel * motion.path(*SOURCE_SHIFT)).tolist(),
        "motion_px": sizes_px,
        "rigid_rms_px": fit.without_motion().rms_px,
        "held_out_rms_px": held_out_rms_px(fit),
    }


def _annotated(
    table: pd.DataFrame, reasons: np.ndarray, offered: Sightings, fit: Fit, exploration: Exploration
) -> pd.DataFrame:
    seen, reasons = fit.sightings, reasons.copy()
    too_short = np.array([name in exploration.short for name in offered.ids])[offered.marker]
    reasons[offered.row[too_short]], reasons[offered.row[~too_short]] = SHORT, MISFIT
    if isinstance(tiles := fit.state.extensions.get(TILES), Tiles):
        reasons[offered.row[tiles.cut_through(offered)]] = ON_SEAM
    for slip in exploration.slips:
        reasons[slip.rows] = MOVED
    keys = seen.marker * len(seen.ticks) + seen.view
    reasons[seen.row] = STRAY
    if not np.diff(keys).all():
        reasons[seen.row[np.isin(keys, keys[fit.used])]] = DUPLICATE
    reasons[seen.row[fit.used]] = ""

    # Rows that were never offered to the fit get a fitted place too, if their marker has one.
    frame = pd.to_numeric(table["frame"]).to_numpy(float, na_value=np.nan)
    names = table["marker"].to_numpy()[[seen.row[track.start] for track in seen.tracks]]
    marker = pd.Index(names).get_indexer(table["marker"])
    rows = np.flatnonzero((marker >= 0) & np.isfinite(frame))
    fitted = np.full((2, len(table)), np.nan)
    fitted[:, rows] = fit.projector.pixels(frame[rows].astype(int), marker[rows])
    fitted[:, seen.row] = fit.centers + fit.shadow_shifts()
    return table.assign(used=reasons == "", reason=reasons, x_fit=fitted[0], y_fit=fitted[1])


def _in_users_frame(fit: Fit, voxel: float, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angles, matrices and markers. The fit counts angles from mid-scan, and lengths in voxels."""
    projector, step, given = fit.projector, fit.values["angle_step"], options.angles_deg
    angles = projector.angles_deg()
    ticks = fit.sightings.ticks
    nominal = step * ((ticks - ticks[0]).round(9) if given is None else given) + 0.0
    turn = angles[0] - nominal[0]
    matrices = turn_matrices(projector.matrices(), np.full(len(angles), -turn))
    # On a helical scan the object's frame is where the stage stands in the first view.
    first_place = projector.travel[:, 0]
    matrices[..., 3] -= matrices[..., :3] @ first_place
    matrices *= np.array([1, 1, 1, voxel]) / options.detector.pixel_size[0]
    markers = voxel * (fit.state.markers + first_place) @ rotation_about("z", turn).T
    return angles - turn if fit.state.motion else nominal, matrices, markers


def _judge_ties(result: Calibration, fit: Fit, options: Options) -> list[Finding]:
    if options.angles_deg is not None:
        return []
    return [*judge_continuity(result, fit)] or [*judge_gaps(result, fit, options.unused_views)]


def assemble(
    estimate: Estimate,
    table: pd.DataFrame,
    reasons: np.ndarray,
    offered: Sightings,
    options: Options,
    earlier: tuple[Finding, ...],
) -> Calibration:
    """The calibration, with the `earlier` findings and those of the checks on the result."""
    sizes_px = motion_sizes_px(estimate.fit) if estimate.fit.state.motion else None
    is_notable = sizes_px is not None and sizes_px["all"] > NOTABLE_MOTION_PX
    options = replace(options, per_view=is_notable) if options.per_view is None else options
    fit = estimate.fit if options.per_view else estimate.fit.without_motion()
    seen, state, detector = fit.sightings, fit.state, fit.sightings.detector
    parameters = _parameters(estimate, options)
    voxel = _voxel_size(estimate, parameters, detector.pixel_size[0])
    angles, matrices, markers = _in_users_frame(fit, voxel.value, options)
    motion_px = float(np.hypot(sizes_px["all"] if sizes_px else 0, estimate.unfitted_motion_px))
    uncertainty, blur = stated_uncertainty(estimate, fit, motion_px, options)
    has_map = options.distortion or state.distortions
    result = Calibration(
        unit=options.unit,
        detector=detector,
        parameters=parameters,
        angles_deg=angles,
        projection_matrices=matrices,
        markers=dict(zip(seen.ids, markers, strict=True)),
        rms_px=fit.rms_px,
        method=options.method,
        voxel_size=voxel,
        uncertainty=uncertainty,
        sightings={"used": int(np.count_nonzero(fit.used)), "total": len(table)},
        per_view=_per_view(fit, voxel.value, sizes_px) if state.motion and sizes_px else None,
        travel=_travel(estimate, voxel.value),
        distortion=as_distortion(state, detector, seen.pixels[:, fit.used]) if has_map else None,
        tracks=_annotated(table, reasons, offered, fit, estimate.exploration),
    )
    steady = measured_parameters(state.values, estimate.covariance, options.detector.pixel_size[0])
    findings = ranked(
        earlier,
        judge_motion(estimate.fit, sizes_px, options),
        judge_distortion(fit),
        judge_statements(result, fit, options),
        _judge_ties(result, estimate.fit, options),
        judge_symmetry(fit) if parameters["angle_step"].status == "measured" else (),
        judge_jumps(estimate.fit) if estimate.exploration.timing else (),
        judge_parameters(result, steady, blur),
    )
    findings = causes_first(findings, parameters["tilt"].value)
    # The unit comes first among the warnings, since it changes what the others' figures mean.
    return replace(result, findings=ranked(judge_unit(result), findings))
