"""Views before the first sighting and after the last. Only a turn that closes bears out their angles."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from projcal.findings import concern, ranked
from projcal.phrases import name_views
from projcal.result import Calibration, Uncertainty
from projcal.result.field_errors import in_quadrature
from projcal.solver.checks.plausibility import CERTAIN
from projcal.track_table.coverage import LOOSE_END_VIEWS

WHOLE = 0.03  # of a step


def with_blind_ends_judged(result: Calibration, unused: Collection[int]) -> Calibration:
    """`result` with a finding and its cost, if a fault in those views may be what keeps the turn open.

    The `unused` views, such as blank ones, do not count.
    """
    if result.tracks is None or result.uncertainty is None or result.voxel_size is None or result.travel:
        return result
    views = np.setdiff1d(np.arange(len(result.angles_deg)), list(unused))
    shown = result.tracks.loc[result.tracks["used"], "frame"].astype(float)
    blind = views[(views < shown.min()) | (views > shown.max())]
    step, arc_deg = result.parameters["angle_step"], np.ptp(result.angles_deg[views])
    steps, per_turn = arc_deg / abs(step.value), 360 / abs(step.value)
    closed = max(1, round(arc_deg / 360)) * per_turn
    tolerance = WHOLE + CERTAIN * closed * (step.std or 0) / abs(step.value)
    # A turn ends where it began or one step before, in a view that may be blank.
    surplus = max(closed - 1 - steps - (len(result.angles_deg) - 1 - np.ptp(views)), steps - closed)
    is_whole = abs(closed - round(closed)) < tolerance
    if len(blind) < LOOSE_END_VIEWS or surplus > len(blind) or (is_whole and surplus < tolerance):
        return result
    finding = concern(
        "unchecked-angles",
        f"No marker shows in view {name_views(blind)}, and the scan spans {arc_deg:.1f}°, which is no whole "
        "turn. A frame that is lost or repeated there would go unseen. Check the number of frames, and give "
        "--angles, or move a marker nearer to the axis.",
        blind,
        harmful=bool(is_whole),
    )
    reach = np.hypot(*np.transpose(list(result.markers.values()))[:2]).max() / result.voxel_size.value
    off_voxels = max(surplus, 1) * np.radians(abs(step.value)) * reach / 2
    blur = float(off_voxels * np.sqrt(len(blind) / len(views)))
    cost = Uncertainty(blur_voxels=blur, displacement_voxels=blur / 2)
    return replace(
        result,
        findings=ranked(result.findings, [finding]),
        uncertainty=in_quadrature(result.uncertainty, cost),
    )
