"""Known distances between markers set the scale, and can show the tilt."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from projcal.errors import InputError
from projcal.findings import Finding, concern, doubt
from projcal.fitting.descent import descend
from projcal.phrases import name_some
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Lengths
from projcal.solver.least_squares.unknowns import VALUES
from projcal.solver.options import Distance, Options
from projcal.solver.sightings import find_marker

DEFAULT_TOLERANCE = 5e-4  # of a length given without one: a micrometer gauge's 0.01 mm in 20 mm
WIDEST_TOLERANCE = 0.01  # to which the default grows when many lengths scatter by more
MANY_LENGTHS = 4
SAME_BEAD = 0.1  # of the widest gap in a row: the two ends of a broken track
TRIMMED_RMS = 0.6  # of normal scores without their largest quarter
CONTRADICTING_SIGMAS = 4.0  # deviations
SPACING_QUANTILE = 0.4  # of a row's gaps: a bead that was missed or dropped leaves a gap of two spacings
ENOUGH_LENGTHS = 3  # that agree, to outvote one that is left out


def known_distances(fit: Fit, options: Options) -> list[Distance]:
    """The user's distances, and those of an even row, between markers by their place in the fit."""
    ids, distances = fit.sightings.ids, []
    for distance in options.distances:
        first, second = find_marker(ids, distance.first), find_marker(ids, distance.second)
        if first is None or second is None:
            raise InputError(
                f"A distance names marker {distance.first if first is None else distance.second!r}, which "
                f"is not among the fitted markers: {name_some(ids)}."
            )
        distances.append(distance._replace(first=first, second=second))
    return distances + (_along_row(fit.state.markers, options.spacing) if options.spacing else [])


def _along_row(markers: np.ndarray, spacing: float) -> list[Distance]:
    centered = markers - markers.mean(axis=0)
    direction = np.linalg.svd(centered, full_matrices=False)[2][0]
    order = np.argsort(centered @ direction).tolist()
    gaps = np.linalg.norm(np.diff(centered[order], axis=0), axis=1)
    one_spacing = np.quantile(gaps[gaps > SAME_BEAD * gaps.max()], SPACING_QUANTILE, method="lower")
    row = zip(pairwise(order), np.round(gaps / one_spacing), strict=True)
    return [Distance(min(pair), max(pair), steps * spacing, None) for pair, steps in row if steps]


def _as_lengths(distances: list[Distance], pixel: float, tolerance: float) -> Lengths:
    return Lengths(
        np.array([distance[:2] for distance in distances]),
        np.array([distance.length for distance in distances]) / pixel,
        np.array([distance.tolerance or tolerance * distance.length for distance in distances]) / pixel,
    )


def scaled_by(fit: Fit, distances: list[Distance]) -> Fit:
    """The fit with the sod at which the distances agree with it in the median."""
    lengths = _as_lengths(distances, fit.sightings.detector.pixel_size[0], DEFAULT_TOLERANCE)
    voxels = np.linalg.norm(lengths.spans(fit.state), axis=1)
    sod = float(np.median(lengths.length / voxels)) / fit.values["perspective"]
    return replace(fit, state=fit.state.with_value("sod", sod))


def _surprises(fit: Fit, lengths: Lengths, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each length is from what tracks and other lengths predict: relative, and in deviations."""
    misses, derivatives = lengths.evaluate(fit.state)
    derivatives, spans = derivatives / lengths.length[:, None], lengths.spans(fit.state)
    # Foreshortening is of second order in the tilt, so the derivatives miss it.
    tilt_variance = DEGREE**2 * covariance.diagonal()[VALUES.index("tilt")]
    foreshortening = 1.5 * tilt_variance * spans[:, 2] ** 2 / np.sum(spans**2, axis=1)
    spread = derivatives @ covariance @ derivatives.T + np.outer(foreshortening, foreshortening)
    spread += np.diag((lengths.std / lengths.length) ** 2 + 1e-12) + 1  # the 1 leaves the scale free
    precision = np.linalg.inv(spread)
    pulls = precision @ -np.log1p(-misses / lengths.length)
    return pulls / np.diag(precision), pulls / np.sqrt(np.diag(precision))


def _default_tolerance(fit: Fit, distances: list[Distance], covariance: np.ndarray) -> float:
    """Wider than the default where the lengths scatter by more, the worst quarter aside."""
    pixel, tolerance, best = fit.sightings.detector.pixel_size[0], DEFAULT_TOLERANCE, list(distances)

    def scores() -> np.ndarray:
        return np.abs(_surprises(fit, _as_lengths(best, pixel, tolerance), covariance)[1])

    if len(distances) >= MANY_LENGTHS:
        for _ in range(len(distances) // 4):
            best.pop(int(scores().argmax()))
        for _ in range(4):
            scatter = np.sqrt(np.mean(scores() ** 2)) / TRIMMED_RMS
            tolerance = float(np.clip(tolerance * scatter, DEFAULT_TOLERANCE, WIDEST_TOLERANCE))
    return tolerance


def with_lengths(fit: Fit, distances: list[Distance], options: Options) -> tuple[Fit, list[Finding]]:
    """The fit that also honours the distances, less those that contradict it. Those are named."""
    pixel, ids, covariance = options.detector.pixel_size[0], fit.sightings.ids, fit.solution.covariance
    fit, distances, left_out = scaled_by(fit, distances), list(distances), []
    tolerance = _default_tolerance(fit, distances, covariance)
    findings = []
    while len(distances) > 1:
        excess, scores = _surprises(fit, _as_lengths(distances, pixel, tolerance), covariance)
        worst = int(np.abs(scores).argmax())
        if abs(scores[worst]) < CONTRADICTING_SIGMAS:
            break
        if len(distances) == 2:
            names = " and ".join(_name(distance, ids, options.unit) for distance in distances)
            findings.append(
                doubt(
                    "distances-disagree",
                    f"The distances {names} contradict the tracks: their ratio is off by "
                    f"{100 * abs(np.expm1(excess[0])):.2g} %. Check ids and lengths, or give tolerances.",
                )
            )
            distances = [entry._replace(tolerance=abs(excess[0]) * entry.length) for entry in distances]
            break
        distance = distances.pop(worst)
        found = distance.length * np.exp(-excess[worst])
        left_out.append(f"{_name(distance, ids, options.unit)}, where the others give {found:.5g}")
    if left_out:
        findings.append(
            concern(
                "distance-left-out",
                f"Left out, since they contradict the tracks: the distance {'; '.join(left_out)}. "
                "Check the marker ids and lengths, or give tolerances.",
                harmful=len(distances) < max(ENOUGH_LENGTHS, 2 * len(left_out)),
            )
        )
    lengths = _as_lengths(distances, pixel, tolerance)
    return descend(replace(scaled_by(fit, distances), lengths=lengths, held=fit.held - {"sod"})), findings


def _name(distance: Distance, ids: list, unit: str) -> str:
    return f"{ids[distance.first]},{ids[distance.second]} ({distance.length:g} {unit})"
