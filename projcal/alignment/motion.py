"""Whether the axis and the sample stayed in their places during the scan, and the steps were even."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from projcal.alignment.consistency import Consistency
from projcal.alignment.fitting import PUSH_PX, Balance
from projcal.alignment.model import NAMES
from projcal.alignment.pictures import COARSE_SIDE, Pictures
from projcal.alignment.rough import LEAST_AGREEMENT
from projcal.exporters.fdk.coverage import Coverage

BEYOND_NOISE = 4.0  # times the variance that the scatter between heights explains
# The unevenness, in pixels of the pictures, that the gaps between views and beam hardening can mimic.
MIMICKED_PX = {"across": 0.03, "stretch": 0.15, "along": 0.05}
# Opposite views show only the mean of their two shifts. Of a steady drift that is half.
HIDDEN_SHARE = 2.0
PARTS_BESIDE_GAPS = 4
AXIAL_PARTS, AXIAL_SIGMAS = 8, 5.0
RIGID_CORRELATION = 0.5  # between the shifts of different heights


class SampleMotion(NamedTuple):
    """The RMS blur from each kind, in stored pixels."""

    sideways_px: float
    axial_px: float
    loose_px: float  # of parts that moved along the axis by themselves, which is no error of the geometry

    @property
    def px(self) -> float:
        return math.hypot(self.sideways_px, self.axial_px)


class _Shift(NamedTuple):
    size: float
    is_rigid: bool


def axial_motion(balance: Balance, pictures: Pictures) -> tuple[float, float]:
    """The RMS blur from a sample that rose or sank, and from loose parts. The axis is upright in `pictures`.

    The conditions are linear in the pictures. So their sides on the pictures' slopes along the axis say what
    a shift between two views does to the residuals, and a regression gives that shift for each view.
    """
    shifts = [*_axial_shifts(balance, pictures), *_axial_shifts(balance, pictures.within(COARSE_SIDE))]
    size = max((own.size for own in shifts), default=0.0)
    return (size, 0.0) if any(own.is_rigid for own in shifts) else (0.0, size)


def _axial_shifts(balance: Balance, pictures: Pictures) -> Iterator[_Shift]:
    scanner, at = balance.consistency.scanner, balance.at
    # The changes between a short scan's views would mix their shifts.
    is_short = Coverage.of(scanner.angles_deg[pictures.views]).is_short
    as_taken = pictures.from_flats and is_short
    plain = Consistency.of(scanner, pictures, at, balance.each, as_taken=as_taken)
    # Layers about the axis stand still as the sample turns, but not as it sinks.
    shown = pictures if pictures.from_flats else plain.pictures
    slopes = replace(shown, stack=np.gradient(shown.stack, axis=1))
    of_slopes = Consistency.of(scanner, slopes, at, balance.each, as_taken=True).comparisons(at)
    for name, pairing in plain.comparisons(at).items():
        if name in of_slopes:
            (first, second), (one, other) = (own.sides(plain.pose(at)) for own in (pairing, of_slopes[name]))
            valid = pairing.valid & of_slopes[name].valid
            slope = (one + other) / 2 * valid
            # Noise drops out of the product of the two sides' slopes. But a large shift parts them too.
            common, power = np.sum(one * other * valid, axis=2), np.sum(slope**2, axis=2)
            if common.sum() <= LEAST_AGREEMENT * power.sum():
                continue
            pulls, firmness = np.sum((first - second) * slope, axis=2), np.maximum(common, power / 2)
            if name == "twice" and not is_short:
                # Round a whole turn the differences of the shifts cancel, so their mean is no motion.
                pulls -= firmness * pulls.sum(axis=0) / np.where(power.any(axis=0), firmness.sum(axis=0), 1)
            size, is_rigid = _shared_shift(pulls, firmness)
            size /= math.sqrt(2)  # each comparison sees the difference between two views' shifts
            if size > MIMICKED_PX["along"]:
                yield _Shift(size * plain.pixel, is_rigid)


def _shared_shift(pulls: np.ndarray, firmness: np.ndarray) -> _Shift:
    """The RMS over the views (first axis) of the shift on which all heights (second axis) agree."""
    parts = np.arange(pulls.shape[1]) * AXIAL_PARTS // pulls.shape[1] == np.arange(AXIAL_PARTS)[:, None]
    pulls, firmness = pulls @ parts.T.astype(float), firmness @ parts.T.astype(float)
    # In products of different parts, each one's own errors cancel.
    shared, weight = (np.sum(own.sum(axis=1) ** 2 - np.sum(own**2, axis=1)) for own in (pulls, firmness))
    by_chance = np.sqrt(2 * np.sum(np.sum(pulls**2, axis=1) ** 2 - np.sum(pulls**4, axis=1)))
    norms = np.linalg.norm(pulls, axis=0)
    if weight <= 0 or not shared > AXIAL_SIGMAS * by_chance:
        return _Shift(0.0, False)
    return _Shift(math.sqrt(shared / weight), shared > RIGID_CORRELATION * (norms.sum() ** 2 - norms @ norms))


def sideways_motion_px(rough: Balance, fine: Balance) -> float:
    """The RMS blur, in stored pixels, from an axis that moved sideways and from steps that were uneven."""
    sideways = HIDDEN_SHARE * _unevenness_px(fine, "across")
    in_steps = _unevenness_px(rough, "stretch")
    # Either fault shows in both, so their sum would count it twice.
    return max(sideways, in_steps)


def _unevenness_px(balance: Balance, name: str) -> float:
    """By how much that unknown differs between parts of the turn, at the rim. 0 if noise explains it."""
    if "twice" not in balance.scores:
        return 0.0
    score, unknown = balance.scores["twice"], NAMES.index(name)
    pulls, curvatures = score.pulls[..., unknown], score.curvatures[..., unknown]  # (angles, heights)
    firm = curvatures.sum(axis=1) > 0
    views = np.sort(balance.consistency.pictures.views)
    if np.ptp(np.diff(views, append=views[0] + len(balance.consistency.scanner.angles_deg))):
        # The views beside a gap stand in for it badly, in its own part of the turn and in the opposite one.
        firm[np.argsort(np.abs(pulls.sum(axis=1)))[-PARTS_BESIDE_GAPS:]] = False
    pulls, curvatures = pulls[firm], curvatures[firm]
    if len(pulls) < 2:
        return 0.0
    firmness = curvatures.sum(axis=1)
    pushes = pulls.sum(axis=1) / firmness
    between_angles = float(np.cov(pushes, aweights=firmness))
    between_heights = np.sum((pulls - pushes[:, None] * curvatures) ** 2, axis=1)
    by_chance = np.average(between_heights / firmness**2, weights=firmness)
    if between_angles < BEYOND_NOISE * by_chance:
        return 0.0
    uneven = PUSH_PX * math.sqrt(between_angles - by_chance)
    return uneven * balance.consistency.pixel if uneven > MIMICKED_PX[name] else 0.0
