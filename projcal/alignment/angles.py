"""The angles that the pictures show, against those that are stated or likely."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.rough import Rough, misfit_ratio
from projcal.findings import Finding, any_doubt, concern, doubt, note

OTHER_ANGLES_SIGMAS = 5.0
CLEARLY_WORSE = 1.3  # times the misfit at the best step, which shows a wrong one where its deviation does not
SAME_ARC_PX = 1.0  # at the rim: two lists whose whole arcs differ by less are the same
TOLD_APART_SIGMAS = 2.5


class Angles(NamedTuple):
    """`stepping` is None if no likely one fits, so that the step must be measured."""

    stepping: Stepping | None
    findings: list[Finding]


def choose_angles(knowledge: Knowledge, rough: Rough) -> Angles:
    views = rough.balance.consistency.pictures.views  # blank ones may or may not have taken a step
    detector, arc = knowledge.geometry.detector, np.ptp(rough.stepping.angles_deg[views])
    seen, std = arc * (1 + rough.balance.at.stretch / 100), arc * rough.balance.deviations.stretch / 100
    same_deg = np.degrees(SAME_ARC_PX / (max(detector.columns, detector.rows) / 2))
    arcs = np.array([np.ptp(stepping.angles_deg[views]) for stepping in knowledge.steppings])
    offsets = np.abs(arcs - seen)
    # Of the lists that the views cannot tell from the nearest, the one that is believed most
    as_good = offsets**2 <= offsets.min() ** 2 + max(TOLD_APART_SIGMAS * std, same_deg) ** 2
    best = int(np.argmax(as_good))
    stepping, step_seen = knowledge.steppings[best], rough.stepping.step * seen / arc
    fits = offsets[best] < same_deg or (
        offsets[best] < OTHER_ANGLES_SIGMAS * std
        and misfit_ratio(rough, 100 * (arcs[best] / arc - 1)) < CLEARLY_WORSE
    )
    if stepping.is_stated:
        cause = (
            f"The views show a step of {step_seen:.5g}°, but {stepping.source} gives {stepping.step:.5g}°."
        )
        remedy = "Check the step, and whether the last view repeats the first or frames were lost."
        return Angles(stepping, [] if fits else [doubt("step-contradicted", f"{cause} {remedy}")])
    if not fits:
        # Opposite views cannot tell a jump in the middle of the turn from a longer step.
        cause = (
            f"No likely step fits the views, so it is measured: about {step_seen:.5g}°. "
            "Frames that were lost near the middle of the scan would look the same."
        )
        said = f"{cause} Give --angle-step or --angles."
        return Angles(None, [concern("step-measured", said, harmful=knowledge.start is not None)])
    rivals = np.flatnonzero(as_good & (np.abs(arcs - arcs[best]) > same_deg))
    if len(rivals) and not stepping.is_confirmed:
        rival = knowledge.steppings[rivals[0]]
        cause = f"The views cannot tell {stepping.source} from {rival.source}."
        remedy = f"Give --angle-step {stepping.step:.9g} or {rival.step:.9g}."
        # A sample that has no detail to tell them apart has none to blur either.
        is_harmful = rough.has_detail or knowledge.start is None
        return Angles(stepping, [concern("angles-assumed", f"{cause} {remedy}", harmful=is_harmful)])
    said = f"The step of {stepping.step:.6g}°, from {stepping.source}, fits the views."
    return Angles(stepping, [note("angles", said)])


def about_angles(angles: Angles, verdict: list[Finding]) -> list[Finding]:
    """Where a full turn was guessed against the last picture, that is the likely cause of any doubt."""
    stepping, findings = angles
    if not (stepping and stepping.is_contradicted and any_doubt([*findings, *verdict])):
        return findings
    cause = "No angles are stated, and the last view does not lead back to the first as in one turn."
    return [doubt("angles-assumed", f"{cause} Give --angle-step or --angles.")]
