"""Views whose angle no marker shows: at the ends of the scan, in gaps, and where the steps are uneven."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from projcal.findings import Finding, concern, doubt, ranked
from projcal.phrases import name_views
from projcal.result import Calibration, Uncertainty
from projcal.result.field_errors import in_quadrature
from projcal.solver.checks.plausibility import CERTAIN
from projcal.solver.checks.verdict import HARMFUL_BLUR, WEAK_BLUR_VOXELS
from projcal.solver.least_squares.fit import Fit
from projcal.solver.steps.jumps import fitted_jumps
from projcal.solver.steps.refinement import is_off_the_axis
from projcal.solver.steps.timing import UNKNOWN_ANGLES, unknown_angles
from projcal.track_table.coverage import WITNESSES, in_place

WHOLE = 0.03  # of a step
WORST_POSSIBLE_BLUR = 10.0  # voxels; that much is a doubt even where nothing speaks against the angles


def with_unknown_angles_judged(result: Calibration, unused: Collection[int]) -> Calibration:
    """`result` with the cost of the angles that are only guessed, but for those of the `unused` views."""
    guessed = {view for own in result.findings if own.code == UNKNOWN_ANGLES for view in own.views}
    others = [own for own in result.findings if own.code != UNKNOWN_ANGLES]
    if not (views := sorted(guessed - set(unused))):
        return replace(result, findings=tuple(others))
    assert result.uncertainty is not None
    squares = np.sum(_guessed_steps(result, np.array(views)) ** 2)
    cost = _cost_of_wrong_steps(result, squares / len(result.angles_deg))
    finding = unknown_angles(views, harmful=cost.blur_voxels > WEAK_BLUR_VOXELS)
    return replace(
        result, findings=ranked([finding], others), uncertainty=in_quadrature(result.uncertainty, cost)
    )


def _guessed_steps(result: Calibration, views: np.ndarray) -> np.ndarray:
    """Half of the most steps by which each of the `views` may be off.

    Between known views those are the odd steps. At an end, the stage may have stood still all along.
    """
    known = np.setdiff1d(np.arange(len(result.angles_deg)), views)
    if len(known) < 2:
        return np.full(len(views), float(len(views)))
    odd_steps = result.angles_deg[known] / result.parameters["angle_step"].value - known
    after = np.searchsorted(known, views)
    in_gaps = np.abs(np.diff(odd_steps)).clip(min=1)
    beyond_ends = np.maximum(known[0] - views, views - known[-1])
    return np.where(beyond_ends > 0, beyond_ends, in_gaps.take(after - 1, mode="clip")) / 2


def with_blind_ends_judged(result: Calibration, unused: Collection[int]) -> Calibration:
    """`result` with a finding and its cost, if a frame may be lost or repeated where no marker shows it.

    Only a turn that closes bears out the views before the first sighting and after the last, and only if
    one of its ends shows whether there is a closing view. The `unused` views, such as blank ones, do not
    count.
    """
    assert result.tracks is not None and result.uncertainty is not None
    views = np.setdiff1d(np.arange(len(result.angles_deg)), list(unused))
    is_telling = result.tracks["marker"].isin(compress(result.markers, is_off_the_axis(_orbit_radii(result))))
    shown = result.tracks.loc[in_place(result.tracks) & is_telling, "frame"].astype(float)
    blind = views[(views < shown.min()) | (views > shown.max())]
    if not len(blind):
        return result
    if (wrong := _frames_too_many_or_few(result, views, shown)) == 0 and shown.isin(views[[0, -1]]).any():
        return result
    is_evidence = wrong is not None and 0 < wrong <= len(blind)
    cause = (
        f"The step divides a turn, but the scan is off that by {wrong} of them, and no"
        if is_evidence
        else "No"
    )
    # A stage that stood still there would have turned ever less than it seems, up to the overshoot.
    mean_square_steps = max(1, min(_steps_past_whole_turns(result, views), len(blind)) ** 2 / 3)
    cost = _cost_of_wrong_steps(result, mean_square_steps * len(blind) / len(views))
    # Whatever was found of a marker in those views is not where it should be.
    are_denied = np.isin(blind, result.tracks.loc[is_telling, "frame"].astype(float)).sum() >= WITNESSES
    finding = concern(
        "unchecked-angles",
        f"{cause} marker shows in view {name_views(blind)}. A frame that is lost or repeated there would go "
        "unseen. Check the number of frames and give --angles, or move a marker nearer to the axis.",
        blind,
        harmful=is_evidence or cost.blur_voxels > (HARMFUL_BLUR if are_denied else WORST_POSSIBLE_BLUR),
    )
    uncertainty = in_quadrature(result.uncertainty, cost)
    return replace(result, findings=ranked(result.findings, [finding]), uncertainty=uncertainty)


def judge_gaps(result: Calibration, fit: Fit, unused: Collection[int]) -> Iterator[Finding]:
    """Doubt the views before which the stage may have jumped or waited, with no trace in the tracks."""
    jumps, views = fitted_jumps(fit), np.setdiff1d(np.arange(len(result.angles_deg)), list(unused))
    shown = fit.sightings.view[fit.used & is_off_the_axis(fit.state.orbit_radii)[fit.sightings.marker]]
    is_open = ~jumps.is_ruled_out & (jumps.views > shown.min()) & (jumps.views <= shown.max())
    if not is_open.any():
        return
    if _frames_too_many_or_few(result, views, pd.Series(shown)) == 0:
        is_open &= np.abs(jumps.steps) > 0.5  # a turn that closes bears out the rest
    earlier = np.searchsorted(views, jumps.views) / len(views)
    is_open &= _blur_of_one_step(result) * np.sqrt(earlier * (1 - earlier)) > WEAK_BLUR_VOXELS
    if is_open.any():
        yield doubt(
            "split-tracks",
            f"No marker ties view {name_views(jumps.views[is_open])} firmly to the views before, so frames "
            "may be lost or repeated there. Give --angles, or add a marker that stays in view.",
            jumps.views[is_open],
        )


def _orbit_radii(result: Calibration) -> np.ndarray:
    return np.array([np.hypot(x, y) for x, y, _ in result.markers.values()])


def _steps_past_whole_turns(result: Calibration, views: np.ndarray) -> float:
    """0 for less than that, and for a helical scan, which may end anywhere."""
    arc_deg = np.ptp(result.angles_deg[views])
    past_deg = 0 if result.travel else max(arc_deg - 360 * max(1, round(arc_deg / 360)), 0)
    return past_deg / abs(result.parameters["angle_step"].value)


def _frames_too_many_or_few(result: Calibration, views: np.ndarray, shown: pd.Series) -> int | None:
    """For whole turns that end where they began, or one step before. None if the step divides no turn."""
    step, arc_deg = result.parameters["angle_step"], np.ptp(result.angles_deg[views])
    whole_turns = max(1, round(arc_deg / 360)) * 360 / abs(step.value)
    if abs(whole_turns - round(whole_turns)) > WHOLE + CERTAIN * whole_turns * (step.std or 0) / abs(
        step.value
    ):
        return None
    too_many = round(arc_deg / abs(step.value) - whole_turns)
    if too_many == 0 and shown.isin(views[[0, -1]]).any() and not _both_ends_show(result, views):
        return 1  # a view that closes the turn would show what the first one does
    unused_at_ends = len(result.angles_deg) - 1 - int(np.ptp(views))  # these may belong to the turn
    return max(too_many, -too_many - 1 - unused_at_ends, 0)


def _both_ends_show(result: Calibration, views: np.ndarray) -> bool:
    assert result.tracks is not None
    return bool(np.isin(views[[0, -1]], result.tracks["frame"].astype(float)).all())


def _blur_of_one_step(result: Calibration) -> float:
    assert result.voxel_size is not None
    reach = _orbit_radii(result).max() / result.voxel_size.value
    # Within the markers' cylinder, the shadow of a point moves by half of their way on average.
    return float(np.radians(abs(result.parameters["angle_step"].value)) * reach / 2)


def _cost_of_wrong_steps(result: Calibration, share: float) -> Uncertainty:
    """If that `share` of the views is off by one step."""
    blur = _blur_of_one_step(result) * share**0.5
    return Uncertainty(blur_voxels=blur, displacement_voxels=blur / 2)
