"""From the calibration to the scan that will be reconstructed: other angles, binning and crop."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.errors import ExportError, InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.helix import Helix
from projcal.exporters.next_scan.choices import Binning, Choices, Crop
from projcal.exporters.next_scan.mishaps import about_repaired_angles, has_repaired_angles
from projcal.exporters.pixel_shifts import PixelShifts
from projcal.exporters.volume_grid import FieldOfView
from projcal.findings import Finding, concerns, note, warning
from projcal.geometry import Detector
from projcal.geometry.projection import turn_matrices
from projcal.result import Calibration
from projcal.scan.limits import MAX_VIEWS

# A list is in order if this share of its steps goes one way; the rest are wraps at 360°.
ORDERED_SHARE = 0.8


def next_scan(
    calibration: Calibration, choices: Choices, *, same_scan: bool
) -> tuple[Acquisition, list[Finding]]:
    """The geometry of the scan that `choices` describe, and what was assumed for it.

    `same_scan` says whether it is the calibration scan itself, for which per-view corrections hold.
    """
    scan = calibrated_scan(calibration)
    angles, findings = _next_angles(calibration, choices)
    is_own_run = same_scan and not choices.other_angles and choices.travel is None
    if choices.reverse:
        findings.append(
            note("sense", "The stage turns the other way than in the calibration scan, as --reverse says.")
        )
    elif choices.other_angles or not same_scan:
        findings.append(
            note(
                "sense",
                "The stage is taken to turn the same way as in the calibration scan. If not, give --reverse.",
            )
        )
    if choices.per_view and (scan.moving is None or choices.other_angles or choices.travel is not None):
        raise ExportError(
            "--per-view needs a calibration made with --per-view, and a scan with the very same angles and "
            "travel. Leave out --per-view, or the options that change those."
        )
    if scan.moving is not None:
        if choices.per_view or is_own_run:
            findings.append(
                note(
                    "per-view-included",
                    "Per-view corrections are included. They are those of the calibration scan, and suit "
                    "another scan only as far as the stage repeats itself.",
                )
            )
        else:
            rigid = replace(scan, moving=None)
            size = cost_px(scan, rigid.matrices, FieldOfView.of(scan).radius)
            findings.append(
                warning(
                    "per-view-left-out",
                    f"The per-view corrections (up to {size:g} px) belong to the calibration scan and are "
                    "left out; the rigid geometry is kept. If the angles are the same and the stage repeats "
                    "itself, give --per-view.",
                )
            )
            scan = rigid
    if not is_own_run:
        scan, about_travel = _on_next_path(scan, angles, choices, calibration.unit)
        findings += about_travel
    if choices.binning in (None, (1, 1)) and choices.crop is None:
        return scan, findings
    scan, about_readout = _with_readout(scan, choices.binning or (1, 1), choices.crop)
    return scan, findings + about_readout


def calibrated_scan(calibration: Calibration) -> Acquisition:
    """The calibration scan. Whether it moves is read from its matrices."""
    matrices, angles = calibration.projection_matrices, calibration.angles_deg
    distortion = calibration.distortion
    scan = Acquisition(
        detector=calibration.detector,
        angles_deg=angles,
        rigid=turn_matrices(matrices[0], -angles[0])[0],
        helix=Helix.of(calibration),
        shifts=PixelShifts(distortion.to_map()) if distortion and distortion.moves_pixels else None,
    )
    if cost_px(scan, matrices, FieldOfView.of(scan).radius) == 0:
        return scan
    return replace(scan, rigid=calibration.geometry.matrices(0)[0], moving=matrices)


def findings_of(calibration: Calibration) -> list[Finding]:
    """What every export of this calibration says first: all its doubts and warnings, and its unit."""
    findings = [
        replace(finding, message=f"From the calibration: {finding.message}")
        for finding in concerns(calibration.findings)
    ]
    if calibration.doubtful:
        message = "The calibration is DOUBTFUL, and so is everything made from it."
        findings.insert(0, Finding(code="doubtful-calibration", severity="doubt", message=message))
    if calibration.unit == "pixel":
        findings.append(
            note(
                "not-to-scale",
                "Lengths are in the calibration's detector pixels, also where the target calls them mm: "
                "no pixel size was known. Calibrate with --pixel-size and --sod for true lengths.",
            )
        )
    elif calibration.parameters["sod"].status == "assumed":
        findings.append(
            note(
                "not-to-scale",
                "The volume will be sharp but not to scale, since sod was assumed. "
                "Calibrate with --sod or --distance for true lengths.",
            )
        )
    return findings


def _next_angles(calibration: Calibration, choices: Choices) -> tuple[np.ndarray, list[Finding]]:
    calibrated = calibration.angles_deg
    if not has_repaired_angles(calibration):
        return _angles(calibrated, choices) if choices.other_angles else (calibrated, [])
    if not choices.other_angles:
        return calibrated, [about_repaired_angles()]
    if not replace(choices, reverse=False).other_angles:
        raise ExportError(
            "The calibration scan's steps were uneven, so its angles fit no other scan. With --reverse, give "
            "--views, --angle-step or --angles too."
        )
    # A stage that came back has stepped both ways, so only its usual step tells the sense.
    return _angles(calibration.parameters["angle_step"].value * np.arange(2), choices)


def _on_next_path(
    calibrated: Acquisition, angles: np.ndarray, choices: Choices, unit: str
) -> tuple[Acquisition, list[Finding]]:
    """With these angles, and with the calibration's travel per turn unless `choices` have their own."""
    travel, findings = choices.travel, []
    if travel is None and calibrated.helix:
        travel = calibrated.helix.travel
        said = (
            f"The scan is taken to be helical like the calibration scan: the object rises by "
            f"{travel:.6g} {unit} with each turn. If not, give --travel (0 for a circular scan)."
        )
        findings.append(warning("travel-assumed", said))
    if not travel:
        return replace(calibrated, angles_deg=angles, helix=None), findings
    if choices.angles is not None and _in_order(angles):
        angles = np.unwrap(angles, period=360)  # a list that starts again at 0° goes on rising
    helix = Helix(travel=travel, sense=_sense(angles), start_deg=float(angles[0]))
    return replace(calibrated, angles_deg=angles, helix=helix), findings


def _angles(calibrated: np.ndarray, choices: Choices) -> tuple[np.ndarray, list[Finding]]:
    findings = []
    sense = _sense(calibrated) * (-1 if choices.reverse else 1)
    views, step, listed = choices.views, choices.angle_step, choices.angles
    if listed is not None:
        if views not in (None, len(listed)):
            raise InputError(f"There are {len(listed)} angles for {views} views. Give one angle per view.")
        if (_sense(listed) < 0 or not _in_order(listed)) and not choices.reverse:
            findings.append(
                warning(
                    "sense-assumed",
                    "The listed angles do not simply rise, so their sign says nothing: the stage is taken to "
                    "turn as in the calibration scan. If it turned the other way, give --reverse.",
                )
            )
        angles = listed * sense * _sense(listed)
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


def _in_order(angles: np.ndarray) -> bool:
    steps = np.diff(angles)
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= ORDERED_SHARE)


def _sense(angles: np.ndarray) -> int:
    """Which way the angles count. Golden-angle lists step both ways, but keep to one sign."""
    one_sign = angles.min() >= 0 or angles.max() <= 0
    evidence = angles if one_sign and not _in_order(angles) else np.diff(angles)
    return -1 if np.sign(evidence).sum() < 0 else 1


def readout_size(detector: Detector, binning: Binning, crop: Crop | None) -> tuple[int, int]:
    """Columns and rows after cropping and binning. Pixels that fill no bin are dropped at the end."""
    columns, rows = crop[2:] if crop else (detector.columns, detector.rows)
    # The margin keeps 3 / (1/3) from rounding down.
    return int(columns / binning[0] + 1e-9), int(rows / binning[1] + 1e-9)


def _with_readout(
    scan: Acquisition, binning: Binning, crop: Crop | None
) -> tuple[Acquisition, list[Finding]]:
    old, findings = scan.detector, []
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
    return scan.with_readout((left, top), (columns, rows), binning), findings
