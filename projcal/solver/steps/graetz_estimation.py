"""`method="graetz"`: the paper's closed form, with the step, the strays and the deviations that it lacks.

Every value comes from the closed form. The least-squares equations are only linearised around it. They
give the least possible covariance, and the way to the estimate that would have it. That estimate's error
is independent of that way, so the two add up to the closed form's own error.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from projcal.errors import SolveError
from projcal.findings import Finding, concern, doubt
from projcal.fitting.descent import step_downhill
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.least_squares.weighing import HARMLESS_PX, NOISIEST_MARKER, reweigh_used
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.distortion_choice import find_distortion, omission
from projcal.solver.steps.estimation import Estimate, judge_perspective, shadow_allowance, with_stated_sod
from projcal.solver.steps.first_guesses import closed_form_state
from projcal.solver.steps.fixed_values import hold_known
from projcal.solver.steps.motion import CERTAIN_MOTION
from projcal.solver.steps.motion_checks import HARMFUL_MOTION_PX, NOTABLE_MOTION_PX, shared_motion
from projcal.solver.steps.refinement import (
    MISFIT_PX,
    STILL_PX,
    Exploration,
    at_one_height,
    orbiting_tracks,
    refuse_if_hopeless,
    too_few_markers,
)
from projcal.solver.steps.start import loose_priors
from projcal.solver.steps.tilt import TILT_PRIOR_DEG, shown_by_slant, tilt_allowance
from projcal.solver.steps.track_fits import TrackFits, fit_each_track, typical_noise_px
from projcal.solver.uncertainty.correlation import with_honest_weights

FEWEST_SIGHTINGS = 6  # a track has eight terms of its own, and needs some to spare
SHORT_TRACK = 0.5  # of the second longest. Algorithm 1 trusts all tracks alike, so shorter ones do harm
MISFIT_NOISES = 5.0  # on whole turns, the closed form misses by little more than the noise
EVEN_STEP = 3.0  # deviations within which a step is taken to divide the turn, as Algorithm 2 needs


def _long_orbits(sightings: Sightings, options: Options) -> tuple[TrackFits, Exploration]:
    spreads, wide = orbiting_tracks(sightings)
    if wide.sum() < 2:  # a narrow orbit may be dirt, but is better than none
        wide = spreads > STILL_PX
    second_longest = np.sort(sightings.counts * wide)[-2]
    long = wide & (sightings.counts >= max(SHORT_TRACK * second_longest, FEWEST_SIGHTINGS))
    if long.sum() < 2:
        raise SolveError(
            f"The closed form needs two markers off the axis, each seen in {FEWEST_SIGHTINGS} views or more. "
            "Use --method refined."
        )
    extent = float(np.median(spreads[long]))
    fits = fit_each_track(sightings.of_markers(long), options, extent)
    refuse_if_hopeless(typical_noise_px(fits), extent, options)
    return fits, Exploration(list(compress(sightings.ids, ~long)), int(sightings.counts[long].sum()), extent)


def _step(fits: TrackFits) -> float:
    step = abs(fits.step)
    even = 360 / max(round(360 / step), 1)
    whole_turn = np.ptp(fits.seen.view) + 1 >= round(360 / step)
    return even if whole_turn and abs(even - step) < EVEN_STEP * fits.step_std else step


def _without_strays(fits: TrackFits) -> tuple[Sightings, np.ndarray]:
    """The tracks that are one marker's, and the weight of each sighting: 0 for a stray."""
    seen, noise = fits.seen, fits.noise_px
    sound = noise < max(NOISIEST_MARKER * typical_noise_px(fits), HARMLESS_PX)
    if sound.sum() < 2:
        raise too_few_markers(sound.sum())
    weights = ~fits.strays() / noise[seen.marker] ** 2
    return seen.of_markers(sound), weights[sound[seen.marker]]


def _settle_tilt(near: Fit, tilted: Fit | None) -> Fit:
    """Leave the tilt to orthogonality, which gave `tilted`, where the slant is certain. Hold it elsewhere."""
    (certain, likely), tilt = shown_by_slant(near), 0.0
    if tilted and certain:
        return near
    if tilted and likely:  # then a tilt drawn towards the prior is a better assumption than none
        trust = 1 - (near.std("tilt") / TILT_PRIOR_DEG) ** 2
        tilt = float(np.clip(trust * tilted.values["tilt"], -2 * TILT_PRIOR_DEG, 2 * TILT_PRIOR_DEG))
    return near.without_prior("tilt").holding("tilt", tilt).stepped()


def _judge_misfit(result: Fit, fits: TrackFits) -> Iterator[Finding]:
    noise = np.sqrt(2) * typical_noise_px(fits)
    if result.rms_px > max(MISFIT_PX, MISFIT_NOISES * noise):
        yield doubt(
            "closed-form-misfit",
            f"The closed form misses the tracks by {result.rms_px:.2g} px, though their noise is only "
            f"{noise:.2g} px. It is made for whole turns of a rigid scanner. Use --method refined.",
        )


def _judge_motion(motion_px: float) -> Iterator[Finding]:
    if motion_px > NOTABLE_MOTION_PX:
        yield concern(
            "scanner-moves",
            f"The scanner moves by about {motion_px:.2g} px from its rigid geometry. "
            "Use --method refined to correct each view of this scan.",
            harmful=motion_px > HARMFUL_MOTION_PX,
        )


def estimate_in_closed_form(sightings: Sightings, options: Options) -> Estimate:
    fits, exploration = _long_orbits(sightings, options)
    seen, weights = _without_strays(fits)
    clean = seen.take(np.flatnonzero(weights))

    def closed(step: float, tilt: float | None) -> Fit:
        state = closed_form_state(clean, abs(step), tilt)
        fit = Fit(sightings=seen, state=state, weights=np.tile(weights, (2, 1)), priors=loose_priors(seen))
        return with_stated_sod(fit, options)

    step = _step(fits)
    level = closed(step, options.fix.get("tilt", 0.0))
    if at_one_height(level.state.markers):
        raise too_few_markers(len(seen.ids))
    tilted = None
    if "tilt" not in options.fix and shown_by_slant(level)[1]:
        with suppress(SolveError):
            tilted = closed(step, None)

    # One linear step takes the closed form's own error out of the residuals, which leaves the noise.
    near = reweigh_used((tilted or level).stepped())
    suspect = find_distortion(near, step_downhill)
    shared = shared_motion(near)
    motion_px = shared.rms_px if shared.score > CERTAIN_MOTION else 0.0
    near = with_honest_weights(near)
    findings = [*judge_perspective(near, options), *_judge_motion(motion_px)]
    near, allowance, contradictions = hold_known(near, options, Fit.stepped)
    if "angle_step" in near.held:
        step = near.values["angle_step"]
    if "tilt" not in near.held:
        near = _settle_tilt(near, tilted)
        allowance += tilt_allowance(near)

    result = closed(step, near.values["tilt"] if "tilt" in near.held else None)
    way = (near.best_values - result.values) * ~VALUES.mask(near.held)
    covariance = near.covariance + np.outer(way, way) + allowance + shadow_allowance(near)
    result = replace(near, state=result.state)
    findings = [*contradictions, *_judge_misfit(result, fits), *findings]
    omitted = (omission(suspect, near, options, Fit.stepped),) if suspect else ()
    return Estimate(result, covariance, omitted, exploration, tuple(findings), motion_px)
