"""The estimate in order: explore, explain the residuals, weigh honestly, add what is known."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from projcal.errors import SolveError
from projcal.findings import Finding, doubt
from projcal.fitting.descent import descend
from projcal.geometry.parameters import SHIFTS
from projcal.solver.distortion.tiles import TILES, Tiles
from projcal.solver.least_squares.equations import linearize, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.state import upright, upright_signs
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.distortion_choice import (
    Omission,
    Suspect,
    allowing_for_bias,
    omission,
)
from projcal.solver.steps.fixed_values import hold_known
from projcal.solver.steps.grains import with_grain_shifts
from projcal.solver.steps.lengths import known_distances, scaled_by, with_lengths
from projcal.solver.steps.motion import allow_for_motion
from projcal.solver.steps.motion_checks import correction_noise_px, without_turning_shift
from projcal.solver.steps.refinement import Exploration, admitting
from projcal.solver.steps.retiming import with_measured_angles
from projcal.solver.steps.rivals import (
    explain_residuals,
    explore_simplest,
    likelier_grid,
    oblong_in_both,
    oblong_instead,
)
from projcal.solver.steps.robust_fit import SETTLED, refine
from projcal.solver.steps.shadow_costs import (
    cost_of_measured_grid,
    cost_of_stated_grid,
    cost_of_unchecked_grid,
)
from projcal.solver.steps.shadow_shapes import Oblong, mounts_px, none_is_round
from projcal.solver.steps.slips import without_rows, without_slips
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.steps.tilt import settle_tilt, tilt_allowance
from projcal.solver.steps.view_angles import counted_from, own_ticks
from projcal.solver.uncertainty.bias_field import bias_field_covariance
from projcal.solver.uncertainty.correlation import with_honest_weights

# The shift of a shadow's centre is 0.8 of the model's for a centroid, and all of it for an outline.
SHADOW_DOUBT = 0.2
# projcal's tracker, known by its elongation column, gives the very radius at which it measures.
OWN_SHADOW_DOUBT = 0.06
# The beam's slope, through an unknown dark level or a wide blur, moves all centres alike by about this.
COMMON_BIAS_PX = 0.002
SEAM_DOUBT = 0.02  # of a gap. Edges in the scan bias the gap, and with it where the middle tile lies.
MOST_GRIDS = 2  # the first comes from a fit that a very wrong grid has spoilt
VALLEY_STEPS = 200  # under a steep lean, the way to the tilt is a narrow, curved valley
CERTAIN_PERSPECTIVE = 4.0  # deviations from a parallel beam, which shows no sense of rotation


@dataclass(frozen=True, eq=False)
class Estimate:
    """The final fit, the `covariance` of its values with all allowances, and what led to it."""

    fit: Fit
    covariance: np.ndarray
    omissions: tuple[Omission, ...]
    exploration: Exploration
    findings: tuple[Finding, ...]
    unfitted_motion_px: float = 0.0
    richest: Fit | None = None  # with the distortion that `fit` leaves out

    @property
    def full_covariance(self) -> np.ndarray:
        """With the omissions, whose blur and displacement do not follow from the values alone."""
        return sum((entry.covariance for entry in self.omissions), self.covariance)


def shadow_allowance(fit: Fit) -> np.ndarray:
    """The covariance that comes from not knowing exactly which point of a shadow was measured."""
    if fit.sightings.radius is None:
        return np.zeros((len(VALUES), len(VALUES)))
    share = SHADOW_DOUBT if fit.sightings.elongation is None else OWN_SHADOW_DOUBT
    other = solve_equations(fit, linearize(fit, fit.residuals + share * fit.shadow_shifts()))
    shift = (other.step - fit.solution.step)[fit.state.columns.values]
    tiles = fit.state.extensions.get(TILES)
    gap = max(np.hypot(*seam.step) for seam in tiles.seams) if isinstance(tiles, Tiles) else 0.0
    common = np.hypot(COMMON_BIAS_PX, SEAM_DOUBT * gap) * VALUES.mask(set(SHIFTS) - fit.held)
    return np.outer(shift, shift) + np.diag(common**2) + bias_field_covariance(fit)


def unfinished_allowance(fit: Fit) -> np.ndarray:
    """Deviations hold at the minimum. A fit that stopped short of it is off by the rest of the way too."""
    rest = fit.best_values - fit.values
    return np.outer(rest, rest)


def with_stated_sod(fit: Fit, options: Options) -> Fit:
    """With none stated, sod = sdd."""
    pixel, perspective = options.detector.pixel_size[0], max(fit.values["perspective"], 1e-12)
    return fit.holding("sod", options.sod / pixel if options.sod else 1 / perspective)


def judge_perspective(fit: Fit, options: Options) -> Iterator[Finding]:
    """With sdd given, the tracks need only tell its perspective from that of the other sense."""
    found, std = fit.values["perspective"], fit.std("perspective")
    given = options.detector.pixel_size[0] / options.fix["sdd"] if "sdd" in options.fix else None
    if (found if given is None else 2 * np.sqrt(abs(found * given))) < CERTAIN_PERSPECTIVE * std:
        yield doubt(
            "parallel-beam",
            f"The tracks show so little perspective that {'' if given else 'sdd and '}the sense of rotation "
            f"{'is' if given else 'are'} open, as in a parallel beam, and the volume may come out mirrored. "
            "Spread the markers wider, or shorten the source distance.",
        )


def _corrected(
    suspect: Suspect, plain: Fit, offered: Sightings, exploration: Exploration, options: Options
) -> Fit:
    """The fit that keeps the distortion, with any marker that only the plain geometry had to leave out."""
    fit = refine(replace(suspect.fit.without_motion(), priors=plain.priors))
    long = offered.of_markers(np.array([name not in exploration.short for name in offered.ids]))
    if len(long.ids) > len(fit.sightings.ids):
        fit = admitting(fit, replace(long, ticks=fit.sightings.ticks))
    if isinstance(tiles := fit.state.extensions.get(TILES), Tiles):
        whole = np.flatnonzero(~tiles.cut_through(fit.sightings))
        fit = refine(replace(fit, sightings=fit.sightings.take(whole), weights=fit.weights[:, whole]))
    return allow_for_motion(fit, exploration.extent_px, asked_for=bool(options.per_view))


def _as_reported(fit: Fit, rigid: bool, options: Options) -> tuple[Fit, float]:
    """Measured angles as corrections for --per-view, else as the rigid scanner's. Also their noise."""
    if options.per_view:
        every = np.arange(len(fit.sightings.ticks))
        return counted_from(fit, every - every.mean()), 0.0
    fit = counted_from(fit, own_ticks(fit))
    return fit.without_motion() if rigid else fit, correction_noise_px(fit, options.unused_views)


def _scaled(fit: Fit, options: Options) -> Fit:
    distances = known_distances(fit, options)
    return scaled_by(fit, distances) if distances else with_stated_sod(fit, options)


def _with_knowledge(fit: Fit, options: Options) -> tuple[Fit, np.ndarray, list[Finding]]:
    """Under honest weights, and with all that the user knows. Also the values' covariance."""
    # First to the minimum, or the misfit on the way would pass for noise.
    fit = descend(fit, steps=VALLEY_STEPS, converged=SETTLED)
    fit = descend(with_honest_weights(fit))
    findings = list(judge_perspective(fit, options))
    fit, allowance, contradictions = hold_known(fit, options, partial(descend, steps=50))
    findings += contradictions
    tracks_alone = fit
    if distances := known_distances(fit, options):
        fit, contradictions = with_lengths(fit, distances, options)
        findings += contradictions
    if "tilt" not in fit.held:
        fit = settle_tilt(fit, tracks_alone)
        allowance += tilt_allowance(fit)
    return fit, fit.covariance + allowance + shadow_allowance(fit) + unfinished_allowance(fit), findings


def _upright(found: Estimate) -> Estimate:
    signs = upright_signs(found.fit.values)[0]
    flips = np.outer(signs, signs)
    return replace(
        found,
        fit=replace(found.fit, state=upright(found.fit.state)),
        covariance=found.covariance * flips,
        omissions=tuple(replace(entry, covariance=entry.covariance * flips) for entry in found.omissions),
    )


def _explored(sightings: Sightings, options: Options) -> tuple[Sightings, Fit, Exploration]:
    """With the shifts of long grains, if they bring the fit nearer to the tracks."""
    rigid, exploration = explore_simplest(sightings, options)
    if sightings.grain_shifts is None and (shifted := with_grain_shifts(rigid, sightings, options.shadows)):
        with suppress(SolveError):
            other, as_shifted = explore_simplest(shifted, options)
            if typical_miss_px(other) < typical_miss_px(rigid):
                return shifted, other, as_shifted
    return sightings, rigid, exploration


def estimate(sightings: Sightings, options: Options, grids: tuple[Oblong, ...] = ()) -> Estimate:
    """The shadows have given those pixel `grids` so far, and the last one is in force."""
    measured_grid = grids[-1] if grids else None
    sightings, rigid, exploration = _explored(sightings, options)
    fit, suspect = explain_residuals(_scaled(rigid, options), exploration, options)
    oblong = None if measured_grid else oblong_instead(suspect, fit, sightings, options)
    suspect = None if oblong or not suspect else allowing_for_bias(suspect, mounts_px(fit, options.shadows))
    if suspect and (
        suspect.significant if options.distortion else suspect.proven and options.distortion is None
    ):
        offered = without_rows(sightings, exploration.slips)
        fit, suspect = _corrected(suspect, fit, offered, exploration, options), None
    if fit.state.motion or fit.state.distortions:  # either may have hidden a marker's jump
        fit, slips = without_slips(fit, exploration.extent_px)
        exploration = replace(exploration, slips=exploration.slips + slips)

    is_rigid, measures_angles = fit.state.motion is None, exploration.measures_angles
    fit, covariance, findings = _with_knowledge(
        with_measured_angles(fit) if measures_angles else fit, options
    )
    fit, angle_noise_px = _as_reported(fit, is_rigid, options) if measures_angles else (fit, 0.0)

    omitted = [omission(suspect, fit, options, descend)] if suspect else []
    richest = suspect.fit if suspect and suspect.proven else None
    distorts_much = any(entry.finding.severity == "doubt" for entry in omitted)
    if measured_grid:
        omitted.append(cost_of_measured_grid(fit, measured_grid))
    # Under a measured grid too: it may fit the tracks with other heights than those that gave it.
    if not distorts_much and (oblong := oblong or oblong_in_both(fit, richest, options)):
        # Whoever states the shear has confirmed the pixels.
        may_correct = not options.shear_is_known if options.round_markers is None else options.round_markers
        if may_correct and oblong.proven and len(grids) < MOST_GRIDS:
            oblong = likelier_grid(oblong, sightings, options)
            seen, options = replace(sightings, detector=oblong.grid), replace(options, detector=oblong.grid)
            return estimate(seen, options, (*grids, oblong))
        if oblong.proven or not options.shear_is_known:
            omitted.append(cost_of_stated_grid(fit, oblong, options))
    elif options.shadows and not options.shear_is_known and none_is_round(fit, options.shadows):
        omitted.append(cost_of_unchecked_grid(fit))
    found = Estimate(
        without_turning_shift(fit),
        covariance,
        tuple(omitted),
        exploration,
        tuple(findings),
        unfitted_motion_px=angle_noise_px,
        richest=richest,
    )
    fixed_angle = any(options.fix.get(name) for name in ("rotation", "slant", "tilt"))
    # The last steps may have crossed ±90°. Turning back would change the sign of a fixed angle.
    return _upright(found) if not fixed_angle or fit.values["perspective"] < 0 else found
