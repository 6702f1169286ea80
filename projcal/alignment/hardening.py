"""Beam hardening breaks the condition of planes, since that one adds up different rays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.alignment.conditions.planes import Planes
from projcal.alignment.consistency import FEWEST_RAYS, still_and_moving
from projcal.alignment.model import Scanner, Unknowns
from projcal.alignment.pictures import Pictures
from projcal.alignment.scores import agreement_of

DEEP_QUANTILE = 0.99
RAISES = np.linspace(0, 1.5, 16)  # by which shares the deepest shadows may have to be raised
LEAST_GAIN = 1.5  # times less disagreement. Noise alone moves the best correction off zero.


def find_hardening(scanner: Scanner, pictures: Pictures, near: Unknowns) -> float:
    """The h for which the planes of p + h p² agree best, if p are the line integrals. Mostly 0."""
    _, plain = still_and_moving(pictures, scanner.angles(near))
    _, squared = still_and_moving(replace(pictures, stack=pictures.stack**2), scanner.angles(near))
    pose = scanner.pose(near, plain.to_stored, plain.views)
    pairings = [Planes(own.stack, pose).about(pose) for own in (plain, squared)]
    valid = pairings[0].valid & pairings[1].valid
    deepest = float(np.quantile(pictures.stack[::4], DEEP_QUANTILE))
    if valid.sum() < FEWEST_RAYS or not deepest > 0:
        return 0.0
    # The sides are linear in the pictures, so two sets of them serve for every h.
    of_plain, of_squared = (np.array(pairing.sides(pose))[:, valid] for pairing in pairings)
    misfits = [1 - agreement_of(*(of_plain + share / deepest * of_squared)) for share in RAISES]
    return float(RAISES[np.argmin(misfits)] / deepest) if misfits[0] > LEAST_GAIN * min(misfits) else 0.0
