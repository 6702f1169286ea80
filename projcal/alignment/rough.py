"""On coarse pictures: where the axis lies, which way the stage turns, and which angles fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from projcal.alignment.consistency import Consistency, Mapper, unexplained_share
from projcal.alignment.fitting import MOST_STEPS, Balance
from projcal.alignment.knowledge import Knowledge, Stepping
from projcal.alignment.model import Scanner, Unknowns
from projcal.alignment.pictures import COARSE_SIDE, Pictures
from projcal.alignment.search import Lead, search_moving, search_still
from projcal.errors import SolveError

LEAST_LEAD = 0.15  # agreement; noise and wrong axes reach 0.1
LEAST_STILL_LEAD = 0.9  # the mean view of an empty scan reaches 0.5
AS_GOOD = 0.7  # of the best agreement, for angles that are believed more
SURE_LAYOUT = 2.0  # by which an axis at right angles must fit worse
WITNESS, MAX_ROW_CHANGE = 0.5, 0.7
SURE_SENSE = 1.4  # by which the other sense must fit worse
LEAST_AGREEMENT = 0.2  # for a condition to have a say
SLANT_WIDTH_DEG = TILT_WIDTH_DEG = 1.5  # how far a detector is taken to be off where nothing shows it
SEARCH_HEIGHTS, SEARCH_STRETCH = 0.3, 10.0  # priors that only keep the fit from running off


class NothingAgreesError(SolveError):
    """`has_detail` says that something does move through the views, so that they should have agreed."""

    has_detail = False


class Rough(NamedTuple):
    balance: Balance
    stepping: Stepping
    is_lying: bool
    knows_sense: bool
    unexplained: float  # see `unexplained_share`
    has_detail: bool  # that moves through the views, beyond noise
    knows_layout: bool = True  # whether the axis stands or lies


class _Candidate(NamedTuple):
    lead: Lead
    stepping: Stepping
    scanner: Scanner
    is_lying: bool


def rough_alignment(knowledge: Knowledge, pictures: Pictures, each: Mapper) -> Rough:
    """Every lead is fitted, since a sample of layers also mirrors itself about a line across the axis."""
    coarse = pictures.within(COARSE_SIDE)
    followed = (_followed(knowledge, coarse, lead, each) for lead in _leads(knowledge, coarse, each))
    fits = [fit for fit in followed if fit is not None and _shows_something(fit.balance)]
    if not fits:
        raise _nothing_agrees(knowledge, coarse)
    best = min(fits, key=_overall_misfit)
    rivals = [_overall_misfit(other) for other in fits if other.is_lying != best.is_lying]
    is_clear = min(rivals, default=np.inf) > SURE_LAYOUT * _overall_misfit(best) and _has_second_witness(
        best.balance
    )
    return best._replace(knows_layout=is_clear or knowledge.start is not None)


def _has_second_witness(balance: Balance) -> bool:
    """Whether more than opposite views says that the axis stands upright in these pictures."""
    if max(balance.agreement("planes"), balance.agreement("mirror")) > WITNESS:
        return True
    # Turning moves things along the rows, which changes the columns' sums more than the rows'.
    moving = balance.consistency.pictures.stack
    return bool(
        moving.mean(axis=2).var(axis=0).mean() < MAX_ROW_CHANGE * moving.mean(axis=1).var(axis=0).mean()
    )


def _shows_something(balance: Balance) -> bool:
    return (
        max(balance.agreement("twice"), balance.agreement("planes")) > LEAST_LEAD
        or balance.agreement("mirror") > LEAST_STILL_LEAD
    )


def _overall_misfit(rough: Rough) -> float:
    """Between opposite views, and far more if the mean view is not symmetric either."""
    balance = rough.balance
    lopsided = "mirror" in balance.scores and balance.agreement("mirror") < WITNESS
    return 1.001 - balance.agreement("twice") + lopsided


def _followed(knowledge: Knowledge, coarse: Pictures, candidate: _Candidate, each: Mapper) -> Rough | None:
    """None if no part of the picture is seen from both sides of that axis."""
    lead, stepping, scanner, is_lying = candidate
    coarse = coarse.transposed() if is_lying else coarse
    prior = scanner.unknowns(knowledge.geometry) if knowledge.start else Unknowns(turn=90.0 * is_lying)
    height = coarse.shape[0] * np.abs(coarse.to_stored[:2, :2]).max()
    widths = Unknowns(height, 90.0, SEARCH_HEIGHTS * height, SLANT_WIDTH_DEG, TILT_WIDTH_DEG, SEARCH_STRETCH)
    consistency = Consistency.of(scanner, coarse, lead.unknowns, each)
    both = [
        Balance(consistency=sense, at=lead.unknowns, prior=prior, widths=widths, free=("across", "turn"))
        for sense in (consistency, consistency.reversed())
    ]
    better, worse = sorted(each(lambda balance: balance.settled(3), both), key=misfit)
    if not better.scores:
        return None
    knows_sense = bool(misfit(worse, better) > SURE_SENSE * misfit(better))
    is_as_before = np.array_equal(
        worse.consistency.scanner.angles_deg, knowledge.scanner(stepping).angles_deg
    )
    if is_as_before and not knows_sense:
        better = worse
    free = ("across", "turn", "along", "slant", "stretch")
    balance = replace(better, free=free, each=each).settled(MOST_STEPS).rescored().converged()
    # Wrong angles can hide the sense at first.
    other_way = replace(
        balance, consistency=balance.consistency.reversed(), free=("across", "turn"), firmness=None
    )
    knows_sense = knows_sense or bool(misfit(other_way.settled(2), balance) > SURE_SENSE * misfit(balance))
    unexplained = unexplained_share(balance.consistency.scanner, coarse, balance.at)
    return Rough(balance, stepping, is_lying, knows_sense, unexplained, coarse.has_moving_detail())


def misfit_ratio(rough: Rough, stretch: float) -> float:
    """How many times worse the views agree with this `stretch` of the angles than with the fitted one."""
    balance = rough.balance
    stretched = replace(balance, at=balance.at._replace(stretch=stretch), free=("across",))
    return misfit(stretched, balance) / misfit(balance)


def misfit(balance: Balance, judged_by: Balance | None = None) -> float:
    """The geometric mean over those conditions that depend on the sense and show anything."""
    names = [name for name in ("twice", "planes") if (judged_by or balance).agreement(name) > LEAST_AGREEMENT]
    return float(np.exp(np.mean([np.log(1.001 - balance.agreement(name)) for name in names] or [0])))


def _leads(knowledge: Knowledge, coarse: Pictures, each: Mapper) -> list[_Candidate]:
    """The best axis for each way in which it may lie, and that of an earlier calibration."""
    first, earlier = knowledge.steppings[0], []
    layouts = {False: Unknowns(), True: Unknowns(turn=90.0)}
    if knowledge.start:
        near = knowledge.scanner(first).unknowns(knowledge.geometry)
        layouts = {bool(abs(near.turn) > 45): near}
        earlier = [_Candidate(Lead(0.0, near), first, knowledge.scanner(first), *layouts)]

    def tried(
        search: Callable[..., Lead], stepping: Stepping, scanner: Scanner, is_lying: bool
    ) -> _Candidate:
        lead = search(scanner, coarse.transposed() if is_lying else coarse, layouts[is_lying])
        return _Candidate(lead, stepping, scanner, is_lying)

    leads = []
    for is_lying in layouts:
        scanners = [(stepping, knowledge.scanner(stepping)) for stepping in knowledge.steppings]
        ways = [(stepping, sense, is_lying) for stepping, one in scanners for sense in (one, one.reversed())]
        found = list(each(lambda way: tried(search_moving, *way), ways))
        by_stepping = [max(found[at : at + 2], key=_agreement) for at in range(0, len(found), 2)]
        best = max(map(_agreement, by_stepping))
        if best > LEAST_LEAD:
            leads.append(
                next(candidate for candidate in by_stepping if _agreement(candidate) > AS_GOOD * best)
            )
        elif _agreement(still := tried(search_still, *scanners[0], is_lying)) > LEAST_STILL_LEAD:
            leads.append(still)
    return leads + earlier


def _agreement(candidate: _Candidate) -> float:
    return candidate.lead.agreement


def _nothing_agrees(knowledge: Knowledge, coarse: Pictures) -> SolveError:
    angles = (
        "Check --angle-step"
        if knowledge.steppings[0].is_stated
        else "If it is no full turn, give --angle-step"
    )
    error = NothingAgreesError(
        "Nothing in the views turns about an axis as a sample would: the scan is empty, the sample looks "
        f"the same from all sides, or the angles are wrong. {angles}. It takes half a turn or more, and an "
        "axis inside the picture. For a sample without detail, calibrate with markers."
    )
    error.has_detail = coarse.has_moving_detail()
    return error
