"""One earlier calibration, solved again from its tracks to take part in a combination."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from projcal.errors import InputError
from projcal.files.tracks import read_tracks
from projcal.findings import Finding, ranked, warning
from projcal.result import Calibration, load
from projcal.solver.assembly import assemble
from projcal.solver.checks.verdict import judge_fit
from projcal.solver.given_tracks import tidy_table
from projcal.solver.least_squares.fit import Fit
from projcal.solver.options import Options, check_options
from projcal.solver.sightings import DROPPED_MARKER, DROPPED_VIEW, Sightings, read_sightings
from projcal.solver.steps.estimation import Estimate, estimate
from projcal.solver.steps.motion_checks import NOTABLE_MOTION_PX, motion_sizes_px
from projcal.solver.steps.refinement import refine
from projcal.solver.uncertainty.correlation import with_honest_weights


def with_tracks(scan: Any) -> Calibration:
    result = scan if isinstance(scan, Calibration) else load(scan)
    if not isinstance(scan, Calibration):
        folder = Path(scan) if Path(scan).is_dir() else Path(scan).parent
        result = replace(result, tracks=read_tracks(folder / "tracks.csv"))
    if result.tracks is None:
        raise InputError("A calibration has no tracks. Give the folder that holds its tracks.csv.")
    if result.unit != "mm":
        raise InputError("Travel in mm needs the pixel size. Calibrate each scan with --pixel-size.")
    # What was dropped for that calibration stays out, although `solve` would judge it afresh.
    if "reason" in result.tracks:
        reasons = result.tracks["reason"].replace([DROPPED_MARKER, DROPPED_VIEW], "dropped before combining")
        result = replace(result, tracks=result.tracks.assign(reason=reasons))
    return result


def _options(result: Calibration) -> Options:
    detector, step = result.detector, result.parameters["angle_step"]
    return check_options(
        detector=(detector.columns, detector.rows),
        pixel_size=detector.pixel_size,
        mirrored=detector.mirrored,
        shear=detector.shear_deg,
        views=len(result.angles_deg),
        angles=_given_angles(result) if step.status == "given" else None,
        step_hint=step.value or None,
    )


def _given_angles(result: Calibration) -> np.ndarray:
    errors = np.array((result.per_view or {}).get("angle_error_deg", [0.0]))
    return result.angles_deg - errors + errors[0]


@dataclass(frozen=True, eq=False)
class ResolvedScan:
    """A scan's own estimate, and what it takes to make a calibration of another one."""

    earlier: Calibration
    options: Options
    table: pd.DataFrame
    offered: Sightings
    reasons: np.ndarray
    estimate: Estimate
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, earlier: Calibration) -> ResolvedScan:
        options, table = _options(earlier), tidy_table(earlier.tracks)
        offered, reasons = read_sightings(table, options)
        own = estimate(offered, options)
        findings = [*own.findings, *judge_fit(own, offered)]
        if own.fit.state.motion and (size := motion_sizes_px(own.fit)["all"]) > NOTABLE_MOTION_PX:
            findings.append(
                warning(
                    "scanner-moves",
                    f"The scanner moved by {size:.2g} px during a scan. For per-view corrections, "
                    "solve that scan with --per-view and the sod found here.",
                )
            )
        return cls(earlier, options, table, offered, reasons, own, tuple(findings))

    def rigid_fit(self) -> Fit:
        """The scan's sightings, weighted for a rigid scanner and with nothing known but the step."""
        own = self.estimate.fit
        fit = own.without_motion()
        if own.state.motion:
            fit = with_honest_weights(refine(fit))
        return replace(fit, priors={}, held=fit.held & {"angle_step", "sod"})

    def calibration(self, joint: Estimate, shared: tuple[Finding, ...]) -> Calibration:
        """The scan's result in the `joint` fit, with the findings `shared` by all scans and its own."""
        findings = ranked(shared, self.findings)
        result = assemble(joint, self.table, self.reasons, self.offered, self.options, findings)
        return replace(result, provenance=self.earlier.provenance)
