"""From a calibration to that of another scan: other angles, binning and crop, as they are stated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.alignment.next_scan.choices import Binning, Choices, Crop
from projcal.alignment.next_scan.inherited import has_repaired_angles, inherited, repeated_motion
from projcal.alignment.undistorting import for_readout
from projcal.errors import ExportError, InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.helix import Helix
from projcal.findings import Finding, concern, note, warning
from projcal.geometry import Detector, project
from projcal.geometry.angles import in_order, sense_of
from projcal.geometry.parameters import SHIFTS
from projcal.result import Calibration, Parameter, Uncertainty
from projcal.result.derived import nominal_angles, with_findings, without_paths
from projcal.result.field_errors import field_points, in_quadrature
from projcal.scan.limits import MAX_VIEWS

NOTABLE_MOTION_PX, HARMFUL_MOTION_PX = 0.05, 2.0  # left uncorrected: a warning, and a doubt


def next_scan(calibration: Calibration, choices: Choices) -> Calibration:
    """The calibration of the scan that `choices` describe. By default that is its own."""
    is_own_scan = not choices.other_angles and choices.travel is None
    choices = replace(choices, after_repairs=has_repaired_angles(calibration))
    start = on_readout(calibration, choices, is_own_scan=is_own_scan)
    if not is_own_scan:
        return on_stated_path(start, choices)
    said = "The angles are the calibration scan's own, with its uneven steps, and fit no other scan."
    repaired = warning("repaired-angles", f"{said} For another, give --for, --views or --angle-step.")
    return with_findings(on_own_path(start, choices), [repaired] * choices.after_repairs)


def on_own_path(start: Calibration, choices: Choices) -> Calibration:
    if choices.per_view is False and Acquisition.of(start).moving is not None:
        return without_motion(on_path(start, nominal_angles(start), None), start)
    _refuse_missing_corrections(start, choices)
    said = "Per-view corrections are included. They are those of this scan."
    return with_findings(start, [note("per-view-included", said)] * (motion_px(start) > 0))


def on_stated_path(start: Calibration, choices: Choices) -> Calibration:
    """With the angles and the travel of `choices`. No picture bears them out."""
    angles, findings = _chosen_angles(start, choices)
    if choices.reverse:
        said = "The stage turns the other way than in the calibration scan, as --reverse says."
    else:
        said = "The stage is taken to turn the same way as in the calibration scan. If not, give --reverse."
    findings.append(note("sense", said))
    if choices.travel is None and Helix.of(start):
        assert start.travel is not None
        said = (
            f"The scan is taken to be helical like the calibration scan: the object rises by "
            f"{start.travel.value:.6g} {start.unit} with each turn. If not, give --travel "
            "(0 for a circular scan)."
        )
        findings.append(warning("travel-assumed", said))
    rigid = with_findings(on_path(start, angles, choices.travel), findings)
    return with_motion(rigid, start, choices) if choices.per_view else without_motion(rigid, start)


def on_path(start: Calibration, angles_deg: np.ndarray, travel: float | None) -> Calibration:
    """The rigid scanner at these angles, with the calibration's travel per turn unless another is given."""
    own = start.travel if travel is None else Parameter(value=travel, status="given")
    own = own if own and own.value else None
    if own and in_order(angles_deg):
        angles_deg = np.unwrap(angles_deg, period=360)  # a list that starts again at 0° goes on rising
    step = sense_of(angles_deg) * float(np.median(np.abs(np.diff(angles_deg))))
    helix = (
        Helix(travel=own.value, sense=sense_of(angles_deg), start_deg=float(angles_deg[0])) if own else None
    )
    scan = replace(Acquisition.of(start), angles_deg=angles_deg + 0.0, moving=None, helix=helix)
    return replace(
        start,
        parameters=start.parameters | {"angle_step": Parameter(value=step, status="given")},
        angles_deg=scan.angles_deg,
        projection_matrices=scan.matrices,
        travel=own,
        per_view=None,
        markers={},
        tracks=None,
        sightings=None,
    )


def motion_px(calibration: Calibration) -> float:
    """How far the per-view corrections move the points of the picture (root mean square)."""
    scan = Acquisition.of(calibration)
    if scan.moving is None:
        return 0.0
    half_height, radius = calibration.geometry.voxel_size * np.array(scan.shape) / 2
    points = field_points(radius, -half_height, half_height)
    rigid = replace(scan, moving=None, angles_deg=nominal_angles(calibration))
    moves = project(scan.matrices, points) - project(rigid.matrices, points)
    return float(np.sqrt(np.mean(np.sum(moves**2, axis=-1))))


def with_motion(rigid: Calibration, start: Calibration, choices: Choices) -> Calibration:
    """`rigid` with the per-view corrections of `start`, on the user's word."""
    _refuse_missing_corrections(start, choices)
    if choices.travel is not None or (matrices := repeated_motion(start, rigid.angles_deg)) is None:
        raise ExportError(
            "The calibration's per-view corrections do not reach all angles of this scan, or belong to "
            "another travel. Leave out --per-view."
        )
    said = "The calibration's per-view corrections are included, as --per-view says."
    return with_findings(replace(rigid, projection_matrices=matrices), [note("per-view-included", said)])


def without_motion(rigid: Calibration, start: Calibration) -> Calibration:
    """`rigid` with the cost of a motion like that of `start`, which nothing has ruled out."""
    if (size := motion_px(start)) < NOTABLE_MOTION_PX:
        return rigid
    message = (
        f"The scanner moved by {size:.2g} px in the calibration scan, and nothing shows whether it does the "
        "same in this one. The per-view corrections are left out. If it repeats itself, as a gantry that "
        "sags does, give --per-view."
    )
    cost = Uncertainty(blur_voxels=size, displacement_voxels=0)
    return with_findings(
        replace(rigid, uncertainty=rigid.uncertainty and in_quadrature(rigid.uncertainty, cost)),
        [concern("per-view-left-out", message, harmful=size > HARMFUL_MOTION_PX)],
    )


def _refuse_missing_corrections(start: Calibration, choices: Choices) -> None:
    if choices.per_view and Acquisition.of(start).moving is None:
        raise ExportError("This calibration has no per-view corrections. Leave out --per-view.")


def _chosen_angles(calibration: Calibration, choices: Choices) -> tuple[np.ndarray, list[Finding]]:
    """Signed, and with what was assumed for them."""
    if not choices.after_repairs:
        calibrated = nominal_angles(calibration)
        return _angles(calibrated, choices) if choices.other_angles else (calibrated, [])
    if not replace(choices, reverse=False).other_angles:
        raise ExportError(
            "The calibration scan's steps were uneven, so its angles fit no other scan. Give --views, "
            "--angle-step or --angles too."
        )
    # A stage that came back has stepped both ways, so only its usual step tells the sense.
    return _angles(calibration.parameters["angle_step"].value * np.arange(2), choices)


def _angles(calibrated: np.ndarray, choices: Choices) -> tuple[np.ndarray, list[Finding]]:
    findings = []
    sense = sense_of(calibrated) * (-1 if choices.reverse else 1)
    views, step, listed = choices.views, choices.angle_step, choices.angles
    if listed is not None:
        if views not in (None, len(listed)):
            raise InputError(f"There are {len(listed)} angles for {views} views. Give one angle per view.")
        if (sense_of(listed) < 0 or not in_order(listed)) and not (choices.reverse or choices.knows_sense):
            findings.append(
                warning(
                    "sense-assumed",
                    "The listed angles do not simply rise, so their sign says nothing: the stage is taken to "
                    "turn as in the calibration scan. If it turned the other way, give --reverse.",
                )
            )
        angles = listed * sense * sense_of(listed)
    elif step is None and views is None:
        angles = -calibrated
    else:
        if views is None:
            assert step is not None
            views = round(min(360 / step, MAX_VIEWS + 1))
            if not 2 <= views <= MAX_VIEWS:
                raise InputError(
                    f"A step of {step:g}° makes a turn of too few or too many views. Give --views."
                )
            findings.append(
                note(
                    "one-turn", f"{views} views are taken to make one turn. For another number give --views."
                )
            )
        if step is None:
            step = 360 / views
            findings.append(
                note(
                    "one-turn",
                    f"The {views} views are taken to make one turn and to stop a step short of 360°. "
                    f"If the last repeats the first, give --angle-step {360 / (views - 1):.9g}.",
                )
            )
        angles = sense * step * np.arange(views)
    return angles + 0.0, findings


def readout_size(detector: Detector, binning: Binning, crop: Crop | None) -> tuple[int, int]:
    """Columns and rows after cropping and binning. Pixels that fill no bin are dropped at the end."""
    columns, rows = crop[2:] if crop else (detector.columns, detector.rows)
    # The margin keeps 3 / (1/3) from rounding down.
    return int(columns / binning[0] + 1e-9), int(rows / binning[1] + 1e-9)


def on_readout(calibration: Calibration, choices: Choices, *, is_own_scan: bool) -> Calibration:
    """On the pixels that `choices` describe, with the findings that such a scan inherits."""
    old, binning, crop = calibration.detector, choices.binning or (1, 1), choices.crop
    findings = inherited(without_paths(calibration), is_own_scan=is_own_scan)
    if binning == (1, 1) and crop is None:
        return replace(calibration, findings=tuple(findings))
    left, top, width, height = crop or (0, 0, old.columns, old.rows)
    if left + width > old.columns or top + height > old.rows:
        raise ExportError(
            f"The crop reaches to column {left + width} and row {top + height}, beyond the calibrated "
            f"detector of {old.columns} x {old.rows}. Give the crop in the calibration's pixels."
        )
    columns, rows = readout_size(old, binning, crop)
    if min(columns, rows) < 2:
        raise ExportError(f"Crop and binning leave {columns} x {rows} pixels. Crop or bin less.")
    steps = []
    if crop:
        steps.append(f"cropped to {width} x {height} from column {left} and row {top}")
    if binning != (1, 1):
        steps.append(f"binned by {binning[0]:g} x {binning[1]:g}")
    findings.append(note("readout", f"The calibrated detector is {', then '.join(steps)}."))
    if not np.allclose([columns * binning[0], rows * binning[1]], [width, height], rtol=1e-9):
        findings.append(
            warning(
                "binning-remainder",
                "The binning does not divide the detector: the spare pixels are taken to be dropped at the "
                "right and the bottom. If they are dropped elsewhere, say so with --crop.",
            )
        )
    scan = Acquisition.of(calibration).with_readout((left, top), (columns, rows), binning)
    shifts = scan.detector.center - project(scan.rigid, np.zeros((1, 3)))[0]
    parameters, distortion, voxel = (
        dict(calibration.parameters),
        calibration.distortion,
        calibration.voxel_size,
    )
    for name, shift, factor in zip(SHIFTS, shifts.tolist(), binning, strict=True):
        std = parameters[name].std
        parameters[name] = replace(parameters[name], value=shift, std=std and std / factor)
    stated = calibration.uncertainty
    return replace(
        calibration,
        detector=scan.detector,
        parameters=parameters,
        projection_matrices=scan.matrices,
        distortion=distortion
        and for_readout(distortion, scan.detector, np.array([left, top]), np.array(binning)),
        voxel_size=voxel
        and replace(voxel, value=voxel.value * binning[0], std=voxel.std and voxel.std * binning[0]),
        uncertainty=stated
        and Uncertainty(**{name: size / binning[0] for name, size in vars(stated).items()}),
        findings=tuple(findings),
    )
