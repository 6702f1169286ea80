"""Read the next scan's size and angles from its folder, and refuse one that cannot belong."""

from __future__ import annotations

from dataclasses import replace

from projcal.alignment.next_scan.choices import Binning, Choices, binning_near
from projcal.alignment.next_scan.geometry import readout_size
from projcal.alignment.next_scan.inherited import has_repaired_angles
from projcal.alignment.next_scan.last_view import Ending, ending_for, ending_of
from projcal.errors import ExportError
from projcal.findings import Finding, concerns, note, warning
from projcal.geometry.angles import sense_of
from projcal.result import Calibration
from projcal.scan import Scan
from projcal.scan.identity import is_scan_of

# Two files of one scanner state the same distance to better than this, unless an axis has moved.
SAME_DISTANCE = 0.001
# A scanner's stated distance can be this far from the calibrated one with nothing moved.
NOMINAL_DISTANCE = 0.05

_CALIBRATE_AGAIN = "calibrate with the scanner set up as it was for this scan."


def as_the_scan_states(
    calibration: Calibration, scan: Scan, choices: Choices, *, is_own_scan: bool
) -> tuple[Choices, list[Finding]]:
    """`choices` with the binning and the sense that the files of `scan` give. What the user says wins."""
    findings = concerns(scan.findings)
    if choices.views not in (None, len(scan)):
        raise ExportError(f"The scan has {len(scan)} views, not {choices.views}. Leave out --views.")
    if _distances_confirmed(calibration, scan):
        said = f"{scan.nominal.file} states the same distances as for the calibration scan."
        findings.append(note("distances-confirmed", said))
    elif not is_own_scan:
        said = (
            "No scanner's files show that both scans have the same distances. The geometry holds only if "
            "source, rotation axis and detector have not moved since the calibration."
        )
        findings.append(note("distances-unconfirmed", said))
    binning, about_binning = _binning(calibration, scan, choices)
    choices = replace(choices, views=None, binning=binning, after_repairs=has_repaired_angles(calibration))
    if choices.angles is not None:  # the scan has matched the list to its views, missing ones included
        choices = replace(choices, angles=scan.angles_deg)
    elif scan.angles_deg is not None and (before := calibration.provenance.get("listed_sense")):
        is_reversed = choices.reverse or sense_of(scan.angles_deg) != before
        choices = replace(choices, reverse=is_reversed, knows_sense=True)
    return choices, findings + about_binning


def is_calibration_scan(calibration: Calibration, scan: Scan) -> bool:
    return len(scan) == len(calibration.angles_deg) and is_scan_of(calibration.provenance, scan)


def _distances_confirmed(calibration: Calibration, scan: Scan) -> bool:
    """Whether both scans' files state the same distances. Refuses where they show another set-up."""
    before, now = calibration.provenance.get("nominal") or {}, scan.nominal
    if now.scanner and before.get("scanner") and now.scanner != before["scanner"]:
        raise ExportError(
            f"{now.file} is from {now.scanner}, but the calibration scan from {before['scanner']}. "
            "Give the calibration of that scanner."
        )
    if None not in (now.mirrored, before.get("mirrored")) and now.mirrored != before["mirrored"]:
        raise ExportError(
            f"{now.file} states another detector flip than the calibration scan's, so {_CALIBRATE_AGAIN}"
        )
    confirmed = []
    for name in ("sod", "sdd"):
        stated, parameter = getattr(now, name), calibration.parameters[name]
        if stated is None:
            continue
        if before.get(name):
            expected, margin, origin = (
                before[name],
                SAME_DISTANCE * before[name],
                "the calibration scan's file",
            )
            confirmed.append(name)
        elif calibration.unit == "mm" and parameter.status != "assumed":
            expected, origin = parameter.value, "the calibration"
            margin = NOMINAL_DISTANCE * expected + 3 * (parameter.std or 0)
        else:
            continue
        if abs(stated - expected) > margin:
            raise ExportError(
                f"{now.file} gives an {name} of {stated:g} mm, but {origin} {expected:g} mm: the "
                f"scanner has moved, so {_CALIBRATE_AGAIN}"
            )
    return len(confirmed) == 2


def _stated_binning(calibration: Calibration, scan: Scan) -> Binning | None:
    before = (calibration.provenance.get("nominal") or {}).get("pixel_size")
    before = before or (calibration.detector.pixel_size if calibration.unit == "mm" else None)
    now = scan.nominal.pixel_size
    if before is None or now is None:
        return None
    across, down = (binning_near(new / old) for new, old in zip(now, before, strict=True))
    if across is None or down is None:
        raise ExportError(
            f"{scan.nominal.file} gives pixels of {now[0]:g} x {now[1]:g} mm, which is no binning of the "
            f"calibration's {before[0]:g} x {before[1]:g} mm. Give the calibration of that detector."
        )
    return across, down


def _binning(calibration: Calibration, scan: Scan, choices: Choices) -> tuple[Binning, list[Finding]]:
    findings = []
    detector, size = calibration.detector, scan.shape[::-1]
    whole = choices.crop[2:] if choices.crop else (detector.columns, detector.rows)
    stated = _stated_binning(calibration, scan)
    # The flag wins, since a scan may have been binned after the scanner wrote its file.
    binning = choices.binning or stated
    if binning is None:
        ratio = whole[0] / size[0]
        factor = float(int(ratio)) if ratio >= 1 else 1 / round(1 / ratio)
        binning = (1, 1)
        if factor != 1 and readout_size(detector, (factor, factor), choices.crop) == size:
            binning = factor, factor
            doubt = (
                ""
                if choices.crop or factor < 1
                else f" If they were cropped instead, give {_crop_advice(whole, size)}."
            )
            findings.append(
                warning(
                    "binning-assumed",
                    f"By their size alone, the frames are taken to be binned by {factor:g} "
                    f"(--binning {factor:g} confirms it).{doubt}",
                )
            )
    expected = readout_size(detector, binning, choices.crop)
    if expected == size:
        return binning, findings
    cause = f"The scan's frames are {size[0]} x {size[1]} pixels, but the calibration"
    cause += f"{' with this crop' if choices.crop else ''}"
    cause += f"{f' binned by {binning[0]:g} x {binning[1]:g}' if binning != (1, 1) else ''}"
    cause += f" has {expected[0]} x {expected[1]}."
    if choices.crop:
        raise ExportError(f"{cause} Give --crop in the calibration's pixels, before any binning.")
    if size[0] > expected[0] or size[1] > expected[1]:
        raise ExportError(f"{cause} Give --binning if that is the cause. Otherwise, {_CALIBRATE_AGAIN}")
    covered = round(size[0] * binning[0]), round(size[1] * binning[1])
    raise ExportError(
        f"{cause} Nothing says where they were cut out. Give {_crop_advice(whole, covered)}, and --binning "
        "if they are binned too. If this is another detector, it needs its own calibration."
    )


def _crop_advice(whole: tuple[int, ...], part: tuple[int, ...]) -> str:
    left, top = ((outer - inner) // 2 for outer, inner in zip(whole, part, strict=True))
    return f"--crop LEFT,TOP,COLUMNS,ROWS (for the middle: --crop {left},{top},{part[0]},{part[1]})"


def with_angles(calibration: Calibration, scan: Scan, choices: Choices) -> tuple[Choices, list[Finding]]:
    """`choices` with the angles of a `scan` whose pictures cannot show them, and where those come from."""
    views, nominal = len(scan), scan.nominal
    if choices.angles is not None or choices.angle_step is not None:
        return replace(choices, views=views), []
    if scan.angles_deg is not None:
        return replace(choices, angles=scan.angles_deg), [
            note("angles", f"The angles are from {scan.angles_source}.")
        ]
    if nominal.angle_step is None:
        choices, assumption = _with_guessed_angles(calibration, scan, choices)
        return choices, [warning("angles-assumed", f"The scan states no angles. {assumption}")]
    before = (calibration.provenance.get("nominal") or {}).get("angle_step")
    if _may_share_angles(calibration, scan, choices) and nominal.angle_step == before:
        return choices, [note("angles", f"{nominal.file} states the calibration scan's angles.")]
    said = note("angles", f"The step of {nominal.angle_step:g}° is from {nominal.file}.")
    return replace(choices, views=views, angle_step=nominal.angle_step), [said]


def _may_share_angles(calibration: Calibration, scan: Scan, choices: Choices) -> bool:
    return len(scan) == len(calibration.angles_deg) and not choices.after_repairs


def _with_guessed_angles(calibration: Calibration, scan: Scan, choices: Choices) -> tuple[Choices, str]:
    is_helical = bool(calibration.travel if choices.travel is None else choices.travel)
    # The last picture of a helical scan shows another part of the sample, whatever its angle.
    views, ending = len(scan), Ending.UNCLEAR if is_helical else ending_of(scan)
    closed_step, otherwise = 360 / (views - 1), "If not, give --angle-step or --angles."
    is_same_kind = is_helical == bool(calibration.travel)
    endings = Ending.UNCLEAR, ending_for(calibration.angles_deg)
    if is_same_kind and _may_share_angles(calibration, scan, choices) and ending in endings:
        like = f"It has {views} views like the calibration scan, and is taken to have the same angles."
        return choices, f"{like} {otherwise}"
    if is_helical:
        raise ExportError(
            "The scan states no angles, and the pictures of a helical scan do not show how many turns it "
            "makes. Give --angle-step or --angles, or --travel 0 if this scan is circular."
        )
    if ending is Ending.APART:
        raise ExportError(
            "The scan states no angles, and its last view does not lead back to its first, so it is not one "
            f"even turn. Give --angle-step or --angles (a full turn would be --angle-step {360 / views:.9g})."
        )
    if ending is Ending.REPEATS:
        return replace(choices, views=views, angle_step=closed_step), (
            f"Its last view repeats its first, so it is taken to be one turn in steps of "
            f"{closed_step:.6g}°. {otherwise}"
        )
    return replace(choices, views=views, angle_step=360 / views), (
        f"It is taken to be one turn in steps of {360 / views:.6g}° that stops a step short of 360°. If the "
        f"last view repeats the first, give --angle-step {closed_step:.9g}; for anything else, --angle-step "
        "or --angles."
    )
