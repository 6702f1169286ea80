"""Each view's own angle, where the even step fails.

Frames that were lost or repeated leave the angles on whole steps, and then only those numbers change. Any
other fault of the stage leaves each angle as an unknown of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from projcal.findings import Finding, doubt, warning
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN
from projcal.phrases import name_views
from projcal.solver.least_squares.fit import Fit
from projcal.solver.steps.motion_checks import HARMFUL_MOTION_PX
from projcal.solver.steps.view_angles import (
    EXPLAINED,
    OFF_PX,
    OUTLYING,
    WITNESSES,
    by_view,
    own_ticks,
    step_slopes,
    view_misses_px,
)

UNKNOWN_ANGLES = "unknown-angles"
WHOLE_STEPS_SCATTER = 0.08  # of a step: with more, whole numbers of steps may be chance
WHOLE_STEPS_ERROR = 0.25  # of a step, by which no angle may miss its whole number
NEIGHBOURS = 6  # steps
STANDING = 0.25  # of the mean step; a shorter one does not count towards the usual step


@dataclass(frozen=True, eq=False)
class Timing:
    """The views' `ticks` in units of `step_deg`, and whether each is `measured` or a whole number."""

    ticks: np.ndarray
    step_deg: float
    measured: bool
    findings: tuple[Finding, ...]


def judge_timing(even: Fit, free: Fit) -> Timing | None:
    """The ticks of `free`, in which each angle was fitted, if the `even` step fails. Else None."""
    ticks, squares = own_ticks(free), np.sum(step_slopes(free) ** 2, axis=0)
    witnesses = by_view(free, free.used)
    lever_px = np.sqrt(by_view(free, squares * free.used) / np.maximum(witnesses, 1))
    deviation = (by_view(free, squares * free.weights[0]) + 1e-300) ** -0.5
    views = np.flatnonzero(witnesses >= WITNESSES)
    if len(views) < 3:
        return None
    steps = np.diff(ticks[views]) / np.diff(views)
    moving = steps[np.abs(steps) >= STANDING * np.abs(steps).mean()]
    forwards = np.sign(np.median(moving[: len(moving) // 3 + 1]))
    ticks, steps, usual = forwards * ticks, forwards * steps, float(np.median(np.abs(moving)))
    step_deg = usual * abs(free.values["angle_step"])
    before, after = view_misses_px(even), view_misses_px(free)

    sharp = views[deviation[views] < WHOLE_STEPS_SCATTER * usual]
    if (counts := _whole_steps(ticks, sharp, usual)) is not None:
        if np.array_equal(np.diff(counts), np.diff(sharp)):
            return None
        if np.nanmax(before) > EXPLAINED * np.nanmedian(after):
            findings = *_name_jumps(counts, sharp), *_name_unknown(counts, sharp, len(ticks), 0)
            return Timing(_filled(counts, sharp, len(ticks)), step_deg, False, findings)

    scatter = DEVIATIONS_PER_MEDIAN * np.median(np.abs(steps - np.median(steps)))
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
    unknown = _name_unknown(counts, views, len(ticks), tolerance)
    findings = warning("uneven-steps", message, named), *unknown
    return Timing(_filled(counts, views, len(ticks)), step_deg, True, findings)


def _at_one_end(some: np.ndarray, views: np.ndarray) -> bool:
    """As for a stage that gathers speed, or slows down, too gently for any one step to stand out."""
    return len(some) > 1 and any(
        np.array_equal(some, part) for part in (views[: len(some)], views[-len(some) :])
    )


def _whole_steps(ticks: np.ndarray, views: np.ndarray, usual: float) -> np.ndarray | None:
    """The number of steps to each of `views`, if those are whole numbers."""
    if len(views) < 3:
        return None
    shares = np.diff(ticks[views]) / usual
    counts = np.r_[0, np.cumsum(np.round(shares))]
    if not np.ptp(counts):
        return None
    scatter = DEVIATIONS_PER_MEDIAN * np.median(np.abs(shares - np.round(shares)))
    slips = np.abs(shares - np.round(shares))
    is_whole = scatter < WHOLE_STEPS_SCATTER and slips.max() < min(
        WHOLE_STEPS_ERROR, OUTLYING * scatter + 0.02
    )
    return counts if is_whole else None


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
    others = np.setdiff1d(np.arange(total), views)
    if len(unknown := others[is_odd[np.searchsorted(views, others)]]):
        yield unknown_angles(unknown.tolist())


def unknown_angles(views: list[int]) -> Finding:
    return doubt(
        UNKNOWN_ANGLES,
        f"The steps are uneven around view {name_views(views)}, where too few markers show to tell the "
        "angle. Give --angles. Or give --drop-views, and leave those views out of a reconstruction too.",
        views,
    )
