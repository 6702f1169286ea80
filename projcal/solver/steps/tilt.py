"""Whether the tracks show the tilt, and what it costs the other parameters when they do not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.fitting.descent import descend
from projcal.geometry.parameters import SHIFTS
from projcal.solver.conventions import DEGREE, pixel_grid
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.least_squares.unknowns import Values
from projcal.solver.steps.helix import HELIX

TILT_PRIOR_DEG = 3.0  # how far a detector is taken to be tilted where nothing shows it
# The tracks show slant times tilt. So the tilt is a ratio, and worthless unless the slant is certain.
CERTAIN_SLANT = 5.0  # deviations
LIKELY_SLANT = 3.0
SMALL_SLANT_DEG = 0.1  # a slant below this could come from a bias of the centres, and needs more proof
CERTAIN_SMALL_SLANT = 12.0
USEFUL_STD_DEG = 2.0  # a measurement worse than this says little that the prior does not
USEFUL_LENGTHS_STD_DEG = 1.5  # likewise for what known lengths add
LINEAR_STD_DEG = 0.3  # below this, second-order effects on the other parameters are negligible
SHEAR_PX = 0.03  # misfit without any tilt that a bias of the centres cannot explain
RIVAL = 16.0  # chi-squared within which another tilt is as good
RIVAL_SIGMAS = 3.0  # beyond which it is another
LARGE_TILT_DEG = 2 * TILT_PRIOR_DEG  # more than a detector has by accident
STEEP_DEG = 8.0  # a beam that rises by more belongs to a leaning axis, and then any tilt may be meant
FACING_DEG = 15.0  # beyond this the detector is taken to face the source, as in most laminography
STEEPEST_SINE = 0.95


def lean_deg(fit: Fit) -> float:
    """By how much the beam rises to the middle of a detector that faces the source. The tracks show that."""
    (x, z), rotation = (
        pixel_grid(fit.sightings.detector) @ fit.values.take(*SHIFTS),
        DEGREE * fit.values["rotation"],
    )
    sine = (z * np.cos(rotation) - x * np.sin(rotation)) * fit.values["perspective"]
    return float(np.arcsin(np.clip(sine, -STEEPEST_SINE, STEEPEST_SINE)) / DEGREE)


def tilt_prior(fit: Fit) -> Prior:
    """What is assumed of the tilt where nothing shows it."""
    if abs(lean := lean_deg(fit)) < STEEP_DEG:
        return Prior(0.0, TILT_PRIOR_DEG)
    return Prior(lean if abs(lean) > FACING_DEG else 0.0, abs(lean))


def shown_by_slant(fit: Fit) -> tuple[bool, bool]:
    """Whether the slant certainly, and whether it likely, differs from zero."""
    slant, std = abs(fit.values["slant"]), fit.std("slant")
    small = slant < SMALL_SLANT_DEG
    certain = (
        slant > std * (CERTAIN_SMALL_SLANT if small else CERTAIN_SLANT) and fit.std("tilt") < USEFUL_STD_DEG
    )
    return certain, slant > std * (CERTAIN_SLANT if small else LIKELY_SLANT)


def _shown_by_lengths(fit: Fit, without: Fit) -> bool:
    """Whether the lengths alone fix the tilt. Foreshortening is even in it, so rivals are looked for."""
    if fit.std("tilt") ** -2 - without.std("tilt") ** -2 < USEFUL_LENGTHS_STD_DEG**-2:
        return False
    tilt, cost = fit.values["tilt"], fit.chi_squared()
    for other in (-LARGE_TILT_DEG, LARGE_TILT_DEG):
        rival = descend(replace(fit, state=fit.state.with_value("tilt", other)))
        if (
            abs(rival.values["tilt"] - tilt) > RIVAL_SIGMAS * fit.std("tilt")
            and rival.chi_squared() < cost + RIVAL
        ):
            return False
    return True


def _shown_by_travel(fit: Fit) -> bool:
    """A wrong tilt tapers the heights, so that a helical scan would seem to gather speed."""
    if HELIX not in fit.state.extensions:
        return False
    others = (
        descend(fit.holding("tilt", fit.values["tilt"] + offset))
        for offset in (-LARGE_TILT_DEG, LARGE_TILT_DEG)
    )
    return all(other.chi_squared() > fit.chi_squared() + 2 * RIVAL for other in others)


def tilt_allowance(fit: Fit) -> np.ndarray:
    """What the tilt adds to the values' covariance: all of its prior if it is held, else the second order."""
    held = "tilt" in fit.held
    spread = tilt_prior(fit).std if held else fit.std("tilt")
    if spread < LINEAR_STD_DEG:
        return np.zeros(fit.covariance.shape)

    def change(offset: float) -> np.ndarray:
        other = fit.holding("tilt", fit.values["tilt"] + offset)
        return (descend(other, steps=2) if fit.lengths else other).best_values - fit.values

    up, down = change(spread), change(-spread)
    first = (up - down) / 2 * held
    # Any forced tilt shrinks the fitted slant, to be rid of the shear. A true tilt does no such thing.
    second = Values((up + down) / 2).but(slant=0).array
    # The mean square of c t², for t normal, is 3 c².
    return np.outer(first, first) + 3 * np.outer(second, second)


def settle_tilt(fit: Fit, without_lengths: Fit) -> Fit:
    """Leave the tilt free where it shows, and hold it elsewhere."""
    certain, likely = shown_by_slant(without_lengths)
    if certain or _shown_by_travel(fit) or (fit.lengths and _shown_by_lengths(fit, without_lengths)):
        # The prior steadies a weak measurement, but must not pull at a detector that is tilted on purpose.
        return descend(fit.without_prior("tilt")) if abs(fit.values["tilt"]) > LARGE_TILT_DEG else fit
    free = fit.without_prior("tilt")
    level = descend(free.holding("tilt", tilt_prior(fit).mean))
    sheared = (
        level.chi_squared() > free.chi_squared() + RIVAL and level.rms_px**2 > free.rms_px**2 + SHEAR_PX**2
    )
    # With such a hint, the likeliest tilt is a better assumption than none.
    return descend(free.holding("tilt", free.values["tilt"])) if likely or sheared else level
