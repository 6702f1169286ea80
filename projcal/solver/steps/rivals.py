"""One flaw can pass for another. These steps let the rival explanations of a misfit compete."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from projcal.fitting.descent import descend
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
from projcal.solver.steps.shadow_shapes import Oblong, find_oblong
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.steps.view_angles import with_ticks

WIDEST_SEAM_PX = 5.0
AS_WELL = 1.2  # times the rival's residual, whose further unknowns take up some noise too


def explore_simplest(sightings: Sightings, options: Options) -> tuple[Fit, Exploration]:
    """Markers in a column cross a seam together, which passes for uneven steps. The seam is simpler."""
    fit, exploration = explore(sightings, options)
    if not exploration.measures_angles:
        return fit, exploration
    ticks, views = fit.sightings.ticks, np.arange(len(fit.sightings.ticks))
    even_ticks = np.polyval(np.polyfit(views, ticks, 1), views)
    if np.abs(with_ticks(fit, even_ticks).centers - fit.centers).max() > WIDEST_SEAM_PX:
        return fit, exploration
    even, as_even = explore(sightings, options, retime=False)
    suspect = find_distortion(even, refine)
    explains_as_much = suspect and suspect.proven and suspect.fit.rms_px < AS_WELL * fit.rms_px
    return (even, as_even) if explains_as_much else (fit, exploration)


def explain_residuals(rigid: Fit, exploration: Exploration, options: Options) -> tuple[Fit, Suspect | None]:
    """The fit with the motion that the tracks prove, and the distortion that they point to."""
    with_motion = partial(allow_for_motion, extent_px=exploration.extent_px, asked_for=options.per_view)
    # With few markers, motion can mimic distortion. That has far fewer unknowns, so it goes first.
    suspect = _distortion_of_rigid(rigid, exploration)
    fit = with_motion(rigid)
    if suspect and suspect.significant and not _explains_far_more(fit, suspect.fit):
        both = with_motion(reweigh_used(suspect.fit))
        if both.state.motion is None and suspect.proven:
            return rigid, suspect
        if both.state.motion:
            return fit, find_distortion(both, descend) or _seams_under_motion(rigid, with_motion)
    if fit.state.motion is None:
        return fit, suspect if fit is rigid else find_distortion(fit, descend)
    return fit, find_distortion(fit, descend) or _seams_under_motion(rigid, with_motion)


def _distortion_of_rigid(rigid: Fit, exploration: Exploration) -> Suspect | None:
    """Angles that were measured have taken up some of a distortion, so they are measured again with it."""
    if not exploration.measures_angles or len(rigid.state.markers) < MARKERS_UNDER_MOTION:
        return find_distortion(rigid, refine)
    suspect = find_distortion(with_measured_angles(rigid), with_measured_angles)
    return suspect and replace(suspect, fit=suspect.fit.without_motion())


def _seams_under_motion(rigid: Fit, with_motion: Refit) -> Suspect | None:
    """A motion hides seams from the test, and once it is fitted it has taken up too much of them."""
    if len(rigid.state.markers) < MARKERS_UNDER_MOTION or (tiled := with_likeliest_seams(rigid)) is None:
        return None
    both = with_motion(reweigh_used(refine(tiled.stepped())))
    # Only the motion is kept, so that the seams must be found anew and stand the usual test.
    suspect = find_distortion(both.without_extensions(TILES), descend)
    # Any other kind would only mend what the false seams have done to the motion.
    return suspect if suspect and TILES in suspect.fit.state.extensions else None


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
    other, _ = explore(replace(seen, detector=oblong.grid), replace(options, detector=oblong.grid))
    return oblong if typical_miss_px(other) < AS_WELL * typical_miss_px(suspect.fit) else None
