"""From a start to the robust joint fit, and which tracks belong in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from projcal.errors import SolveError
from projcal.quantiles import quantile
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.objective import Prior
from projcal.solver.least_squares.state import upright
from projcal.solver.least_squares.weighing import fitted_unknowns, reweigh
from projcal.solver.options import Options
from projcal.solver.sightings import MIN_SIGHTINGS, SAMPLE, Sightings
from projcal.solver.steps.first_guesses import placed
from projcal.solver.steps.retiming import find_timing
from projcal.solver.steps.robust_fit import refine
from projcal.solver.steps.slips import Slip, without_rows, without_slips
from projcal.solver.steps.start import find_start, for_its_beam, typical_miss_px
from projcal.solver.steps.tilt import tilt_prior
from projcal.solver.steps.timing import Timing
from projcal.solver.uncertainty.correlation import smooth_and_rough_px

STILL_PX = 2.0  # a track that stays within this shows no orbit
SMALL_ORBIT = 0.05  # of the widest track: dirt, or a marker near the axis. Neither helps to start
MIN_ARC_DEG = 12.0  # over less, any straight scrap of track passes for part of an orbit
MIN_SHARE_KEPT = 0.3  # of a track's sightings, for it to be a marker's
ONE_HEIGHT = 0.02  # range of heights over the orbits' radius
MISFIT_PX = 0.5  # a smooth residual that blurs a reconstruction visibly
HOPELESS = 0.1  # misses over the tracks' extent
SLIP_PX, SLIP_RADII = 0.5, 0.1  # a marker further off its orbit has moved; its shape cannot explain that
SLIP_RESIDUALS = 5.0  # and further off than this many times the others
SUSPECTS = 4  # the markers that fit worst, each of which is left out in turn
SCRAP_SHARE = 0.1  # of the longest track's sightings: a track with fewer does not help to start
DIRT_MISS = 3.0  # times the squared scatter of a still track: an orbit that misses it by more is not its own
SUSPECT_PX = 0.05  # a smooth residual from which on a marker that slips is looked for
SLIP_GAIN = 3.0  # by which that residual must shrink without the marker
SLIP_QUANTILE = 0.7  # of its misses, since it may have slipped for less than half of the scan
TRACK_ENDS = (0.02, 0.98)  # quantiles that pass over strays


@dataclass(frozen=True, eq=False)
class Exploration:
    """What the tracks were like before any was judged.

    Attributes
    ----------
    short : list
        Ids of the tracks that show too little of an orbit.
    moving_sightings : int
        How many sightings lay on tracks that move.
    extent_px : float
        The typical spread of those tracks.
    timing : Timing or None
        The views' angles, if the even step fails.
    slips : tuple of Slip
        The markers that jumped. The shorter part of their tracks is in no fit.
    """

    short: list
    moving_sightings: int
    extent_px: float
    timing: Timing | None = None
    slips: tuple[Slip, ...] = ()

    @property
    def measures_angles(self) -> bool:
        """Whether each view's angle is an unknown of its own."""
        return self.timing is not None and self.timing.measured


def at_one_height(markers: np.ndarray) -> bool:
    return len(markers) < 2 or bool(np.ptp(markers[:, 2]) < ONE_HEIGHT * np.hypot(*markers.T[:2]).max())


def is_off_the_axis(orbit_radii: np.ndarray) -> np.ndarray:
    """(markers,): whether each moves with a step. One on the axis fits any view at any angle."""
    return orbit_radii > SMALL_ORBIT * orbit_radii.max()


def too_few_markers(count: int) -> SolveError:
    """The refusal for `count` markers that do not stand at two heights."""
    if count < 2:
        return SolveError(
            f"{'Only one marker' if count else 'No marker'} follows an orbit; the other tracks stand "
            "still or fit none. At least two are needed, at different heights and well off the axis."
        )
    return SolveError(
        f"All {count} markers are at one height, which leaves the geometry open. "
        "Add one well above or below them, and scan again."
    )


def _belongs(fit: Fit) -> np.ndarray:
    """(markers,): whether most of a track fits, and fits an orbit no worse than it fits standing still."""
    seen, squares = fit.sightings, fit.squared_misses
    kept = np.bincount(seen.marker, fit.used, len(seen.ids))
    index = seen.sample(SAMPLE)
    pixels = seen.pixels[:, index]
    scatter = quantile(np.sum((pixels - quantile(pixels, 0.5)[..., None]) ** 2, axis=0), 0.5)
    misses = quantile(squares[index], 0.5)
    dirt = (scatter < STILL_PX**2) & (misses > DIRT_MISS * scatter + quantile(squares[fit.used], 0.5))
    return (kept >= np.maximum(MIN_SHARE_KEPT * seen.counts, MIN_SIGHTINGS)) & ~dirt


def _refine_markers(fit: Fit) -> Fit:
    """Refine, until all tracks that are left are markers."""
    while True:
        fit = refine(fit)
        belongs = _belongs(fit)
        if belongs.all():
            return fit
        if belongs.sum() < 2:
            raise too_few_markers(belongs.sum())
        fit = fit.with_markers(belongs)


def _without_creeping_marker(fit: Fit) -> Fit:
    """Among few markers, one that creeps bends the whole fit. It shows when the others agree without it."""
    smooth, rough = smooth_and_rough_px(fit)
    seen, markers = fit.sightings, np.arange(len(fit.state.markers))
    if len(markers) < 3 or smooth < max(rough, SUSPECT_PX):
        return fit
    misses = np.bincount(seen.marker, np.hypot(*fit.residuals) * fit.used) / seen.counts
    trials = [
        (refine(fit.with_markers(markers != suspect)), suspect) for suspect in np.argsort(-misses)[:SUSPECTS]
    ]
    trials = [(rest, suspect) for rest, suspect in trials if not at_one_height(rest.state.markers)]
    rest, suspect = min(trials, key=lambda trial: trial[0].rms_px, default=(fit, 0))
    rest_smooth, rest_rough = smooth_and_rough_px(rest)
    if rest_smooth > min(rest_rough, smooth / SLIP_GAIN):
        return fit
    again = placed(rest, seen)
    slip = quantile(np.hypot(*again.residuals[:, seen.tracks[suspect]]), SLIP_QUANTILE)
    radius = 0 if seen.radius is None else np.median(seen.radius[seen.tracks[suspect]])
    slipped = slip > max(SLIP_PX, SLIP_RADII * radius, SLIP_RESIDUALS * rest.rms_px)
    return rest if slipped else _refine_markers(again)


def _nearest_to_axis(sightings: Sightings, wide: np.ndarray) -> np.ndarray:
    """(markers,): of the tracks that are not `wide`, the one most nearly in line with the orbits' centres."""
    track = sightings.pixels[:, sightings.tracks[np.argmax(wide * sightings.counts)]]
    across = np.linalg.eigh(np.cov(track))[1][:, 1]
    low, high = np.quantile(across @ track, TRACK_ENDS)
    places = quantile(sightings.pixels[:, sightings.sample(16)], 0.5)
    offsets = np.where(wide, np.inf, np.abs(across @ places - (low + high) / 2))
    return (offsets == offsets.min()) & (offsets < SMALL_ORBIT * (high - low))


def orbiting_tracks(sightings: Sightings) -> tuple[np.ndarray, np.ndarray]:
    """(markers,) each: the tracks' spreads in pixels, and whether each is wide enough to be an orbit."""
    spreads = sightings.spreads()
    widest = spreads[sightings.counts >= SCRAP_SHARE * sightings.counts.max()].max()
    if not widest > STILL_PX:
        raise SolveError(
            "The markers do not move from view to view. The stage must turn during the scan, "
            "with the markers well off its axis."
        )
    return spreads, spreads > max(STILL_PX, SMALL_ORBIT * widest)


def refuse_if_hopeless(miss_px: float, extent_px: float, options: Options) -> None:
    if not miss_px <= HOPELESS * extent_px:
        even = options.angles_deg is None
        raise SolveError(
            f"No markers on a turning stage explain these tracks: the best fit misses them by {miss_px:.3g} "
            "px. Check that each track follows one marker, that the frames are in order and that "
            f"{'the steps are even' if even else 'the list of angles belongs to this scan'}."
        )


def _upright_start(start: Fit, near_rotation: float) -> Fit:
    state, priors = upright(start.state, near_rotation), dict(start.priors)
    if step := priors.get("angle_step"):
        priors["angle_step"] = Prior(np.copysign(step.mean, state.values["angle_step"]), step.std)
    start = replace(start, state=state)
    return replace(start, priors=priors | {"tilt": tilt_prior(start)})


def admitting(fit: Fit, sightings: Sightings) -> Fit:
    """The fit with those further tracks of `sightings` that agree with its geometry."""
    candidates = reweigh(placed(fit, sightings), fitted_unknowns(fit))
    admitted = _belongs(candidates) | [name in fit.sightings.ids for name in sightings.ids]
    return _refine_markers(candidates.with_markers(admitted))


def explore(
    sightings: Sightings, options: Options, *, retime: bool = True, timing: Timing | None = None
) -> tuple[Fit, Exploration]:
    """Fit the tracks that clearly orbit, then admit those of the others that agree with them.

    Unless it may `retime` the views, they have the given `timing`, or even steps.
    """
    spreads, wide = orbiting_tracks(sightings)
    core = wide & (sightings.counts >= SCRAP_SHARE * sightings.counts.max())
    if core.sum() < 2:
        core = wide | _nearest_to_axis(sightings, wide)
    if core.sum() < 2:
        raise too_few_markers(1)

    near_rotation, extent = options.fix.get("rotation", 0.0), float(np.median(spreads[core & wide]))
    start = for_its_beam(find_start(sightings.of_markers(core), options))
    timing = find_timing(start, sightings.of_markers(core), options, extent) if retime else timing
    if timing:
        sightings = replace(sightings, ticks=timing.ticks)
        start = for_its_beam(
            find_start(sightings.of_markers(core), replace(options, step_hint=timing.step_deg))
        )
    refuse_if_hopeless(typical_miss_px(start), extent, options)
    start = _upright_start(start, near_rotation)

    arcs = sightings.arcs_deg(start.values["angle_step"])
    long = arcs >= min(MIN_ARC_DEG, arcs.max() / 2)
    core &= long
    if core.sum() < 2:
        raise too_few_markers(core.sum())
    fit, slips = without_slips(refine(placed(start, sightings.of_markers(core))), extent)
    sightings = without_rows(sightings, slips)
    fit = _without_creeping_marker(_refine_markers(fit))
    if (long & ~core).any():
        fit = admitting(fit, sightings.of_markers(long))
    if at_one_height(fit.state.markers):
        raise too_few_markers(len(fit.state.markers))
    if abs(fit.values["rotation"] - near_rotation) > 90 or fit.values["perspective"] < 0:
        fit = replace(fit.without_prior("angle_step"), state=upright(fit.state, near_rotation))
    short = list(compress(sightings.ids, ~long))
    return fit, Exploration(short, int(sightings.counts[wide & long].sum()), extent, timing, slips)
