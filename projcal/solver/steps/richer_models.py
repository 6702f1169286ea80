"""Does a richer model explain the residuals better than noise would? Then what does it cost to leave it out?

The result stays that of the plain model, which is the more precise one wherever it is true.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from projcal.findings import Finding, note
from projcal.result import Uncertainty
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.least_squares.unknowns import Extension
from projcal.solver.least_squares.weighing import reweigh_used
from projcal.solver.options import Options
from projcal.solver.steps.distortion import Distortion
from projcal.solver.steps.tilt import shown_by_slant
from projcal.solver.uncertainty.correlation import smooth_misfit, with_honest_weights
from projcal.solver.uncertainty.precision import field_uncertainty

RICHER_MODELS: dict[str, type[Extension]] = {"distortion": Distortion}
# Normal scores, which noise reaches once in 200 and once in 10 000 times. The plain model absorbs most
# of what it lacks, so its values can be far off while the residuals show no more than a hint.
HINT, PROOF = 2.58, 3.72
DOMINANCE = 2.0  # smooth misfit explained over that left: any model takes up a little of another cause
MARKERS_UNDER_MOTION = 4  # with fewer, motion and a richer model together fit any smooth error

Refit = Callable[[Fit], Fit]


@dataclass(frozen=True, eq=False)
class Suspect:
    """A richer `fit` under honest weights, and whether the tracks prove it or only hint at it."""

    name: str
    fit: Fit
    proven: bool


@dataclass(frozen=True, eq=False)
class Omission:
    """What a richer model that is left out adds to the values' `covariance`, and does to a reconstruction."""

    name: str
    extension: Extension
    covariance: np.ndarray
    uncertainty: Uncertainty
    finding: Finding


def _best(rich: Fit, name: str) -> Extension:
    """After the next Gauss-Newton step."""
    extension, step = rich.state.extensions[name], rich.solution.step[rich.state.columns.extensions[name]]
    return replace(extension, coefficients=extension.coefficients + step)


def _explained(rich: Fit, name: str) -> float:
    """The chi-squared that the richer model gains."""
    coefficients, columns = _best(rich, name).coefficients, rich.state.columns.extensions[name]
    return float(coefficients @ np.linalg.solve(rich.solution.covariance[columns, columns], coefficients))


def _score(rich: Fit, name: str) -> float:
    """As a normal score: the cube root of chi-squared is nearly normal (Wilson and Hilferty)."""
    terms = len(rich.state.extensions[name].coefficients)
    variance = 2 / (9 * terms)
    return float((np.cbrt(_explained(rich, name) / terms) - 1 + variance) / np.sqrt(variance))


def _without_pull(fit: Fit) -> Fit:
    """Priors centred where the fit stands, lest the misfit that one causes pass for a richer model."""
    return replace(
        fit, priors={name: Prior(fit.values[name], prior.std) for name, prior in fit.priors.items()}
    )


def _on_best_side(rich: Fit, refit: Refit) -> Fit:
    """Tracks show slant times tilt, so a fit cannot pass a slant of 0. If it ends near it, try beyond."""
    if shown_by_slant(rich)[0]:
        return rich
    slant, tilt = rich.values.take("slant", "tilt")
    beyond = replace(rich, state=rich.state.with_value("slant", -slant).with_value("tilt", -tilt))
    beyond = refit(_without_pull(beyond))
    return reweigh_used(beyond) if beyond.chi_squared() < rich.chi_squared() else rich


def find_suspects(fit: Fit, refit: Refit) -> list[Suspect]:
    """The richer models of which the tracks show signs. `fit` has the weights of independent errors."""
    suspects, telling = [], fit.state.motion is None or len(fit.state.markers) >= MARKERS_UNDER_MOTION
    for name, kind in RICHER_MODELS.items():
        rich = fit.extended(**{name: kind.absent(fit.sightings)})
        if not _score(rich, name) > HINT:
            continue
        # The noise and its correlation are judged by what the richer model leaves.
        rich = reweigh_used(refit(_without_pull(rich)))
        if (score := _score(with_honest_weights(rich), name)) > HINT:
            dominant = _explained(rich, name) > DOMINANCE * smooth_misfit(rich)
            # Only now: a choice between two fits would favour the richer model in the test.
            best = with_honest_weights(_on_best_side(rich, refit))
            suspects.append(Suspect(name, best, score > PROOF and dominant and telling))
    return suspects


def omission(suspect: Suspect, fit: Fit, options: Options, refit: Refit) -> Omission:
    """The error of the final `fit`: its way to the richer one that knows as much, plus that one's own."""
    name, rich, seen = suspect.name, suspect.fit, fit.sightings
    extension = _best(rich, name).settled() if suspect.proven else _best(rich, name)
    state = replace(fit.state, extensions={name: extension}, motion=rich.state.motion)
    held = fit.held
    if "tilt" in held and "tilt" not in options.fix:
        # What the plain model lacks may have hidden the slant that shows the tilt, or faked one.
        state, held = (
            (state, held - {"tilt"}) if shown_by_slant(rich)[1] else (state.with_value("tilt", 0), held)
        )
    rich = refit(replace(rich, state=state, held=held, priors=fit.priors, lengths=fit.lengths))
    columns, extension = rich.state.columns, _best(rich, name)
    way = np.zeros(columns.common.stop)
    way[columns.values], way[columns.extensions[name]] = rich.best_values - fit.values, extension.coefficients
    error = np.outer(way, way) + rich.solution.covariance[columns.common, columns.common]
    cost = field_uncertainty(rich.state, error, seen.detector, seen.ticks[seen.view])
    hint = note(
        f"possible-{name}",
        f"The residuals hint at {name}. It is not proven, but the deviations allow for it.",
    )
    finding = extension.finding(cost) if suspect.proven else hint
    return Omission(name, extension, error[columns.values, columns.values], cost, finding)
