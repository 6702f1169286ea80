"""What is known beforehand: from options, an earlier calibration or the scanner's file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from projcal.alignment.model import Scanner
from projcal.alignment.next_scan.choices import Choices
from projcal.alignment.next_scan.last_view import Ending, ending_of
from projcal.arguments import as_floats, check_positive, check_switch, is_number
from projcal.errors import InputError
from projcal.geometry import Detector, Geometry
from projcal.geometry.angles import sense_of
from projcal.result import Calibration, Parameter
from projcal.result.derived import nominal_angles
from projcal.scan import Scan

SDD_WIDTHS = (0.3, 1e4)  # sdd over the detector's width; beyond these it is a slip of the unit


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
    """`geometry` is that of `start`, an earlier calibration on this scan's pixels, or a perfect scanner's.

    `sense` is the way in which the stage is expected to turn, if there is any reason to expect one.
    """

    geometry: Geometry
    distances: dict[str, Parameter]
    sources: dict[str, str]
    steppings: tuple[Stepping, ...] = ()
    start: Calibration | None = None
    sense: int | None = None

    def scanner(self, stepping: Stepping) -> Scanner:
        angles = stepping.angles_deg * (self.sense * sense_of(stepping.angles_deg) if self.sense else 1)
        return Scanner(
            detector=self.geometry.detector, sdd=self.geometry.sdd, sod=self.geometry.sod, angles_deg=angles
        )


def checked_lengths(*, pixel_size: Any, sod: Any, sdd: Any) -> dict[str, Any]:
    distances = {"sod": sod, "sdd": sdd}
    return {"pixel_size": _checked_pixel_size(pixel_size)} | {
        name: value if value is None else check_positive(name, value) for name, value in distances.items()
    }


def knowledge_after(start: Calibration, scan: Scan, choices: Choices, shown: np.ndarray) -> Knowledge:
    """`start` is on the pixels of `scan`, and `shown` are the views that show the sample."""
    sense = -1 if start.parameters["angle_step"].value < 0 else 1
    return Knowledge(
        geometry=plausible(start.geometry),
        distances={name: start.parameters[name] for name in ("sdd", "sod")},
        steppings=likely_steppings(scan, choices, start, shown),
        sources=dict.fromkeys(("pixel_size", "sod", "sdd"), "the earlier calibration"),
        start=start,
        sense=-sense if choices.reverse else sense,
    )


def gather_knowledge(scan: Scan, choices: Choices, given: dict[str, Any], mirrored: bool | None) -> Knowledge:
    """With no earlier calibration. The `given` lengths come first, then the scanner's file."""
    mirrored = scan.nominal.mirrored if mirrored is None else check_switch("mirrored", mirrored)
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
        geometry=plausible(Geometry(detector=detector, sdd=known["sdd"], sod=distances["sod"].value)),
        distances=distances,
        sources={name: str(scan.nominal.file) for name in known if known[name] and not given[name]},
    )


def likely_steppings(
    scan: Scan, choices: Choices, start: Calibration | None, shown: np.ndarray
) -> tuple[Stepping, ...]:
    """In the order in which they are believed."""
    views = np.arange(len(scan))
    if choices.angle_step:
        return (Stepping(views * choices.angle_step, "--angle-step"),)
    if scan.angles_deg is not None:
        return (Stepping(scan.angles_deg, str(scan.angles_source)),)
    steppings = []
    if start and len(start.angles_deg) == len(scan):
        angles = (
            views * start.parameters["angle_step"].value if choices.after_repairs else nominal_angles(start)
        )
        steppings.append(Stepping(angles, "the earlier calibration", is_stated=False))
    if scan.nominal.angle_step:
        steppings.append(Stepping(views * scan.nominal.angle_step, str(scan.nominal.file), is_stated=False))
    # Among many views the two differ by too little for the fit, but the last picture may show it.
    ending = ending_of(scan, shown)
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
    if blank := np.setdiff1d(scan.views, shown).tolist():
        # For flats and darks inside the series the stage has waited.
        steps = np.maximum(np.cumsum(~np.isin(views, blank)) - 1, 0)
        turns += [
            Stepping(
                steps * 360 / count,
                f"a full turn of the views that show the sample, with {kind} closing view",
                False,
                False,
                False,
            )
            for count, kind in ((steps[-1] + 1, "no"), (max(steps[-1], 1), "a"))
        ]
    return (*steppings, *sorted(turns, key=lambda turn: not turn.is_confirmed))


def _checked_pixel_size(size: Any) -> tuple[float, float] | None:
    if size is None:
        return None
    width, height = (size, size) if is_number(size) else as_floats("pixel_size", size, 2, like="(0.2, 0.2)")
    return check_positive("pixel_size", width), check_positive("pixel_size", height)


def plausible(geometry: Geometry) -> Geometry:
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
