"""What to tell the user about an alignment."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projcal.alignment.knowledge import Knowledge
from projcal.alignment.measuring import Measurement
from projcal.alignment.outcome import drift_px
from projcal.alignment.rough import NothingAgreesError, Rough
from projcal.errors import ProjcalError
from projcal.findings import Finding, concern, doubt, note, warning
from projcal.result import Calibration

GOOD_AGREEMENT = 0.45  # a noisy scan of a sample with faint detail reaches 0.6
CLEAR_MIRROR = 0.9
MAX_UNEXPLAINED = 0.1  # sound scans stay below 0.03
NOTICEABLE_BLUR_VOXELS, HARMFUL_BLUR_VOXELS = 0.5, 1.5
TURNED_SIGMAS, TURNED_PX = 6.0, 0.7  # a turn since the earlier calibration that is beyond both is no drift
SLANTED_PX = 0.3
MANY_VOXELS = 20
HARMFUL_AXIAL_PX = 0.4
PROVEN_SIGMAS = 3.0  # a smaller drift is left as it is, and counts towards the stated blur
FAR_DRIFT_WIDTHS = 0.05

UNSHOWN = {"along": "where the source lies along the axis", "slant": "the detector's slant"}

_MARKERS = "Calibrate with markers, and give that result with --from."
_AGAIN = "Calibrate with markers again."
_AS_IT_WAS = "The sense of rotation and the axis are taken to be as in the calibration scan."


def judge_alignment(found: Measurement, result: Calibration) -> Iterator[Finding]:
    """With no earlier calibration, all that the views do not show is a doubt."""
    assert result.uncertainty is not None
    rough, blur = found.rough, result.uncertainty.blur_voxels
    if not rough.knows_layout:
        cause = "The views do not show for sure whether the axis stands upright or lies."
        yield doubt("axis-unknown", f"{cause} The sample is too symmetric. {_MARKERS}")
    elif not rough.knows_sense:
        cause = "The views do not show which way the stage turns, so the volume may be blurred or mirrored."
        yield doubt(
            "sense-unknown",
            f"{cause} The sample has too little detail, or the beam is nearly parallel. {_MARKERS}",
        )
    elif not _agrees(rough) or rough.unexplained > MAX_UNEXPLAINED:
        yield _disagreement(_MARKERS)
    yield from _loose_parts(found)
    if moved := list(_judge_motion(found, blur)):
        yield from moved
    elif blur > NOTICEABLE_BLUR_VOXELS:
        yield concern(
            "weak-sample", f"{_weakness(found, blur)} {_MARKERS}", harmful=blur > HARMFUL_BLUR_VOXELS
        )
    elif "along" in found.balance.held:
        cause = "The sample does not show the source's row, so the source is taken to face the middle."
        yield warning(
            "source-assumed", f"{cause} If it lies far from there, the volume is blurred. {_MARKERS}"
        )


def judge_check(
    knowledge: Knowledge, found: Measurement, measured: Calibration, result: Calibration
) -> Iterator[Finding]:
    """After a calibration, a doubt needs evidence against it. What the views do not show is only said."""
    assert measured.uncertainty is not None and knowledge.start is not None
    rough, blur = found.rough, measured.uncertainty.blur_voxels
    if (rough.has_detail and not _agrees(rough)) or (_agrees(rough) and rough.unexplained > MAX_UNEXPLAINED):
        yield _disagreement(_AGAIN)
    elif not rough.knows_sense:
        cause = "The sample does not show which way the stage turned, so that is not checked."
        yield warning(
            "unchecked", f"{cause} If it turned the other way than for the calibration, give --reverse."
        )
    yield from _loose_parts(found)
    if moved := list(_judge_motion(found, blur)):
        yield from moved
    elif blur > NOTICEABLE_BLUR_VOXELS:
        yield warning("weak-sample", f"{_weakness(found, blur)} {_AGAIN}")
    yield from _judge_drift(knowledge, rough, measured, result)
    if result.parameters["angle_step"].value * knowledge.start.parameters["angle_step"].value < 0:
        yield note("sense", "The stage turns the other way than in the calibration scan.")
    elif knowledge.sense and result.parameters["angle_step"].value * knowledge.sense < 0:
        yield warning(
            "sense",
            "The sample shows the same sense as the calibration scan, against --reverse or its files.",
        )


def shows_nothing(found: Measurement) -> bool:
    """A smooth sample about the axis shows little but its mean view, which is enough for the drift."""
    return not (
        found.rough.has_detail or _agrees(found.rough) or found.balance.agreement("mirror") > CLEAR_MIRROR
    )


def unchecked(error: ProjcalError) -> Finding:
    """For a scan whose views could not be compared at all."""
    if getattr(error, "has_detail", False):
        return _disagreement(_AGAIN)
    is_plain = isinstance(error, NothingAgreesError)
    cause = "It has too little detail" if is_plain else str(error).partition(". ")[0]
    return warning("unchecked", f"The sample cannot check the calibration. {cause}. {_AS_IT_WAS}")


def _agrees(rough: Rough) -> bool:
    return max(rough.balance.agreement("twice"), rough.balance.agreement("planes")) > GOOD_AGREEMENT


def _disagreement(remedy: str) -> Finding:
    return doubt(
        "views-disagree",
        "Opposite views do not agree as those of a rigid sample would. The sample has very little "
        "detail or has moved, or the angles or distances are wrong. Check those, and look at the slices "
        f"in the report of align. {remedy}",
    )


def _judge_motion(found: Measurement, blur: float) -> Iterator[Finding]:
    sideways, axial, _ = found.motion
    remedy = "Fix the sample better, let the tube warm up, and keep the gap that a lost frame leaves."
    if axial > HARMFUL_AXIAL_PX:
        cause = f"The sample moved along the axis during the scan, which blurs by about {axial:.1g} px."
        yield doubt("sample-moved", f"{cause} Fix it better, and let it settle and the tube warm up.")
    elif sideways > NOTICEABLE_BLUR_VOXELS:
        cause = f"Something moved during the scan, or frames were lost, which blurs by {sideways:.2g} px."
        yield concern("sample-moved", f"{cause} {remedy}", harmful=blur > HARMFUL_BLUR_VOXELS)


def _loose_parts(found: Measurement) -> Iterator[Finding]:
    if (loose := found.motion.loose_px) > HARMFUL_AXIAL_PX:
        cause = f"Parts of the sample moved along the axis, which blurs them by about {loose:.1g} px."
        yield warning("loose-parts", f"{cause} No geometry corrects that. Fix them better.")


def _weakness(found: Measurement, blur: float) -> str:
    unshown = [words for name, words in UNSHOWN.items() if name in found.balance.held]
    cause = f"does not show {' or '.join(unshown)}" if unshown else "shows the geometry only roughly"
    size = f"{blur:.2g}" if blur < MANY_VOXELS else "many"
    return f"The sample {cause}, which may blur the volume by {size} voxels."


def _judge_drift(
    knowledge: Knowledge, rough: Rough, measured: Calibration, result: Calibration
) -> Iterator[Finding]:
    detector, drift = result.detector, drift_px(knowledge, result)
    sideways = _move(drift[0], measured.parameters["shift_h"].std, "right", "left")
    upright = _move(drift[1], measured.parameters["shift_v"].std, "down", "up")
    said = f"Since the calibration the picture has moved {sideways}, and {upright}."
    yield note("drift", said + " The geometry follows that." * any(drift))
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


def _move(px: float, std: float | None, forwards: str, backwards: str) -> str:
    if std is None:
        return f"by an unknown amount {forwards} or {backwards}"
    if not px:
        return f"by no more than {PROVEN_SIGMAS * std:.2g} px {forwards} or {backwards}"
    return f"{abs(px):.2f} ± {std:.2f} px {backwards if px < 0 else forwards}"
