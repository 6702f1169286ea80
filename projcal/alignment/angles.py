"""The angles that the pictures show, against those that are stated or likely."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.rough import Rough, misfit_ratio
from projcal.findings import Finding, doubt, note, warning

OTHER_ANGLES_SIGMAS = 5.0
CLEARLY_WORSE = 1.3  # times the misfit at the best step, which shows a wrong one where its deviation does not
SAME_ARC_DEG = 0.3  # two lists whose whole arcs differ by less are the same
TOLD_APART_SIGMAS = 2.5


class Angles(NamedTuple):
    """`stepping` is None if no likely one fits, so that the step must be measured."""

    stepping: Stepping | None
    findings: list[Finding]


def choose_angles(knowledge: Knowledge, rough: Rough) -> Angles:
    arc = np.ptp(rough.stepping.angles_deg)
    seen, std = arc * (1 + rough.balance.at.stretch / 100), arc * rough.balance.deviations.stretch / 100
    step = rough.stepping.step * seen / arc
    offsets = np.array([abs(np.ptp(stepping.angles_deg) - seen) for stepping in knowledge.steppings])
    # Of lists that are the same, the one that is believed most
    best = int(np.argmax(offsets < offsets.min() + SAME_ARC_DEG))
    stepping = knowledge.steppings[best]
    fits = offsets[best] < SAME_ARC_DEG or (
        offsets[best] < OTHER_ANGLES_SIGMAS * std
        and misfit_ratio(rough, 100 * (np.ptp(stepping.angles_deg) / arc - 1)) < CLEARLY_WORSE
    )
    if stepping.is_stated:
        cause = f"The views show a step of {step:.5g}°, but {stepping.source} gives {stepping.step:.5g}°."
        remedy = "Check the step, and whether the last view repeats the first or frames were lost."
        return Angles(stepping, [] if fits else [doubt("step-contradicted", f"{cause} {remedy}")])
    if not fits:
        cause = f"No likely step fits the views, so it is measured: about {step:.5g}°."
        return Angles(None, [warning("step-measured", f"{cause} Give --angle-step if you know it.")])
    rivals = [
        other
        for other, offset in zip(knowledge.steppings, offsets, strict=True)
        if offsets[best] + SAME_ARC_DEG < offset < TOLD_APART_SIGMAS * std
    ]
    if rivals and not stepping.is_recorded:
        cause = f"The views cannot tell {stepping.source} from {rivals[0].source}."
        return Angles(
            stepping,
            [
                doubt(
                    "angles-assumed",
                    f"{cause} Give --angle-step {stepping.step:.9g} or {rivals[0].step:.9g}.",
                )
            ],
        )
    return Angles(
        stepping,
        [note("angles", f"The step of {stepping.step:.6g}°, from {stepping.source}, fits the views.")],
    )
