"""What is known beforehand: from options, an earlier calibration or the scanner's file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from projcal.alignment.model import Scanner
from projcal.alignment.undistorting import for_readout
from projcal.arguments import as_floats, check_positive, check_switch, is_number
from projcal.errors import InputError, ProjcalError
from projcal.exporters.exporting import as_calibration
from projcal.exporters.next_scan.choices import Choices
from projcal.exporters.next_scan.geometry import calibrated_scan, findings_of
from projcal.exporters.next_scan.last_view import Ending, ending_of
from projcal.exporters.next_scan.mishaps import has_repaired_angles, lasting
from projcal.exporters.next_scan.sample import sample_scan
from projcal.findings import Finding, concerns
from projcal.geometry import Detector, Distortion, Geometry, project
from projcal.result import Calibration, Parameter
from projcal.scan import Scan

SDD_WIDTHS = (0.3, 1e4)  # sdd over the detector's width; beyond these it is a slip of the unit
OWN_TO_THE_CALIBRATION_SCAN = ("per-view-left-out",)


class Stepping(NamedTuple):
    """Angles that the views may have, without regard to their sense, and where they come from."""

    angles_deg: np.ndarray
    source: str
    is_stated: bool = True  # by the user or with the views, so that no other is tried
    is_recorded: bool = True  # anywhere; else it is a guess
    is_confirmed: bool = True  # by that record, or by how the last picture compares with the first
    is_contradicted: bool = False  # by the same

    @property
    def step(self) -> float:
        return float(np.median(np.abs(np.diff(self.angles_deg))))


@dataclass(frozen=True, kw_only=True, eq=False)
class Knowledge:
    """`geometry` and `distortion` are those of `start` on this scan's pixels, or else a perfect scanner's."""

    geometry: Geometry
    distances: dict[str, Parameter]
    steppings: tuple[Stepping, ...]
    sources: dict[str, str]
    start: Calibration | None = None
    distortion: Distortion | None = None
    findings: tuple[Finding, ...] = ()

    def scanner(self, stepping: Stepping) -> Scanner:
        """Turning as the earlier calibration did, if there is one."""
        sense = 1 if self.start is None else np.sign(self.start.parameters["angle_step"].value)
        own = np.sign(np.median(np.diff(stepping.angles_deg))) or 1
        angles = stepping.angles_deg * (sense * own if self.start else 1)
        return Scanner(
            detector=self.geometry.detector, sdd=self.geometry.sdd, sod=self.geometry.sod, angles_deg=angles
        )


def gather_knowledge(
    scan: Scan, start: Any, choices: Choices, *, pixel_size: Any, sod: Any, sdd: Any, mirrored: Any
) -> Knowledge:
    """Options come first, then the earlier calibration `start`, then the scanner's file."""
    given: dict[str, Any] = {"pixel_size": _checked_pixel_size(pixel_size)}
    given |= {
        name: value if value is None else check_positive(name, value)
        for name, value in (("sod", sod), ("sdd", sdd))
    }
    check_switch("mirrored", mirrored)
    if start is not None:
        return _after(as_calibration(start), scan, choices, given, mirrored)
    if choices.binning or choices.crop:
        raise InputError(
            "--binning and --crop describe the scan against an earlier calibration. Give --from too."
        )
    known = {name: value or getattr(scan.nominal, name) for name, value in given.items()}
    if missing := [name for name in ("pixel_size", "sdd") if not known[name]]:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
        lengths = "" if known["sod"] else ", and --sod for true lengths"
        raise InputError(
            "A sample cannot show the scanner's distances or its pixel size, and no scanner's file states "
            f"them. Give {flags} in mm{lengths}. Or give an earlier calibration with --from."
        )
    detector = Detector(
        columns=scan.shape[1], rows=scan.shape[0], pixel_size=known["pixel_size"], mirrored=bool(mirrored)
    )
    distances = {
        "sdd": Parameter(value=known["sdd"], status="given"),
        "sod": Parameter(value=known["sod"] or known["sdd"], status="given" if known["sod"] else "assumed"),
    }
    return Knowledge(
        geometry=_plausible(Geometry(detector=detector, sdd=known["sdd"], sod=distances["sod"].value)),
        distances=distances,
        steppings=_steppings(scan, choices, None),
        sources={name: str(scan.nominal.file) for name in known if known[name] and not given[name]},
    )


def _after(
    start: Calibration, scan: Scan, choices: Choices, given: dict[str, Any], mirrored: bool
) -> Knowledge:
    _refuse_other_paths(start)
    if mirrored and not start.detector.mirrored:
        raise InputError(
            "The earlier calibration is not mirrored. Leave out --mirrored, or calibrate with it."
        )
    if given["pixel_size"] and start.unit == "mm" and choices.binning is None:
        ratios = np.divide(given["pixel_size"], start.detector.pixel_size).tolist()
        try:
            choices = replace(choices, binning=Choices.checked(binning=ratios).binning)
        except ProjcalError:
            raise InputError(
                f"Pixels of {given['pixel_size'][0]:g} mm are no binning of the earlier calibration's "
                f"{start.detector.pixel_size[0]:g} mm. Leave out --pixel-size, or calibrate again."
            ) from None
    elif (given["pixel_size"] or given["sdd"] or given["sod"]) and start.unit != "mm":
        raise InputError(
            "The earlier calibration is in pixels, so lengths in mm do not fit it. Leave them out, or "
            "calibrate again with --pixel-size."
        )
    # The angles are found here, so a step that needs no guess stands in for them.
    acquisition, findings = sample_scan(
        start, scan, replace(choices, angles=None, angle_step=360 / len(scan))
    )
    shift_h, shift_v = (
        acquisition.detector.center - project(acquisition.rigid, np.zeros((1, 3)))[0]
    ).tolist()
    distances = {
        name: Parameter(value=given[name], status="given") if given[name] else start.parameters[name]
        for name in ("sdd", "sod")
    }
    geometry = replace(
        start.geometry,
        detector=acquisition.detector,
        shift_h=shift_h,
        shift_v=shift_v,
        **{name: distance.value for name, distance in distances.items()},
    )
    # The sample fits a stage that has moved along the beam just as well, at the wrong scale.
    reminders = [own for own in findings if own.code == "distances-unconfirmed" and not given["sod"]]
    findings = [own for own in concerns(findings) if own.code not in OWN_TO_THE_CALIBRATION_SCAN]
    corner = np.array(choices.crop[:2] if choices.crop else (0, 0))
    binning = np.divide(acquisition.detector.pixel_size, start.detector.pixel_size)
    return Knowledge(
        geometry=_plausible(geometry),
        distortion=start.distortion and for_readout(start.distortion, acquisition.detector, corner, binning),
        distances=distances,
        steppings=_steppings(scan, choices, start),
        sources={name: "the earlier calibration" for name, value in given.items() if not value},
        start=start,
        findings=(*lasting(findings_of(start)), *findings, *reminders),
    )


def _refuse_other_paths(start: Calibration) -> None:
    """The conditions compare rays that a source on one circle measures twice."""
    scan, remedy = calibrated_scan(start), "Export that calibration as it is, with --for."
    if scan.helix:
        raise InputError(
            f"The earlier calibration is of a helical scan, and align takes only circular ones. {remedy} If "
            "this scan is circular, calibrate with a circular scan of the markers."
        )
    if scan.lean_deg:
        raise InputError(
            f"The earlier calibration's axis leans by {abs(scan.lean_deg):.0f}°, so no ray is measured "
            f"twice, and align has nothing to compare. {remedy}"
        )


def _steppings(scan: Scan, choices: Choices, start: Calibration | None) -> tuple[Stepping, ...]:
    """In the order in which they are believed."""
    views = np.arange(len(scan))
    if choices.angle_step:
        return (Stepping(views * choices.angle_step, "--angle-step"),)
    if scan.angles_deg is not None:
        return (Stepping(scan.angles_deg, str(scan.angles_source)),)
    steppings = []
    if start and len(start.angles_deg) == len(scan):
        angles = (
            views * start.parameters["angle_step"].value if has_repaired_angles(start) else start.angles_deg
        )
        steppings.append(Stepping(angles, "the earlier calibration", is_stated=False))
    if scan.nominal.angle_step:
        steppings.append(Stepping(views * scan.nominal.angle_step, str(scan.nominal.file), is_stated=False))
    # Among many views the two differ by too little for the fit, but the last picture may show it.
    ending = ending_of(scan)
    turns = [
        Stepping(
            views * 360 / steps,
            f"a full turn with {kind} closing view",
            False,
            False,
            is_confirmed=ending is shown_by,
            is_contradicted=ending is Ending.APART,
        )
        for steps, kind, shown_by in (
            (len(scan), "no", Ending.STEP_SHORT),
            (max(len(scan) - 1, 1), "a", Ending.REPEATS),
        )
    ]
    return (*steppings, *sorted(turns, key=lambda turn: not turn.is_confirmed))


def _checked_pixel_size(size: Any) -> tuple[float, float] | None:
    if size is None:
        return None
    width, height = (size, size) if is_number(size) else as_floats("pixel_size", size, 2, like="(0.2, 0.2)")
    return check_positive("pixel_size", width), check_positive("pixel_size", height)


def _plausible(geometry: Geometry) -> Geometry:
    width = geometry.detector.columns * geometry.detector.pixel_size[0]
    if not SDD_WIDTHS[0] < geometry.sdd / width < SDD_WIDTHS[1]:
        raise InputError(
            f"An sdd of {geometry.sdd:g} cannot go with a detector that is {width:g} wide. Give --pixel-size "
            "and --sdd in the same unit, mm."
        )
    if geometry.sod > geometry.sdd:
        raise InputError(
            f"sod ({geometry.sod:g}) exceeds sdd ({geometry.sdd:g}), which puts the sample behind the "
            "detector. Check whether the two are swapped."
        )
    return geometry
