"""From a start to the robust joint fit, and which tracks belong in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.errors import SolveError
from projcal.solver.least_squares.adjustment import improve
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import PERSPECTIVE, ROTATION, STEP, State, upright
from projcal.solver.least_squares.weighing import fitted_unknowns, judge, quantile
from projcal.solver.options import Options
from projcal.solver.sightings import MIN_SIGHTINGS, Sightings
from projcal.solver.steps.start import find_start, track_spreads, triangulate_markers
from projcal.solver.uncertainty.correlation import smooth_and_rough_px

STILL_PX = 2.0  # a track that stays within this shows no orbit
SMALL_ORBIT = 0.05  # of the widest track: dirt, or a marker near the axis. Neither helps to start
MIN_ARC_DEG = 12.0  # over less, any straight scrap of track passes for part of an orbit
MIN_SHARE_KEPT = 0.3  # of a track's sightings, for it to be a marker's
ONE_HEIGHT = 0.02  # range of heights over the orbits' radius
HOPELESS = 0.1  # misses over the tracks' extent
SLIP_PX, SLIP_RADII = 0.5, 0.1  # a marker further off its orbit has moved; its shape cannot explain that
SUSPECTS = 4
SETTLED = 0.1  # gain in chi-squared at which reweighting stops


@dataclass(frozen=True, eq=False)
class Exploration:
    """The rigid fit with nothing fixed.

    Attributes
    ----------
    short : list
        Ids of the tracks that cover too little of the turn.
    moving_sightings : int
        How many sightings lay on tracks that move.
    extent_px : float
        The typical spread of those tracks.
    """

    fit: Fit
    short: list
    moving_sightings: int
    extent_px: float


def refine(fit: Fit) -> Fit:
    """Iteratively reweighted least squares, judging every sighting anew at each step."""
    unknowns = fitted_unknowns(fit)
    for _ in range(30):
        judged = judge(fit, unknowns)
        fit = improve(judged, SETTLED)
        if fit is judged:
            break
    return fit


def at_one_height(markers: np.ndarray) -> bool:
    return len(markers) < 2 or bool(np.ptp(markers[:, 2]) < ONE_HEIGHT * np.hypot(*markers.T[:2]).max())


def _too_few(markers: np.ndarray) -> SolveError:
    if len(markers) < 2:
        return SolveError(
            f"{'Only one marker' if len(markers) else 'No marker'} follows an orbit; the other tracks stand "
            "still or fit none. At least two are needed, at different heights and well off the axis."
        )
    return SolveError(
        f"All {len(markers)} markers are at one height, which leaves the geometry open. "
        "Add one well above or below them, and scan again."
    )


def _belongs(fit: Fit) -> np.ndarray:
    """(markers,): whether most of a track fits, and fits an orbit no worse than it fits standing still."""
    seen, squares = fit.sightings, np.sum(fit.residuals**2, axis=0)
    kept = np.bincount(seen.marker, fit.used, len(seen.ids))
    index = seen.sample(48)
    pixels = seen.pixels[:, index]
    scatter = quantile(np.sum((pixels - quantile(pixels, 0.5)[..., None]) ** 2, axis=0), 0.5)
    misses = quantile(squares[index], 0.5)
    dirt = (scatter < STILL_PX**2) & (misses > 3 * scatter + quantile(squares[fit.used], 0.5))
    return (kept >= np.maximum(MIN_SHARE_KEPT * seen.counts, MIN_SIGHTINGS)) & ~dirt


def _refine_markers(fit: Fit) -> Fit:
    """Refine, until all tracks that are left are markers."""
    while True:
        fit = refine(fit)
        belongs = _belongs(fit)
        if belongs.all():
            return fit
        if belongs.sum() < 2:
            raise _too_few(fit.state.markers[belongs])
        fit = fit.with_markers(belongs)


def _without_slipping_marker(fit: Fit) -> Fit:
    """Among few markers, one that slips bends the whole fit. It shows when the others agree without it."""
    smooth, rough = smooth_and_rough_px(fit)
    seen, markers = fit.sightings, np.arange(len(fit.state.markers))
    if len(markers) < 3 or smooth < max(rough, SLIP_PX / 10):
        return fit
    misses = np.bincount(seen.marker, np.hypot(*fit.residuals) * fit.used) / seen.counts
    trials = [
        (refine(fit.with_markers(markers != suspect)), suspect) for suspect in np.argsort(-misses)[:SUSPECTS]
    ]
    trials = [(rest, suspect) for rest, suspect in trials if not at_one_height(rest.state.markers)]
    rest, suspect = min(trials, key=lambda trial: trial[0].rms_px, default=(fit, 0))
    rest_smooth, rest_rough = smooth_and_rough_px(rest)
    if rest_smooth > min(rest_rough, smooth / 3):
        return fit
    again = _placed(rest, seen)
    slip = quantile(np.hypot(*again.residuals[:, seen.tracks[suspect]]), 0.7)
    radius = 0 if seen.radius is None else np.median(seen.radius[seen.tracks[suspect]])
    return rest if slip > max(SLIP_PX, SLIP_RADII * radius, 5 * rest.rms_px) else _refine_markers(again)


def _placed(start: Fit, sightings: Sightings) -> Fit:
    values = start.state.values
    state = State(values, triangulate_markers(sightings, values))
    return replace(start, sightings=sightings, state=state, weights=np.ones(sightings.pixels.shape))


def _only(sightings: Sightings, markers: np.ndarray) -> Sightings:
    return sightings if markers.all() else sightings.take(np.flatnonzero(markers[sightings.marker]))


def _nearest_to_axis(sightings: Sightings, wide: np.ndarray) -> np.ndarray:
    """(markers,): of the tracks that are not `wide`, the one most nearly in line with the orbits' centres."""
    track = sightings.pixels[:, sightings.tracks[np.argmax(wide * sightings.counts)]]
    across = np.linalg.eigh(np.cov(track))[1][:, 1]
    low, high = np.quantile(across @ track, [0.02, 0.98])
    places = quantile(sightings.pixels[:, sightings.sample(16)], 0.5)
    offsets = np.where(wide, np.inf, np.abs(across @ places - (low + high) / 2))
    return (offsets == offsets.min()) & (offsets < SMALL_ORBIT * (high - low))


def explore(sightings: Sightings, options: Options) -> Exploration:
    """Fit the tracks that clearly orbit, then admit those of the others that agree with them."""
    spreads = track_spreads(sightings)
    long = sightings.counts >= 0.1 * sightings.counts.max()
    if not (spreads[long] > STILL_PX).any():
        raise SolveError(
            "The markers do not move from view to view. The stage must turn during the scan, "
            "with the markers well off its axis."
        )
    wide = spreads > max(STILL_PX, SMALL_ORBIT * spreads[long].max())
    core = wide & long
    if core.sum() < 2:
        core = wide | _nearest_to_axis(sightings, wide)
    if core.sum() < 2:
        raise _too_few(np.zeros((1, 3)))

    start = find_start(_only(sightings, core), options)
    extent, miss = float(np.median(spreads[core & wide])), quantile(np.hypot(*start.residuals), 0.45)
    if miss > HOPELESS * extent:
        given = (
            "the list of angles belongs to this scan"
            if options.angles_deg is not None
            else "the steps are even"
        )
        raise SolveError(
            f"No markers on a turning stage explain these tracks: the best fit misses them by {miss:.3g} px. "
            f"Check that each track follows one marker, that the frames are in order and that {given}."
        )
    state = upright(start.state, options.fix.get("rotation", 0.0))
    priors = {index: prior for index, prior in start.priors.items() if index != STEP}
    if STEP in start.priors:
        priors[STEP] = (np.copysign(start.priors[STEP][0], state.values[STEP]), start.priors[STEP][1])
    start = replace(start, state=state, priors=priors)

    ticks = sightings.ticks[sightings.view]
    arcs = abs(state.values[STEP]) * np.array([np.ptp(ticks[track]) for track in sightings.tracks])
    long = arcs >= min(MIN_ARC_DEG, arcs.max() / 2)
    core &= long
    if core.sum() < 2:
        raise _too_few(np.zeros((core.sum(), 3)))
    fit = _without_slipping_marker(_refine_markers(_placed(start, _only(sightings, core))))
    if (long & ~core).any():
        candidates = judge(_placed(fit, _only(sightings, long)), fitted_unknowns(fit))
        admitted = _belongs(candidates) | [name in fit.sightings.ids for name in candidates.sightings.ids]
        fit = _refine_markers(candidates.with_markers(admitted))
    if at_one_height(fit.state.markers):
        raise _too_few(fit.state.markers)
    if (
        abs(fit.state.values[ROTATION] - options.fix.get("rotation", 0.0)) > 90
        or fit.state.values[PERSPECTIVE] < 0
    ):
        fit = replace(fit.without_prior(STEP), state=upright(fit.state, options.fix.get("rotation", 0.0)))
    short = [name for name, is_long in zip(sightings.ids, long, strict=True) if not is_long]
    return Exploration(fit, short, int(sightings.counts[wide & long].sum()), extent)
