"""The estimate in order: explore, allow for motion, weigh honestly, add what is known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from projcal.findings import Finding, doubt
from projcal.fitting.descent import descend
from projcal.geometry.parameters import SHIFTS
from projcal.solver.least_squares.equations import linearize, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.state import upright, upright_signs
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.least_squares.weighing import reweigh_used
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.fixed_values import hold_known
from projcal.solver.steps.lengths import known_distances, scaled_by, with_lengths
from projcal.solver.steps.motion import allow_for_motion
from projcal.solver.steps.refinement import Exploration, explore
from projcal.solver.steps.richer_models import Omission, Suspect, find_suspects, omission
from projcal.solver.steps.tilt import settle_tilt, tilt_allowance
from projcal.solver.uncertainty.correlation import with_honest_weights

# The shift of a shadow's centre is 0.8 of the model's for a centroid, and all of it for an outline.
SHADOW_DOUBT = 0.2
# projcal's tracker, known by its elongation column, gives the very radius at which it measures.
OWN_SHADOW_DOUBT = 0.06
# The beam's slope, through an unknown dark level or a wide blur, moves all centres alike by about this.
COMMON_BIAS_PX = 0.002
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
    common = COMMON_BIAS_PX * VALUES.mask(set(SHIFTS) - fit.held)
    return np.outer(shift, shift) + np.diag(common**2)


def with_stated_sod(fit: Fit, options: Options) -> Fit:
    """With none stated, sod = sdd."""
    pixel, perspective = options.detector.pixel_size[0], max(fit.values["perspective"], 1e-12)
    return fit.holding("sod", options.sod / pixel if options.sod else 1 / perspective)


def judge_perspective(fit: Fit) -> Iterator[Finding]:
    if fit.values["perspective"] < CERTAIN_PERSPECTIVE * fit.std("perspective"):
        yield doubt(
            "parallel-beam",
            "The beam is so nearly parallel that the tracks show neither sdd nor the sense of rotation, and "
            "the volume may come out mirrored. Spread the markers wider, or shorten the source distance.",
        )


def _explain_residuals(rigid: Fit, extent_px: float, options: Options) -> tuple[Fit, list[Suspect]]:
    """The fit with the motion that the tracks prove, and the richer models that they point to."""
    suspects = find_suspects(rigid, descend)
    # With few markers, motion can mimic a richer model. That has far fewer unknowns, so it goes first.
    for suspect in (suspect for suspect in suspects if suspect.proven):
        rest = allow_for_motion(reweigh_used(suspect.fit), extent_px, asked_for=options.per_view)
        if rest.state.motion is None:
            return rigid, suspects
    fit = allow_for_motion(rigid, extent_px, asked_for=options.per_view)
    return fit, suspects if fit is rigid else find_suspects(fit, descend)


def estimate(sightings: Sightings, options: Options) -> Estimate:
    fit, exploration = explore(sightings, options)
    distances = known_distances(fit, options)
    fit = scaled_by(fit, distances) if distances else with_stated_sod(fit, options)
    fit, suspects = _explain_residuals(fit, exploration.extent_px, options)
    fit = descend(with_honest_weights(fit))
    findings = list(judge_perspective(fit))
    fit, allowance, contradictions = hold_known(fit, options, partial(descend, steps=50))
    findings += contradictions
    tracks_alone = fit
    if distances:
        fit, contradictions = with_lengths(fit, distances, options)
        findings += contradictions
    if "tilt" not in fit.held:
        fit = settle_tilt(fit, tracks_alone)
        allowance += tilt_allowance(fit)
    covariance = fit.covariance + allowance + shadow_allowance(fit)
    omitted = tuple(omission(suspect, fit, options, descend) for suspect in suspects)
    fixed_angle = any(options.fix.get(name) for name in ("rotation", "slant", "tilt"))
    # The last steps may have crossed ±90°. Turning back would change the sign of a fixed angle.
    if not fixed_angle or fit.values["perspective"] < 0:
        signs = upright_signs(fit.values)[0]
        fit, flips = replace(fit, state=upright(fit.state)), np.outer(signs, signs)
        covariance = covariance * flips
        omitted = tuple(replace(entry, covariance=entry.covariance * flips) for entry in omitted)
    return Estimate(fit, covariance, omitted, exploration, tuple(findings))
