"""Each view's own angle, where the even step fails.

Frames that were lost or repeated leave the angles on whole steps, and then only those numbers change. Any
other fault of the stage leaves each angle as an unknown of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from projcal.findings import Finding, concern, warning
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN, scatter_of
from projcal.phrases import name_views
from projcal.solver.least_squares.fit import Fit
from projcal.solver.steps.counting import count_steps
from projcal.solver.steps.motion_checks import HARMFUL_MOTION_PX
from projcal.solver.steps.robust_fit import refine
from projcal.solver.steps.view_angles import (
    EXPLAINED,
    OFF_PX,
    OUTLYING,
    by_view,
    own_ticks,
    step_slopes,
    view_misses_px,
    with_ticks,
)

UNKNOWN_ANGLES = "unknown-angles"
WHOLE_STEPS_SCATTER = 0.08  # of a step: with more, whole numbers of steps may be chance
WHOLE_STEPS_ERROR = 0.25  # of a step, by which no angle may miss its whole number
LEAST_ALLOWED = 0.02  # of a step
HARMLESS_PX = 0.1  # a marker that is alone in a view lends its own error to the angle
OFTEN = 0.25  # share of odd steps beyond which even ones on average prove nothing
NEIGHBOURS = 6  # steps
STANDING = 0.25  # of the mean step; a shorter one does not count towards the usual step


@dataclass(frozen=True, eq=False)
class Timing:
    """The views' `ticks` in units of `step_deg`, and whether each is `measured` or a whole number.

    Measured ticks that are nearly whole numbers have those as their `rival`.
    """

    ticks: np.ndarray
    step_deg: float
    measured: bool
    findings: tuple[Finding, ...]
    rival: Timing | None = None


class _Shown(NamedTuple):
    """What the markers show of the angles."""

    views: np.ndarray  # those that have a tick of their own
    ticks: np.ndarray  # of all views
    deviation: np.ndarray  # of each tick
    lever_px: np.ndarray  # by which one tick moves the view's markers
    usual: float  # the usual step, in ticks
    step_deg: float


def judge_timing(even: Fit, free: Fit) -> Timing | None:
    """The ticks of `free`, in which each angle was fitted, if the `even` step fails. Else None."""
    ticks, squares = own_ticks(free), np.sum(step_slopes(free) ** 2, axis=0)
    witnesses = by_view(free, free.used)
    lever_px = np.sqrt(by_view(free, squares * free.used) / np.maximum(witnesses, 1))
    deviation = (by_view(free, squares * free.weights[0]) + 1e-300) ** -0.5
    before, after = view_misses_px(even), view_misses_px(free)
    # Where all markers turn round together, another flaw can lead an angle astray. That proves nothing.
    after = np.where(after > np.maximum(before, OFF_PX), before, after)
    views = np.flatnonzero(witnesses)
    if len(views) < 3:
        return None
    forwards, usual = _usual_step(ticks[views], views)
    ticks, step_deg = forwards * ticks, usual * abs(free.values["angle_step"])
    views = views[(witnesses[views] > 1) | ~_alone_in_being_off(ticks[views] / usual, views)]
    is_tie = (witnesses == 1) & (by_view(free, ~free.used) > 0)
    views = views[~_off_by_a_tie(ticks[views] / usual, views, is_tie[views])]
    if len(views) < 3:
        return None
    shown = _Shown(views, ticks, deviation, lever_px, usual, step_deg)

    harmless = HARMLESS_PX / OUTLYING / (lever_px + 1e-9)
    sharp = views[deviation[views] < WHOLE_STEPS_SCATTER * usual]
    counts, is_exact = _whole_steps(ticks, sharp, usual, np.maximum(deviation, harmless))
    counted = None if counts is None else _counted(free, counts, sharp, step_deg)
    helps = np.nanmax(before) > EXPLAINED * np.nanmedian(after)
    if is_exact and (counted is None or helps):
        return counted
    measured = _measured(shown, before, after)
    rival = counted if helps else None
    return replace(measured, rival=rival) if measured else rival


def _measured(shown: _Shown, before: np.ndarray, after: np.ndarray) -> Timing | None:
    """If the steps are uneven enough to matter, and the views' misses shrink from `before` to `after`."""
    views, ticks, deviation, lever_px, usual, step_deg = shown
    steps = np.diff(ticks[views]) / np.diff(views)
    scatter = scatter_of(steps)
    noise = np.maximum(scatter, np.hypot(deviation[views[1:]], deviation[views[:-1]]))
    odd = np.abs(steps - usual) > np.maximum(OUTLYING * noise, OFF_PX / lever_px[views[1:]] / np.diff(views))
    off_px = np.abs(ticks - np.polyval(np.polyfit(views, ticks[views], 1), np.arange(len(ticks)))) * lever_px
    harmful = views[off_px[views] > HARMFUL_MOTION_PX]
    if not (odd.any() or np.mean(off_px[views] ** 2) > HARMFUL_MOTION_PX**2 or _at_one_end(harmful, views)):
        return None
    named = views[1:][odd] if odd.any() else harmful
    missed = before > max(OFF_PX / 2, EXPLAINED * np.nanmedian(after))
    if not np.linalg.norm(before[missed]) > EXPLAINED * np.linalg.norm(after[missed]):
        return None
    message = (
        f"The steps are uneven at view {name_views(named)}, so each view has the angle that its markers "
        "show. Give your reconstructor the list of angles, not one step."
    )
    counts, tolerance = ticks[views] / usual, max(OUTLYING * scatter, OFF_PX / lever_px.max()) / usual
    unknown = _name_unknown(counts, views, len(ticks), min(tolerance, WHOLE_STEPS_ERROR))
    findings = warning("uneven-steps", message, named), *unknown
    return Timing(_filled(counts, views, len(ticks)), step_deg, True, findings)


def _usual_step(ticks: np.ndarray, views: np.ndarray) -> tuple[float, float]:
    """The sign of the first steps, and the size of most. Across a gap the stage may have rested."""
    gaps = np.diff(views)
    steps = np.diff(ticks) / gaps
    is_moving = np.abs(steps) >= STANDING * np.abs(steps).mean()
    moving, gaps = steps[is_moving], gaps[is_moving]
    sizes = np.abs(moving[gaps <= np.sort(gaps)[:NEIGHBOURS].max()])
    return np.sign(np.median(moving[: len(moving) // 3 + 1])), float(np.median(sizes))


def _alone_in_being_off(counts: np.ndarray, views: np.ndarray) -> np.ndarray:
    """(views,): whether the steps are even without each, but not with it. Its only sighting is a stray."""

    def is_even(span: int) -> np.ndarray:
        steps = np.abs(counts[span:] - counts[:-span])
        return np.abs(steps - (views[span:] - views[:-span])) < WHOLE_STEPS_SCATTER

    to_next = is_even(1)
    is_bridged = np.r_[to_next[1], is_even(2), to_next[-2]]
    return is_bridged & ~np.r_[to_next, False] & ~np.r_[False, to_next]


def _off_by_a_tie(counts: np.ndarray, views: np.ndarray, is_tie: np.ndarray) -> np.ndarray:
    """(views,): whether one sighting, which another contradicts, takes each off the even steps around it."""
    lead, firm = counts - views, np.flatnonzero(~is_tie)
    if len(firm) < 2:
        return np.zeros(len(views), bool)
    following = np.searchsorted(firm, np.arange(len(views))).clip(1, len(firm) - 1)
    before, after = lead[firm[following - 1]], lead[firm[following]]
    is_bridged = np.abs(after - before) < WHOLE_STEPS_SCATTER
    return is_tie & is_bridged & (np.abs(lead - before) > WHOLE_STEPS_ERROR)


def _counted(free: Fit, counts: np.ndarray, known: np.ndarray, step_deg: float) -> Timing | None:
    """The whole steps of all views, from the `counts` of the `known` ones. None if they are even."""
    step, origin = np.polyfit(counts, own_ticks(free)[known], 1)
    every = np.arange(len(free.sightings.ticks))
    guess = np.round(every + np.interp(every, known, counts - known))
    counts, is_certain = count_steps(
        refine(with_ticks(free.without_motion(), origin + step * guess)), known, step
    )
    sure = np.flatnonzero(is_certain)
    if np.array_equal(np.diff(counts[sure]), np.diff(sure)):
        return None
    unknown = [] if is_certain.all() else [unknown_angles(every[~is_certain].tolist())]
    findings = *_name_jumps(counts[sure], sure), *unknown
    return Timing(_filled(counts[sure], sure, len(every)), step_deg, False, findings)


def _at_one_end(some: np.ndarray, views: np.ndarray) -> bool:
    """As for a stage that gathers speed, or slows down, too gently for any one step to stand out."""
    return len(some) > 1 and any(
        np.array_equal(some, part) for part in (views[: len(some)], views[-len(some) :])
    )


def _whole_steps(
    ticks: np.ndarray, views: np.ndarray, usual: float, deviation: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """The number of steps to each of `views`, if nearly whole. Also whether they are whole but for noise."""
    if len(views) < 3:
        return None, False
    shares = np.diff(ticks[views]) / usual
    counts = np.r_[0, np.cumsum(np.round(shares))]
    slips = np.abs(shares - np.round(shares))
    scatter = DEVIATIONS_PER_MEDIAN * np.median(slips)
    if not (np.ptp(counts) and scatter < WHOLE_STEPS_SCATTER and slips.max() < WHOLE_STEPS_ERROR):
        return None, False
    noise = np.maximum(scatter, np.hypot(deviation[views[1:]], deviation[views[:-1]]) / usual)
    return counts, bool((slips < OUTLYING * noise + LEAST_ALLOWED).all())


def _filled(ticks: np.ndarray, views: np.ndarray, count: int) -> np.ndarray:
    """For all views. Those without a tick of their own go on evenly, and the middle one is near 0."""
    every = np.arange(count)
    return every + np.interp(every, views, ticks - views) - ticks.mean()


def _name_jumps(counts: np.ndarray, views: np.ndarray) -> Iterator[Finding]:
    steps, frames, after = np.diff(counts), np.diff(views), views[1:]
    remedy = "The angles are put right, so give your reconstructor their list, not one step."
    if (lost := steps > frames).any():
        count = int((steps - frames)[lost].sum())
        cause = f"{'A frame is' if count == 1 else f'{count} frames are'} missing before view"
        yield warning("lost-frame", f"{cause} {name_views(after[lost])}. {remedy}", after[lost])
    if (standing := (steps >= 0) & (steps < frames)).any():
        cause = f"The stage did not move on to view {name_views(after[standing])}, or frames are repeated."
        yield warning("repeated-frames", f"{cause} {remedy}", after[standing])
    if (back := steps < 0).any():
        cause = f"The stage went back to view {name_views(after[back])}, or frames are out of order."
        yield warning("uneven-steps", f"{cause} {remedy}", after[back])


def _name_unknown(counts: np.ndarray, views: np.ndarray, total: int, tolerance: float) -> Iterator[Finding]:
    """Views between those with `counts` are taken to go on evenly. Doubt that where it is not borne out."""
    is_odd = np.abs(np.diff(counts) - np.diff(views)) > tolerance
    # No later view bears out the ends of the scan, so their neighbours must.
    is_odd = np.r_[is_odd[:NEIGHBOURS].any(), is_odd, is_odd[-NEIGHBOURS:].any()]
    is_odd |= is_odd.mean() > OFTEN
    others = np.setdiff1d(np.arange(total), views)
    if len(unknown := others[is_odd[np.searchsorted(views, others)]]):
        yield unknown_angles(unknown.tolist())


def unknown_angles(views: list[int], *, harmful: bool = True) -> Finding:
    return concern(
        UNKNOWN_ANGLES,
        f"The steps are uneven around view {name_views(views)}, where too few markers show to tell the "
        "angle. Give --angles. Or give --drop-views, and leave those views out of a reconstruction too.",
        views,
        harmful=harmful,
    )
