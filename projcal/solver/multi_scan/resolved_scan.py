"""One earlier calibration, solved again from its tracks to take part in a combination."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from projcal.errors import InputError
from projcal.files.tracks import read_tracks
from projcal.findings import Finding, concern, ranked
from projcal.geometry import Distortion
from projcal.result import Calibration, load
from projcal.result.derived import nominal_angles, with_sod
from projcal.solver.assembly import assemble
from projcal.solver.checks.verdict import judge_fit
from projcal.solver.given_tracks import tidy_table
from projcal.solver.least_squares.fit import Fit
from projcal.solver.options import Options, check_options
from projcal.solver.sightings import DROPPED_MARKER, DROPPED_VIEW, Sightings, read_sightings
from projcal.solver.steps.estimation import Estimate, estimate
from projcal.solver.steps.motion_checks import HARMFUL_MOTION_PX, NOTABLE_MOTION_PX, motion_sizes_px
from projcal.solver.steps.robust_fit import refine
from projcal.solver.uncertainty.correlation import with_honest_weights

# The travel sets the scale, stated values are fitted afresh, and all scans together may constrain more.
SETTLED_BY_COMBINING = {
    *("sod-exceeds-sdd", "sod-equals-sdd", "sod-contradicted", "sod-given-twice", "fixed-value-contradicted"),
    *("distance-left-out", "distances-disagree", "closed-form-misfit", "no-motion", "weak-geometry"),
    *("scans-disagree", "other-scan-doubtful"),
}


def with_tracks(scan: Any) -> Calibration:
    result = scan if isinstance(scan, Calibration) else load(scan)
    if not isinstance(scan, Calibration):
        folder = Path(scan) if Path(scan).is_dir() else Path(scan).parent
        result = replace(result, tracks=read_tracks(folder / "tracks.csv"))
    if result.tracks is None:
        raise InputError("A calibration has no tracks. Give the folder that holds its tracks.csv.")
    if result.travel:
        raise InputError("combine takes no helical scans. Give circular ones.")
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
        angles=nominal_angles(result) if step.status == "given" else None,
        step_hint=step.value or None,
        per_view=False,
        distortion=False,
    )


def _moved(table: pd.DataFrame, move: Callable[[np.ndarray], np.ndarray], *columns: str) -> pd.DataFrame:
    return table.assign(**dict(zip(columns, move(table[list(columns)].to_numpy(float)).T, strict=True)))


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
    distortion: Distortion | None

    @classmethod
    def of(cls, earlier: Calibration, distortion: Distortion | None) -> ResolvedScan:
        """On the ideal detector to which the `distortion` leads that all scans share."""
        options, table = _options(earlier), tidy_table(earlier.tracks)
        table = _moved(table, distortion.to_ideal, "x", "y") if distortion else table
        offered, reasons = read_sightings(table, options)
        own = estimate(offered, options)
        findings = [*own.findings, *judge_fit(own, offered)]
        if own.fit.state.motion and (size := motion_sizes_px(own.fit)["all"]) > NOTABLE_MOTION_PX:
            cause = f"The scanner moved by {size:.2g} px during a scan."
            remedy = "A geometry for another position of the stage cannot allow for that."
            findings.append(concern("scanner-moves", f"{cause} {remedy}", harmful=size > HARMFUL_MOTION_PX))
        return cls(earlier, options, table, offered, reasons, own, tuple(findings), distortion)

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
        if self.distortion:
            stored = _moved(result.tracks, self.distortion.to_stored, "x_fit", "y_fit")
            stored[["x", "y"]] = tidy_table(self.earlier.tracks)[["x", "y"]]
            result = replace(result, distortion=self.distortion, tracks=stored)
        return replace(
            result,
            provenance=self.earlier.provenance | {"combined": True},
            findings=_with_earlier(result, self.earlier),
        )

    def with_own_motion(self, rigid: Calibration) -> Calibration:
        """A scan whose views were corrected keeps its geometry, and takes the scale of the `rigid` result."""
        if not self.earlier.per_view:
            return rigid
        return replace(
            with_sod(self.earlier, rigid.parameters["sod"]),
            provenance=rigid.provenance,
            findings=tuple(own for own in rigid.findings if own.code != "scanner-moves"),
        )


def _with_earlier(result: Calibration, earlier: Calibration) -> tuple[Finding, ...]:
    """A finding stays unless the joint fit has made it again, or has settled what it was about."""
    made_again = {(finding.code, finding.severity) for finding in result.findings}
    kept = [
        own
        for own in earlier.findings
        if own.code not in SETTLED_BY_COMBINING
        and (own.code, own.severity) not in made_again
        and own.message not in result.warnings
    ]
    return ranked(kept, result.findings)
