"""Whether an estimate deserves trust."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_opening

from projcal.errors import TRY_ALIGN
from projcal.findings import Finding, concern, doubt, note, ranked, warning
from projcal.phrases import name_views
from projcal.result import Calibration, Parameter, Uncertainty
from projcal.solver.checks.left_out import FEW_STRAYS, judge_misfits, note_left_out
from projcal.solver.checks.plausibility import CERTAIN
from projcal.solver.distortion.description import in_words
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.estimation import Estimate
from projcal.solver.steps.fixed_values import CONTRADICTIONS
from projcal.solver.steps.motion_checks import (
    HARMFUL_MOTION_PX,
    MAX_LASTING_SHARE,
    NEAR_MISS,
    NOTABLE_MOTION_PX,
    lasting_misses,
    uncorrected_views,
    unexplained_px,
)
from projcal.solver.steps.refinement import MISFIT_PX, STILL_PX, at_one_height
from projcal.solver.steps.view_angles import by_view
from projcal.solver.uncertainty.correlation import smooth_and_rough_px
from projcal.solver.uncertainty.unseen_drift import unseen_drift_px

MIN_SHARE_USED = 0.6
MIN_FREEDOM = 10  # with fewer spare coordinates, a wrong fit looks as good as a right one
MIN_SCAN_DEG = 45.0  # over less, the fit can have a false minimum that no residual gives away
NO_SAY = 0.01  # of the usual weight; the miss of such a sighting does not move the fit
NOISY = 0.02  # residual over the tracks' extent
MISFIT_RADII = 0.03  # of a marker's radius: a smooth residual that its shape cannot explain
MISFIT_ROUGHNESS = 3.0  # times the rough residual: more than correlated noise reaches
LASTING_VIEWS, SHARP_JUMP = 3, 5.0  # a step that lasts so long, and is so many times the rough residual
NOTABLE_KIND = 0.1  # of all motion
WEAK_SDD = 0.02  # relative deviation
WEAK_DEG = {"slant": 1.5, "rotation": 0.5}
WEAK_BLUR_VOXELS = 1.0
HARMFUL_BLUR = 3.0  # voxels, from all causes together
WEAK_SHIFT_PX = {"shift_h": 2.0, "shift_v": 50.0}
MISFITS = (
    *("oblong-shadows", "detector-distortion", "scanner-moves", "tilt-assumed", "closed-form-misfit"),
    *(*CONTRADICTIONS, "poor-fit", "few-sightings-fit", "partial-fit"),
)
FAKED_TILT_DEG = 40.0  # no misfit fakes more. A pixel aspect that is far wrong does, and causes a misfit.
WIDE_DEVIATIONS = ("weak-geometry", "parallel-beam", "axis-end-ambiguous", "unlikely-tilt")


def judge_fit(estimate: Estimate, sightings: Sightings) -> Iterator[Finding]:
    """How well the model explains the tracks."""
    fit, exploration = estimate.richest or estimate.fit, estimate.exploration
    used, markers = np.count_nonzero(fit.used), fit.state.markers
    heard = _heard(fit)
    smooth, rough = smooth_and_rough_px(heard)
    radius = 0.0 if fit.sightings.radius is None else float(np.median(fit.sightings.radius))
    yield from (omission.finding for omission in estimate.omissions)
    yield from exploration.timing.findings if exploration.timing else ()
    yield from (slip.finding() for slip in exploration.slips)
    if (
        smooth > max(MISFIT_PX, MISFIT_RADII * radius, MISFIT_ROUGHNESS * rough)
        or unexplained_px(fit) > max(MISFIT_PX, MISFIT_RADII * radius)
        or heard.rms_px > NOISY * exploration.extent_px
    ):
        yield _poor_fit(fit)
    lasting, lasting_share = lasting_misses(fit, NEAR_MISS * exploration.extent_px)
    divided = _divided_views(fit)
    if used < MIN_SHARE_USED * (
        exploration.moving_sightings - sum(len(slip.rows) for slip in exploration.slips)
    ):
        yield doubt(
            "few-sightings-fit",
            f"Only {used} of {exploration.moving_sightings} sightings fit. Look in tracks.csv for tracks "
            "that jump between markers, and check that the frames are in order.",
        )
    elif lasting_share > MAX_LASTING_SHARE or len(divided):
        yield doubt(
            "partial-fit",
            "The geometry fits only part of the scan: many tracks leave it for several views in a row. "
            "Something moved. Find those views in the report and give --drop-views, or scan again.",
            views=np.union1d(fit.sightings.view[lasting], divided).tolist(),
        )
    else:
        yield from note_left_out(fit)
    if 2 * used - markers.size - len(set(VALUES) - {"sod"}) < MIN_FREEDOM:
        yield doubt(
            "too-few-sightings",
            f"{used} sightings are too few to check the fit. Use more views or more markers.",
        )
    arc = abs(fit.values["angle_step"]) * np.ptp(fit.sightings.ticks[fit.sightings.view[fit.used]])
    if arc < MIN_SCAN_DEG:
        yield doubt(
            "short-arc",
            f"The stage turns by only {arc:.2g}°, which several geometries fit. Scan half a turn or more.",
        )
    if at_one_height(markers[fit.state.orbit_radii > STILL_PX]):
        yield doubt(
            "still-track",
            "The result rests on a track that stands still, which may be dirt rather than a marker on the "
            "axis. Add a marker off the axis, at another height.",
        )
    yield from judge_misfits(fit, sightings, exploration)


def _divided_views(fit: Fit) -> np.ndarray:
    """Runs of views in which half of the markers are missed. The others may have entered at a false angle."""
    used, missed = by_view(fit, fit.used), by_view(fit, ~fit.used)
    is_divided = (used > 0) & (missed >= np.maximum(used, FEW_STRAYS))
    return np.flatnonzero(binary_opening(is_divided, np.ones(LASTING_VIEWS)))


def _heard(fit: Fit) -> Fit:
    """Without one marker's sightings that have no say. Those of several are evidence against the fit."""
    marker, no_say = fit.sightings.marker, fit.weights[0] < NO_SAY * np.median(fit.weights[0, fit.used])
    worst = np.argmax(np.bincount(marker, fit.squared_misses * no_say * fit.used))
    return fit.reweighted(fit.weights * ~(no_say & (marker == worst)))


def _sharpest_jump(fit: Fit) -> tuple[float, int]:
    """The largest lasting step in any one track's residuals, and the sighting from which on."""
    steps = np.zeros(len(fit.used))
    for track in fit.sightings.tracks:
        if track.stop - track.start >= 2 * LASTING_VIEWS:
            levels = np.median(sliding_window_view(fit.residuals[:, track], LASTING_VIEWS, axis=1), axis=2)
            sizes = np.hypot(*(levels[:, LASTING_VIEWS:] - levels[:, :-LASTING_VIEWS]))
            steps[track][LASTING_VIEWS : LASTING_VIEWS + len(sizes)] = sizes
    return float(steps.max()), int(steps.argmax())


def _poor_fit(fit: Fit) -> Finding:
    """No richer model explains the misses, so each marker errs in its own way."""
    seen, (smooth, rough), (jump_px, row) = fit.sightings, smooth_and_rough_px(fit), _sharpest_jump(fit)
    views, remedy = [], "Fix the markers firmly, and scan again."
    if jump_px > SHARP_JUMP * rough:
        views = [int(seen.view[row])]
        name = seen.ids[seen.marker[row]]
        cause = f"Marker {name} moved by {jump_px:.2g} px near view {views[0]}, and others may have."
    elif smooth > rough:
        misses = np.bincount(seen.marker, fit.squared_misses * fit.used) / seen.counts
        cause = f"Marker {seen.ids[np.argmax(misses)]} fits worst, and may be loose."
    elif unexplained_px(fit) > rough / 2:
        cause = "The centres are far more exact than that, so the markers or the scanner move."
        remedy = "Fix the markers firmly, and scan again with more of them and more views."
    else:
        cause, remedy = "That is noise.", "Use larger or denser markers, or more dose."
    missed = f"The fit explains the tracks badly: it misses them by {fit.rms_px:.2g} px."
    return doubt("poor-fit", f"{missed} {cause} {remedy} {TRY_ALIGN}", views)


def judge_blur(stated: Uncertainty | None, findings: tuple[Finding, ...]) -> Iterator[Finding]:
    """Flaws that are each only a warning may add up to a geometry that is of no use."""
    if stated and stated.blur_voxels > HARMFUL_BLUR and all(own.severity != "doubt" for own in findings):
        yield doubt(
            "large-blur",
            f"This geometry may blur the volume by {stated.blur_voxels:.2g} voxels. The warnings below name "
            "the causes and their remedies.",
        )


def judge_displacement(result: Calibration) -> Iterator[Finding]:
    """Such a volume is sharp, so no picture shows that its lengths are wrong."""
    if result.uncertainty and (size := result.uncertainty.displacement_voxels) > HARMFUL_BLUR:
        is_tilt = result.parameters["tilt"].status == "assumed"
        cause = "the detector's tilt is assumed" if is_tilt else "the markers leave the heights uncertain"
        yield warning(
            "large-displacement",
            f"Points may be out of place by {size:.2g} voxels, since {cause}. That matters only for "
            "measuring lengths. Give --distance at two heights, or --fix tilt=DEG if you know it.",
        )


def causes_first(findings: tuple[Finding, ...], tilt_deg: float) -> tuple[Finding, ...]:
    """A misfit widens all deviations, and then it is no fault of the scan that they are wide."""
    if any(finding.code == "pixels-from-shadows" for finding in findings):  # they have confirmed the tilt
        findings = tuple(finding for finding in findings if finding.code != "unlikely-tilt")
    if not any(finding.code in MISFITS and finding.severity == "doubt" for finding in findings):
        return findings
    causes = [finding for finding in findings if finding.code in MISFITS]
    if abs(tilt_deg) > FAKED_TILT_DEG and causes[0].code != "oblong-shadows":
        causes = [*(finding for finding in findings if finding.code == "unlikely-tilt"), *causes]
    return ranked(causes, (finding for finding in findings if finding.code not in WIDE_DEVIATIONS))


def judge_motion(fit: Fit, sizes_px: dict[str, float] | None, options: Options) -> Iterator[Finding]:
    if sizes_px is None:
        if options.per_view:
            yield warning("no-motion", "The markers show no motion of the scanner, so no view was corrected.")
        return
    kinds = [
        f"{name} {size:.2g} px"
        for name, size in sizes_px.items()
        if name != "all" and size > NOTABLE_KIND * sizes_px["all"]
    ]
    cause = f"The scanner moves by {sizes_px['all']:.2g} px from its rigid geometry ({', '.join(kinds)})."
    if options.per_view:
        yield note("motion-corrected", f"{cause} Each view is corrected for that.")
        unseen_px = unseen_drift_px(fit, options.unused_views)
        if max(sizes_px["angle error"], sizes_px["wobble"], unseen_px) > NOTABLE_MOTION_PX:
            yield from _name_uncorrected(uncorrected_views(fit, options.unused_views))
    elif sizes_px["all"] > NOTABLE_MOTION_PX:
        remedy = "Leave out --no-per-view to correct each view of this scan."
        yield concern("scanner-moves", f"{cause} {remedy}", harmful=sizes_px["all"] > HARMFUL_MOTION_PX)


def judge_distortion(fit: Fit) -> Iterator[Finding]:
    if fit.state.distortions:
        cause = f"The detector distorts ({in_words(fit.state, fit.sightings.detector)})."
        yield note("distortion-corrected", f"{cause} The matrices refer to an ideal detector.")


def _name_uncorrected(views: np.ndarray) -> Iterator[Finding]:
    if len(views):
        yield warning(
            "uncorrected-views",
            f"No marker could be used in view {name_views(views)}, so the scanner's motion is not corrected "
            "there. The stated blur allows for that. Set the markers further apart, or add some.",
            views,
        )


def judge_parameters(
    result: Calibration, steady: dict[str, Parameter], blur_voxels: float
) -> Iterator[Finding]:
    """Whether the scan constrains every parameter, and whether they are plausible.

    The deviations in `steady` leave out the range of a drift, which is no lack of knowledge.
    """
    parameters = result.parameters
    sdd, sod, rotation = parameters["sdd"], parameters["sod"], parameters["rotation"]
    limits = {"sdd": WEAK_SDD * sdd.value}
    # Corrections of the views or of the pixels make up for any turn or shift of the detector.
    if result.per_view is None and not (result.distortion and result.distortion.kinds):
        limits |= WEAK_DEG | WEAK_SHIFT_PX
    if sod.status == "measured":
        limits["sod"] = WEAK_SDD * sod.value
    weak = [
        name for name, limit in limits.items() if parameters[name].std and (steady[name].std or 0) > limit
    ]
    if weak or blur_voxels > WEAK_BLUR_VOXELS:
        yield doubt(
            "weak-geometry",
            f"The scan barely constrains {', '.join(weak) or 'the geometry'}. Scan a full turn, with markers "
            "spread over the detector's height and width; in a nearly parallel beam, --fix what you know.",
        )
    if rotation.std and 90 - abs(rotation.value) < CERTAIN * rotation.std:
        yield warning(
            "axis-end-ambiguous",
            "The rotation is too close to ±90° to tell which end of the axis is up, so another scan may give "
            "the volume upside down. Use --fix rotation=90 to settle it.",
        )
