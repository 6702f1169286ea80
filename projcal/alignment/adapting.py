"""The sample checks the calibration: a calibration and a scan become the calibration of that scan.

Only what the sample proves is changed, and the findings say what that was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from projcal.alignment.angles import about_angles
from projcal.alignment.blank_views import find_blank_views, name_blank_views
from projcal.alignment.consistency import Mapper
from projcal.alignment.knowledge import Knowledge, knowledge_after
from projcal.alignment.measuring import comparing, pictures_for
from projcal.alignment.next_scan.choices import Choices
from projcal.alignment.next_scan.geometry import (
    on_own_path,
    on_path,
    on_readout,
    on_stated_path,
    with_motion,
    without_motion,
)
from projcal.alignment.next_scan.sample import as_the_scan_states, is_calibration_scan, with_angles
from projcal.alignment.outcome import as_result, what_was_found
from projcal.alignment.pictures import Pictures
from projcal.alignment.repeating import try_motion
from projcal.alignment.rough import NothingAgreesError
from projcal.alignment.verdict import PROVEN_SIGMAS, judge_check, shows_nothing, unchecked
from projcal.errors import InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.paths import LEANED
from projcal.exporters.sample_exposure import WEIGHTED
from projcal.exposure import Exposure
from projcal.files.own_files import RECTIFIED
from projcal.findings import concerns, doubt, note
from projcal.geometry.parameters import SHIFTS
from projcal.result import Calibration, Uncertainty
from projcal.result.derived import with_findings, without_paths
from projcal.result.field_errors import in_quadrature
from projcal.scan.identity import identity
from projcal.scan.reader import Reader


def adapt(
    calibration: Calibration,
    reader: Reader,
    choices: Choices,
    exposure: Callable[[], Exposure] | None,
    *,
    must_measure: bool = False,
) -> Calibration:
    """The calibration of the scan that `reader` reads. With no way to its `exposure`, no picture is compared.

    Where the pictures cannot be compared, a warning says so, or with `must_measure` a refusal.
    """
    scan = reader.scan
    is_own_scan = is_calibration_scan(calibration, scan)
    is_as_before = is_own_scan and not (choices.other_angles or must_measure) and choices.travel is None
    choices, findings = as_the_scan_states(calibration, scan, choices, is_own_scan=is_own_scan)
    start = with_findings(on_readout(calibration, choices, is_own_scan=is_as_before), findings)
    if is_as_before:
        return on_own_path(start, choices)
    earlier = without_paths(start).provenance
    lasting = {key: earlier[key] for key in (RECTIFIED, WEIGHTED, LEANED) if key in earlier}
    start = replace(start, provenance=lasting | identity(scan), evidence=None)
    if exposure:
        blank = find_blank_views(reader, exposed := exposure())
        start = with_findings(start, name_blank_views(blank))
        try:
            _refuse_other_paths(start, choices)
            knowledge = knowledge_after(start, scan, choices, shown := np.setdiff1d(scan.views, blank))
            pictures = pictures_for(knowledge, reader, exposed, shown)
            with comparing(reader) as each:
                result = _checked(knowledge, pictures, choices, each)
        except (InputError, NothingAgreesError) as error:
            if must_measure:
                raise
            start = with_findings(start, [unchecked(error)])
        else:
            return with_findings(result, reader.findings)
    choices, findings = with_angles(calibration, scan, choices)
    return with_findings(on_stated_path(start, choices), findings)


def _refuse_other_paths(start: Calibration, choices: Choices) -> None:
    """The conditions compare rays that a source on one circle measures twice."""
    scan, remedy = Acquisition.of(start), "Export that calibration as it is, with --for."
    if choices.travel or (scan.helix and choices.travel is None):
        raise InputError(
            f"The views of a helical scan cannot be compared with each other. {remedy} If this scan is "
            "circular, calibrate with a circular scan of the markers."
        )
    if scan.lean_deg:
        raise InputError(
            f"The axis leans by {abs(scan.lean_deg):.0f}°, so no ray is measured twice, and there is nothing "
            f"to compare. {remedy}"
        )


def _checked(knowledge: Knowledge, pictures: Pictures, choices: Choices, each: Mapper) -> Calibration:
    start = knowledge.start
    assert start is not None
    found, angles_deg, matrices, is_settled = try_motion(knowledge, pictures, choices, each)
    if shows_nothing(found):
        raise NothingAgreesError("The sample has too little detail to show the axis. Calibrate with markers.")
    measured = as_result(knowledge, found.balance, found.angles.stepping, found.motion.px)
    result = on_path(start, angles_deg, 0)
    if matrices is not None:
        said = "The sample shows the same motion as the calibration scan, so each view is corrected for it."
        result = replace(result, projection_matrices=matrices)
        result = with_findings(result, [note("per-view-included", said)])
    elif choices.per_view:
        result = with_motion(result, start, choices)
    result = _with_proven_drift(result, measured)
    if not is_settled:
        result = without_motion(result, start)
    elif matrices is None and choices.per_view is None and Acquisition.of(start).moving is not None:
        said = (
            "The sample lacks the motion of the calibration scan, so its per-view corrections are left out."
        )
        result = with_findings(result, [note("per-view-left-out", said)])
    verdict = list(judge_check(knowledge, found, measured, result))
    if concerns(verdict) and any(own.code == "binning-assumed" for own in start.findings):
        said = (
            "The frames were taken to be binned, by their size alone, and their views do not bear that out."
        )
        verdict.insert(
            0, doubt("binning-assumed", f"{said} Give --crop if they are cropped, or else --binning.")
        )
    provenance = start.provenance | what_was_found(knowledge, found.balance, found.angles.stepping, result)
    return with_findings(
        replace(result, provenance=provenance), [*about_angles(found.angles, verdict), *verdict]
    )


def _with_proven_drift(result: Calibration, measured: Calibration) -> Calibration:
    """A drift of the source or the stage moves the whole picture."""
    assert measured.uncertainty is not None
    step = replace(measured.parameters["angle_step"], value=result.parameters["angle_step"].value)
    parameters, moves, unproven = dict(result.parameters), np.eye(3), 0.0
    for axis, name in enumerate(SHIFTS):
        before, now = result.parameters[name], measured.parameters[name]
        change = now.value - before.value
        if now.std is None:
            parameters[name] = replace(now, value=before.value)
        elif abs(change) > PROVEN_SIGMAS * now.std:
            parameters[name], moves[axis, 2] = now, -change
        else:
            parameters[name] = replace(now, value=before.value, std=float(np.hypot(now.std, change)))
            # A shift along the axis only moves the volume.
            unproven += abs(change) * (axis == (abs(result.geometry.rotation) > 45))
    return replace(
        result,
        parameters=parameters | {"angle_step": step},
        projection_matrices=moves @ result.projection_matrices,
        uncertainty=in_quadrature(
            measured.uncertainty, Uncertainty(blur_voxels=unproven, displacement_voxels=0)
        ),
        method=measured.method,
        rms_px=0.0,
    )
