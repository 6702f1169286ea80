"""Whether a sample's scan has the same motion from view to view as the calibration scan had.

The views are compared twice: as they are, and with that motion taken out of them.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from projcal.alignment.consistency import Consistency, Mapper
from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.measuring import Measurement, measure_alignment
from projcal.alignment.next_scan.choices import Choices
from projcal.alignment.next_scan.geometry import NOTABLE_MOTION_PX, motion_px
from projcal.alignment.next_scan.inherited import repeated_motion
from projcal.alignment.pictures import Pictures
from projcal.alignment.rough import NothingAgreesError, misfit
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.projections.ideal import homographies, ideal_angles
from projcal.exporters.projections.pieces import joined
from projcal.exporters.projections.resampling import resampled

CLEARLY_BETTER = 1.1  # resampling smooths the noise, which alone changes the misfit by a few per cent


class Repetition(NamedTuple):
    """The measurement that fits better. `matrices` are those with the motion, if the sample has it.

    `angles_deg` are those that the stage was sent to. Their errors are part of the motion.
    """

    measurement: Measurement
    angles_deg: np.ndarray
    matrices: np.ndarray | None
    is_settled: bool


def try_motion(knowledge: Knowledge, pictures: Pictures, choices: Choices, each: Mapper) -> Repetition:
    assert knowledge.start is not None
    moves = choices.per_view is not False and motion_px(knowledge.start) > NOTABLE_MOTION_PX * (
        not choices.per_view
    )
    try:
        rigid = measure_alignment(knowledge, pictures, each)
    except NothingAgreesError:
        # A large motion can hide the axis.
        angles = knowledge.scanner(knowledge.steppings[0]).angles_deg
        if moves and (best := _best_sense(knowledge, pictures, [angles, -angles], each)):
            return best[1]
        raise
    angles = rigid.balance.consistency.scanner.angles(rigid.balance.at)
    if not moves:
        return Repetition(rigid, angles, None, True)
    # And it can hide the sense.
    if not (best := _best_sense(knowledge, pictures, [angles, -angles][: 2 - rigid.rough.knows_sense], each)):
        return Repetition(rigid, angles, None, repeated_motion(knowledge.start, angles) is not None)
    gain, moving = _misfit(rigid, pictures) / best[0], best[1]
    if choices.per_view or gain > CLEARLY_BETTER:
        return moving._replace(measurement=moving.measurement._replace(angles=rigid.angles))
    return Repetition(rigid, angles, None, gain < 1 / CLEARLY_BETTER)


def _best_sense(
    knowledge: Knowledge, pictures: Pictures, both: list[np.ndarray], each: Mapper
) -> tuple[float, Repetition] | None:
    """The least misfit with the motion taken out, and what gave it."""
    tried = []
    for angles in both:
        with suppress(NothingAgreesError):
            if steadied := _without_motion(knowledge, pictures, angles, each):
                found, matrices, still = steadied
                tried.append((_misfit(found, still), Repetition(found, angles, matrices, True)))
    return min(tried, key=lambda entry: entry[0], default=None)


def _without_motion(
    knowledge: Knowledge, pictures: Pictures, angles_deg: np.ndarray, each: Mapper
) -> tuple[Measurement, np.ndarray, Pictures] | None:
    """Measured on the pictures that a rigid scanner would have taken, as far as resampling gives them."""
    start = knowledge.start
    assert start is not None
    if (matrices := repeated_motion(start, angles_deg)) is None:
        return None
    scan = replace(Acquisition.of(start), angles_deg=angles_deg, moving=matrices, helix=None)
    maps = np.linalg.solve(pictures.to_stored, homographies(scan, start.geometry)[pictures.views])
    pieces = resampled(
        lambda view: pictures.stack[view], maps @ pictures.to_stored, pictures.shape, pictures.shape
    )
    stack = np.array([joined(pieces([view]), pictures.shape) for view in range(len(maps))], np.float32)
    steadied, stepping = replace(pictures, stack=stack), Stepping(ideal_angles(scan), "the calibration")
    found = measure_alignment(replace(knowledge, steppings=(stepping,), sense=None), steadied, each)
    is_same_sense = found.balance.consistency.scanner.angles_deg @ angles_deg > 0
    return (found, matrices, steadied) if is_same_sense else None


def _misfit(found: Measurement, pictures: Pictures) -> float:
    """On the fine pictures, whichever the fit has chosen."""
    balance, upright = found.balance, pictures.transposed() if found.rough.is_lying else pictures
    consistency = Consistency.of(balance.consistency.scanner, upright, balance.at, balance.each)
    return misfit(replace(balance, consistency=consistency, free=("across",), held=()))
