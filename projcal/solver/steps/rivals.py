"""One flaw can pass for another. These steps let the rival explanations of a misfit compete."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from projcal.errors import SolveError
from projcal.fitting.descent import descend, step_downhill
from projcal.geometry import Detector
from projcal.solver.distortion.tiles import TILES
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.weighing import reweigh_used
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.distortion_choice import (
    MARKERS_FOR_FIELD,
    MARKERS_UNDER_MOTION,
    Suspect,
    find_distortion,
    with_likeliest_seams,
)
from projcal.solver.steps.motion import allow_for_motion
from projcal.solver.steps.refinement import Exploration, explore
from projcal.solver.steps.retiming import with_measured_angles
from projcal.solver.steps.richer_models import Refit
from projcal.solver.steps.robust_fit import refine
from projcal.solver.steps.shadow_shapes import Oblong, find_oblong, oval_misfit
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.steps.timing import WHOLE_STEPS_ERROR
from projcal.solver.steps.view_angles import EXPLAINED, OFF_PX, by_view, own_ticks, view_misses_px, with_ticks

WIDEST_SEAM_PX = 5.0
AS_WELL = 1.2  # times the rival's residual, whose further unknowns take up some noise too


def explore_simplest(sightings: Sightings, options: Options) -> tuple[Fit, Exploration]:
    """Other flaws can pass for uneven steps. Where one of them explains as much, it is the simpler cause."""
    fit, exploration = explore(sightings, options)
    if (timing := exploration.timing) is None:
        return fit, exploration
    with suppress(SolveError):
        if timing.rival:
            whole, as_whole = explore(sightings, options, retime=False, timing=timing.rival)
            if TILES in _distortions_instead(whole, fit):
                return whole, as_whole
    may_be_seam = timing.measured and _are_nearly_even(fit)
    may_be_drift = typical_miss_px(fit) > OFF_PX
    with suppress(SolveError):
        if may_be_seam or may_be_drift:
            even, as_even = explore(sightings, options, retime=False)
            is_distortion = may_be_seam and _distortions_instead(even, fit)
            if is_distortion or (may_be_drift and _is_drift(even, fit, as_even)):
                return even, as_even
    return fit, exploration


def _are_nearly_even(fit: Fit) -> bool:
    ticks, views = fit.sightings.ticks, np.arange(len(fit.sightings.ticks))
    even_ticks = np.polyval(np.polyfit(views, ticks, 1), views)
    return bool(np.abs(with_ticks(fit, even_ticks).centers - fit.centers).max() <= WIDEST_SEAM_PX)


def _distortions_instead(even: Fit, retimed: Fit) -> set[str]:
    """Those with which `even` fits as well. Markers in a column cross a seam together, as if by a jerk."""
    suspect = find_distortion(even, refine)
    if not (suspect and suspect.proven and suspect.fit.rms_px < AS_WELL * retimed.rms_px):
        return set()
    # The residual says nothing of views whose sightings are all set aside.
    disowned = (by_view(retimed, retimed.used) > 0) & (by_view(suspect.fit, suspect.fit.used) == 0)
    return set() if (disowned[1:] & disowned[:-1]).any() else set(suspect.fit.state.distortions)


def _is_drift(even: Fit, retimed: Fit, exploration: Exploration) -> bool:
    """Where a drift is largest, a rigid scanner fits a view better at a false angle."""
    moving = allow_for_motion(even, exploration.extent_px, asked_for=False)
    if moving.state.motion is None or typical_miss_px(moving) > typical_miss_px(retimed) / EXPLAINED:
        return False
    keeps_its_steps = np.abs(np.diff(own_ticks(moving)) - 1).max() < WHOLE_STEPS_ERROR
    return bool(keeps_its_steps and not (view_misses_px(moving) > OFF_PX).any())


def explain_residuals(rigid: Fit, exploration: Exploration, options: Options) -> tuple[Fit, Suspect | None]:
    """The fit with the motion that the tracks prove, and the distortion that they point to."""
    insists = bool(options.per_view)
    with_motion = partial(allow_for_motion, extent_px=exploration.extent_px, asked_for=insists)
    # With few markers, motion can mimic distortion. That has far fewer unknowns, so it goes first.
    suspect = _distortion_of_rigid(rigid, exploration)
    fit = with_motion(rigid)
    if suspect and suspect.significant and not _explains_far_more(fit, suspect.fit):
        both = with_motion(reweigh_used(suspect.fit))
        if both.state.motion is None and suspect.proven:
            return rigid, suspect
        if both.state.motion:
            return fit, find_distortion(both, descend) or _seams_under_motion(rigid, fit, with_motion)
    if fit.state.motion is None:
        return fit, suspect if fit is rigid else find_distortion(fit, descend)
    return fit, find_distortion(fit, descend) or _seams_under_motion(rigid, fit, with_motion)


def _distortion_of_rigid(rigid: Fit, exploration: Exploration) -> Suspect | None:
    """Angles that were measured have taken up some of a distortion, so they are measured again with it."""
    if not exploration.measures_angles or len(rigid.state.markers) < MARKERS_UNDER_MOTION:
        return find_distortion(rigid, refine)
    suspect = find_distortion(with_measured_angles(rigid), with_measured_angles)
    return suspect and replace(suspect, fit=suspect.fit.without_motion())


def _seams_under_motion(rigid: Fit, moving: Fit, with_motion: Refit) -> Suspect | None:
    """A motion hides seams from the test, and once it is fitted it has taken up too much of them."""
    if len(rigid.state.markers) < MARKERS_UNDER_MOTION or (tiled := with_likeliest_seams(rigid)) is None:
        return None
    both = with_motion(reweigh_used(refine(step_downhill(tiled))))
    # Only the motion is kept, so that the seams must be found anew and stand the usual test.
    suspect = find_distortion(both.without_extensions(TILES), descend)
    # Any other kind would only mend what the false seams have done to the motion.
    if not (suspect and TILES in suspect.fit.state.extensions):
        return None
    return suspect if typical_miss_px(suspect.fit) < AS_WELL * typical_miss_px(moving) else None


def _explains_far_more(moving: Fit, distorted: Fit) -> bool:
    """A wild distortion can mimic much of a motion, and then misleads the search for that."""
    is_telling = moving.state.motion is not None and len(moving.state.markers) >= MARKERS_FOR_FIELD
    return is_telling and typical_miss_px(moving) < typical_miss_px(distorted) / 2


def oblong_in_both(plain: Fit, richest: Fit | None, options: Options) -> Oblong | None:
    """A distortion that is left out, or one that is false, makes round shadows seem oblong."""
    oblong = find_oblong(plain, options.shadows)
    return find_oblong(richest, options.shadows) if oblong and richest else oblong


def oblong_instead(suspect: Suspect | None, fit: Fit, seen: Sightings, options: Options) -> Oblong | None:
    """A camera at an angle can leave a misfit that passes for distortion. The shadows' grid removes it."""
    if not (
        suspect and suspect.significant and (oblong := find_oblong(fit, options.shadows)) and oblong.proven
    ):
        return None
    other = _under(oblong.grid, seen, options)
    return oblong if typical_miss_px(other) < AS_WELL * typical_miss_px(suspect.fit) else None


def likelier_grid(oblong: Oblong, seen: Sightings, options: Options) -> Oblong:
    """A slight shear is mostly noise. Without a real one, the tracks need a tilt that the shadows deny."""
    if oblong.grid == oblong.exact_grid or options.shadows is None:
        return oblong
    square, sheared = (
        oval_misfit(_under(grid, seen, options), options.shadows) for grid in (oblong.grid, oblong.exact_grid)
    )
    return replace(oblong, grid=oblong.exact_grid) if sheared < square / 2 else oblong


def _under(grid: Detector, seen: Sightings, options: Options) -> Fit:
    return explore(replace(seen, detector=grid), replace(options, detector=grid))[0]
