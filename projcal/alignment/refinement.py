"""The fit on the fine pictures. What does not come back when it is pushed is held, and called assumed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.alignment.consistency import Consistency
from projcal.alignment.fitting import Balance
from projcal.alignment.hardening import find_hardening
from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.outcome import field_errors
from projcal.alignment.pictures import COARSE_SIDE, Pictures
from projcal.alignment.rough import Rough

SOURCE_ROW_HEIGHTS = 0.025  # how far the source's row is taken to be from the middle, where nothing shows it
DRIFT_HEIGHTS = 0.008  # and from where an earlier calibration found it
NOISY = 0.7  # of the fine deviation of the source's row: a coarse one below it is the sign of noise
LEAST_SKEW_PX = 0.02  # of the pictures; a real panel's own distortion is no smaller
SAME_SIGMAS = 3.0  # within which two fits agree
SHOWN = 0.8  # of its prior's width: an unknown with a larger deviation is not shown by the views


def refined(knowledge: Knowledge, rough: Rough, stepping: Stepping | None, pictures: Pictures) -> Balance:
    """With the angles of `stepping`, or else with the step as an unknown."""
    coarse = pictures.within(COARSE_SIDE)
    upright = coarse.transposed() if rough.is_lying else coarse
    hardening = find_hardening(rough.balance.consistency.scanner, upright, rough.balance.at)
    pictures, coarse = (replace(own, hardening=hardening) for own in (pictures, coarse))

    best = fine = _fitted(knowledge, rough, stepping, pictures)
    if rough.balance.deviations.along < NOISY * best.deviations.along:
        # Where the finest detail is mostly noise, the coarse pictures do better.
        best = min(best, _fitted(knowledge, rough, stepping, coarse), key=_blur)
    if pictures.from_flats and len(best.consistency.pictures.views) < len(pictures.views):
        # A short scan's own views show more than their changes, unless a part of the mount stands still.
        plain = _fitted(knowledge, rough, stepping, pictures, as_taken=True)
        unsure = np.hypot(best.deviations, np.subtract(best.at, fine.at))
        if (np.abs(np.subtract(plain.at, best.at)) <= SAME_SIGMAS * unsure).all():
            best = min(best, plain, key=_blur)
    return best


def _skew_px(balance: Balance) -> float:
    """What a likely tilt does at the rim of the pictures, which is all that shows it."""
    skew = np.radians(balance.widths.tilt) * np.radians(abs(balance.at.slant))
    return float(skew * balance.consistency.pictures.shape[1] / 2)


def _blur(balance: Balance) -> float:
    return field_errors(balance.consistency.scanner, balance.at, balance.covariance).blur_voxels


def _fitted(
    knowledge: Knowledge,
    rough: Rough,
    stepping: Stepping | None,
    pictures: Pictures,
    *,
    as_taken: bool = False,
) -> Balance:
    before = rough.balance
    scanner, at, widths = before.consistency.scanner, before.at, before.widths
    free = ["across", "along", *([] if knowledge.start else ["turn", "slant", "tilt"])]
    if stepping is None:
        free.append("stretch")
    else:
        chosen = knowledge.scanner(stepping)
        is_reversed = np.dot(np.diff(chosen.angles_deg), np.diff(scanner.angles_deg)) < 0
        scanner = chosen.reversed() if is_reversed else chosen
        at, widths = at._replace(stretch=0.0), widths._replace(stretch=0.0)
    if knowledge.start:  # its own uncertainty is added to the result's
        at, widths = (
            at._replace(turn=before.prior.turn, slant=before.prior.slant),
            widths._replace(turn=0.0, slant=0.0, tilt=0.0),
        )
    pictures = pictures.transposed() if rough.is_lying else pictures
    consistency = Consistency.of(scanner, pictures, at, before.each, as_taken=as_taken)
    balance = replace(before, consistency=consistency, at=at, widths=widths, free=tuple(free), firmness=None)
    balance = balance.converged()

    height = pictures.shape[0] * consistency.pixel
    usual = widths._replace(along=height * (DRIFT_HEIGHTS if knowledge.start else SOURCE_ROW_HEIGHTS))
    unshown: dict[str, float] = {
        name: getattr(usual, name)
        for name in ("along", "slant", "tilt")
        if name in free and not getattr(balance.deviations, name) < SHOWN * getattr(usual, name)
    }
    if "tilt" in free and _skew_px(balance) < LEAST_SKEW_PX:
        unshown["tilt"] = widths.tilt
    return balance.holding(unshown).settled(2) if unshown else balance
