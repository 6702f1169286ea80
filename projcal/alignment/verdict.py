"""What to tell the user about an alignment."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projcal.alignment.fitting import Balance
from projcal.alignment.knowledge import Knowledge
from projcal.alignment.motion import motion_px
from projcal.alignment.outcome import drift_px
from projcal.alignment.rough import Rough
from projcal.findings import Finding, concern, doubt, note, warning
from projcal.result import Calibration

GOOD_AGREEMENT = 0.45  # a noisy scan of a sample with faint detail reaches 0.6
CLEAR_MIRROR = 0.9
MAX_UNEXPLAINED = 0.1  # sound scans stay below 0.03
NOTICEABLE_BLUR_VOXELS, HARMFUL_BLUR_VOXELS = 0.5, 1.5
TURNED_SIGMAS, TURNED_PX = 6.0, 0.7  # a turn since the earlier calibration that is beyond both is no drift
SLANTED_PX = 0.3
MANY_VOXELS = 20
FAR_DRIFT_WIDTHS = 0.05

UNSHOWN = {"along": "where the source lies along the axis", "slant": "the detector's slant"}

_MARKERS = "Calibrate with markers, and give that result with --from."


def judge_alignment(
    knowledge: Knowledge, rough: Rough, balance: Balance, result: Calibration
) -> Iterator[Finding]:
    agreement = max(rough.balance.agreement("twice"), rough.balance.agreement("planes"))
    # A smooth sample about the axis shows little but its mean view, which is enough after markers.
    shows_enough = agreement > GOOD_AGREEMENT or (
        knowledge.start and balance.agreement("mirror") > CLEAR_MIRROR
    )
    if not rough.knows_layout:
        cause = "The views do not show for sure whether the axis stands upright or lies."
        yield doubt("axis-unknown", f"{cause} The sample is too symmetric. {_MARKERS}")
    elif not rough.knows_sense and knowledge.start is None:
        cause = "The views do not show which way the stage turns, so the volume may be blurred or mirrored."
        yield doubt(
            "sense-unknown",
            f"{cause} The sample has too little detail, or the beam is nearly parallel. {_MARKERS}",
        )
    elif not shows_enough or rough.unexplained > MAX_UNEXPLAINED:
        yield doubt(
            "views-disagree",
            "Opposite views do not agree as those of a rigid sample would. The sample has very little "
            "detail or has moved, or the angles or distances are wrong. Check those, and look at the slices "
            f"in the report. {_markers(knowledge)}",
        )
    assert result.uncertainty is not None
    blur, moved = result.uncertainty.blur_voxels, motion_px(rough.balance, balance)
    if moved > NOTICEABLE_BLUR_VOXELS:
        cause = f"Something moved during the scan, or frames were lost, which blurs by {moved:.2g} px."
        remedy = "Fix the sample better, let the tube warm up, and keep the gap that a lost frame leaves."
        yield concern("sample-moved", f"{cause} {remedy}", harmful=blur > HARMFUL_BLUR_VOXELS)
    elif blur > NOTICEABLE_BLUR_VOXELS:
        unshown = [words for name, words in UNSHOWN.items() if name in balance.held]
        cause = f"does not show {' or '.join(unshown)}" if unshown else "shows the geometry only roughly"
        size = f"{blur:.2g}" if blur < MANY_VOXELS else "many"
        message = f"The sample {cause}, which may blur the volume by {size} voxels. {_markers(knowledge)}"
        yield concern("weak-sample", message, harmful=blur > HARMFUL_BLUR_VOXELS)
    elif "along" in balance.held and knowledge.start is None:
        cause = "The sample does not show the source's row, so the source is taken to face the middle."
        yield warning(
            "source-assumed", f"{cause} If it lies far from there, the volume is blurred. {_MARKERS}"
        )
    if knowledge.start:
        yield from _judge_drift(knowledge, rough, result)


def _judge_drift(knowledge: Knowledge, rough: Rough, result: Calibration) -> Iterator[Finding]:
    assert knowledge.start is not None
    detector, drift = result.detector, drift_px(knowledge, result)
    sideways = _move(drift[0], result.parameters["shift_h"].std, "right", "left")
    upright = _move(drift[1], result.parameters["shift_v"].std, "down", "up")
    yield note("drift", f"Since the earlier calibration the picture has moved {sideways}, and {upright}.")
    turned, std = abs(rough.balance.at.turn - rough.balance.prior.turn), rough.balance.deviations.turn
    rim_px = np.radians(turned) * max(detector.columns, detector.rows) / 2
    slanted, half_width = (
        abs(rough.balance.at.slant - rough.balance.prior.slant),
        max(detector.columns, detector.rows) / 2,
    )
    slanted_px = np.radians(slanted) * half_width**2 * detector.pixel_size[0] / result.geometry.sdd
    again = "Check that it is of this scanner as it stands now, or calibrate with markers again."
    if turned > TURNED_SIGMAS * std and rim_px > TURNED_PX:
        cause = (
            f"The axis has turned by {turned:.2g}° since the earlier calibration, which drift does not do."
        )
        yield doubt("start-contradicted", f"{cause} {again}")
    elif slanted > TURNED_SIGMAS * rough.balance.deviations.slant and slanted_px > SLANTED_PX:
        cause = (
            f"The slant has changed by {slanted:.2g}° since the earlier calibration, which drift does not do."
        )
        yield doubt("start-contradicted", f"{cause} {again}")
    elif np.linalg.norm(drift) > FAR_DRIFT_WIDTHS * max(detector.columns, detector.rows):
        cause = "The picture has moved much further than by drift, so the earlier slant may not hold."
        yield warning("far-from-start", f"{cause} {again}")
    if result.parameters["angle_step"].value * knowledge.start.parameters["angle_step"].value < 0:
        yield note("sense", "The stage turns the other way than in the earlier calibration.")


def _move(px: float, std: float | None, forwards: str, backwards: str) -> str:
    if std is None:
        return f"by an unknown amount {forwards} or {backwards}"
    return f"{abs(px):.2f} ± {std:.2f} px {backwards if px < 0 else forwards}"


def _markers(knowledge: Knowledge) -> str:
    return _MARKERS if knowledge.start is None else "Calibrate with markers again."
