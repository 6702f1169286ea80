"""A trial in a few views tells which of the things that orbit are markers, and how large they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from projcal.detection.grid import Grid
from projcal.detection.windows import OVERLAP, overlaps
from projcal.exposure import Exposure
from projcal.geometry.detector import inside_frame
from projcal.quantiles import typical
from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.forecast import Forecast, Measurements, measure_forecast
from projcal.tracking.linking.candidates import alike_in_size
from projcal.tracking.orbiters import FAINTEST_MEASURED, TRIAL_VIEWS, Orbiters, second_least

MIN_VIEWS_ALONE = 3  # with fewer, a marker is tried in the company of others too
TRIAL_MARGIN = 1.45  # a rough radius is off by less than this factor, even for a long grain
TRIAL_LEEWAY_RADII = 0.5  # a centre further from its forecast, beyond the slack, is another thing's
MAX_SIZE_SWING = 1.4  # a grain's outline grows by less as it turns; more is a neighbour's
LONG_SIDE_QUANTILE, ELONGATION_QUANTILE = 0.9, 0.75  # of the views: a grain shows its long side in few
TOUCHING_RADII = 1.2
NO_CENTRE = "no centre in most views"
SHARP_PX = 0.05
# Two spots are a pair if, in this share of the views, one's skirt reaches so far into the other.
PAIRED_SHARE, PAIRED_RADII = 0.7, 0.6
OVERLAPPING_SHARE = 0.8
PAIRED_CONTRAST = 1.65  # beyond this ratio of contrasts, the pair is too lopsided to have a centre
PAIR_ROUGH_RADIUS = 1 / 2.4  # of the pair's length; rough radii fall short of the outline

MAX_ELONGATION = 3.5
ASYMMETRY_PER_CONTRAST = 0.2
JUDGED_CONTRASTS = (0.25, 1)  # in attenuation; beyond these, the asymmetry allowed stays as it is
NOISE_ALLOWANCE = 1.5
MIN_MARKER_CONTRAST = 0.06  # in attenuation
CLEAREST, DARKEST = 0.999, 0.03  # transmissions beyond which a contrast cannot be measured
PLAIN_ASYMMETRY = 0.03  # a ball in front of a busy sample stays below this
BETTER_VIEWS = 0.1
SAME_SIZE = 0.03  # relative
WORSE, FAR_WORSE = 1.5, 3  # times the best markers' figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """The would-be markers with their measured size and contrast, and the medians of their other figures."""

    markers: Orbiters
    rough_contrast: np.ndarray  # of the spot in the survey, in attenuation
    elongation: np.ndarray
    asymmetry: np.ndarray
    least_asymmetry: np.ndarray  # that of its better views, since specks and noise spoil only some
    noise: np.ndarray  # the asymmetry that noise alone would give

    def without(self, dropped: np.ndarray, reason: str) -> Trial:
        figures = {name: values[~dropped] for name, values in vars(self).items() if name != "markers"}
        return Trial(markers=self.markers.without(dropped, reason), **figures)


def too_long(trial: Trial) -> np.ndarray:
    """A screw or a wire."""
    return trial.elongation > MAX_ELONGATION


def too_lopsided(trial: Trial) -> np.ndarray:
    """A dense grain may be lopsided; a faint spot that is so beyond its noise is a corner of something."""
    allowed = ASYMMETRY_PER_CONTRAST * trial.rough_contrast.clip(*JUDGED_CONTRASTS)
    return trial.asymmetry > allowed + NOISE_ALLOWANCE * trial.noise


def too_faint(trial: Trial) -> np.ndarray:
    """A ripple of the holder."""
    return trial.markers.contrast < MIN_MARKER_CONTRAST


def more_lopsided_than_the_markers(trial: Trial) -> np.ndarray:
    """The head of a screw passes for a grain, but not beside two markers that are far more regular."""
    regular = second_least(trial.asymmetry)
    far_worse = (trial.asymmetry > FAR_WORSE * regular) & (trial.least_asymmetry > WORSE * regular)
    # Specks may spoil most of a few views by chance, so one of the markers' very size is judged by its best.
    radius = trial.markers.radius
    is_twin = np.abs(radius / radius[np.argmin(trial.asymmetry)] - 1) < SAME_SIZE if len(radius) else False
    judged = np.where(is_twin, trial.least_asymmetry, trial.asymmetry)
    return far_worse & (judged > PLAIN_ASYMMETRY + trial.noise)


def less_dense_than_the_markers(trial: Trial) -> np.ndarray:
    """A lump of the sample. Measured contrasts allow a stricter test than the survey's did."""
    return trial.markers.less_dense(FAINTEST_MEASURED)


def at_rest_and_unlike_the_markers(trial: Trial) -> np.ndarray:
    """Dirt that happens to lie on the axis."""
    markers = trial.markers
    return ~markers.select(~markers.resting).resemble(markers.radius, markers.contrast)


# Each rule marks what is no marker among those that the earlier ones left. Its name is the reason given.
RULES: tuple[Callable[[Trial], np.ndarray], ...] = (
    too_long,
    too_lopsided,
    too_faint,
    more_lopsided_than_the_markers,
    less_dense_than_the_markers,
    at_rest_and_unlike_the_markers,
)


def try_markers(
    reader: Reader, exposure: Exposure, markers: Orbiters, views: np.ndarray, positions: np.ndarray
) -> Orbiters:
    """Measure each would-be marker in a few of `views`; keep the true ones, with their real size."""
    markers = _join_pairs(markers, positions[views], _too_close(markers, positions[views]))
    trial = _tried(reader, exposure, markers, views, positions)
    if trial is not None:
        # A rough radius falls short. Then so does the mask over a neighbour, and a pair may go unnoticed.
        sized = replace(trial.markers, contrast=trial.rough_contrast)
        joined = _join_pairs(sized, positions[views], _never_apart(sized, positions[views]))
        if len(joined) < len(sized) or _lopsided_by_touch(trial, positions[views]).any():
            trial = _tried(reader, exposure, joined, views, positions)
    if trial is None:
        return markers.without(np.ones(len(markers), bool), NO_CENTRE)
    for rule in RULES:
        trial = trial.without(rule(trial), rule.__name__.replace("_", " "))
    return trial.markers


def _lopsided_by_touch(trial: Trial, positions: np.ndarray) -> np.ndarray:
    """(markers,): whether each is lopsided, and mostly touches one of its own size."""
    markers, lopsided = trial.markers, too_lopsided(trial) | more_lopsided_than_the_markers(trial)
    apart = np.median(_distances(markers, positions), axis=0)
    touches = apart < TOUCHING_RADII * (markers.radius[:, None] + markers.radius)
    alike = alike_in_size(markers.radius[:, None], markers.radius)
    return lopsided & (touches & alike & ~np.eye(len(markers), dtype=bool)).any(axis=1)


def _tried(
    reader: Reader, exposure: Exposure, markers: Orbiters, views: np.ndarray, positions: np.ndarray
) -> Trial | None:
    forecast = _plan(markers.forecast(views, positions, reader.scan.shape), reader.scan.shape)
    seen = measure_forecast(reader, exposure, forecast, trial=True)
    found = seen.found(forecast, TRIAL_LEEWAY_RADII) & np.isfinite(seen.outline).all(axis=2)
    shown = found.sum(axis=0) >= np.maximum(forecast.wanted.sum(axis=0) / 2, 2)
    magnification = forecast.radius / markers.radius
    markers = markers.without(~shown, NO_CENTRE)
    if not len(markers):
        return None
    seen, found, magnification = seen.select(shown), found[:, shown], magnification[:, shown]
    markers = _sharpened(markers, positions[views], np.where(found[..., None], seen.xy, np.nan))
    markers = replace(markers, shadows=_shadows(markers, positions, views, seen, found))
    return _sum_up(markers, seen, found, magnification)


def _shadows(
    markers: Orbiters, positions: np.ndarray, views: np.ndarray, seen: Measurements, found: np.ndarray
) -> np.ndarray:
    half_step = np.median(np.abs(np.diff(np.sort(positions)))) / 2
    earlier, later = (markers.orbits.predict(positions[views] + way)[0] for way in (-half_step, half_step))
    lopsided = np.maximum(seen.asymmetry - seen.noise, 0)
    rows = np.dstack([seen.xy, seen.outline.mean(axis=2), later - earlier, seen.oval, lopsided])
    shadows = np.full(markers.shadows.shape, np.nan)
    # The mirror image of a shadow is free of one neighbour, but not of one on each side.
    apart = np.median(_distances(markers, positions[views]), axis=0)
    radius = typical(seen.outline[..., 0], found)
    neighbours = np.sum(apart < TOUCHING_RADII * (radius[:, None] + radius), axis=1) - 1
    for marker, chosen in enumerate((found & (neighbours < 2)).T):
        shadows[marker, : chosen.sum()] = rows[chosen, marker]
    return shadows


def _plan(forecast: Forecast, shape: tuple[int, int]) -> Forecast:
    """For each marker a few views that show it whole and, if there are enough of those, alone."""
    whole = inside_frame(forecast.xy, shape, forecast.radius)
    alone = whole & ~overlaps(forecast.xy, forecast.radius)
    fit_for_trial = np.where(alone.sum(axis=0) >= MIN_VIEWS_ALONE, alone, whole)
    wanted = np.zeros_like(whole)
    for marker, chances in enumerate(fit_for_trial.T):
        wanted[spread(np.flatnonzero(chances), TRIAL_VIEWS), marker] = True
    return replace(forecast, wanted=wanted, margin=TRIAL_MARGIN)


def _sharpened(markers: Orbiters, positions: np.ndarray, xy: np.ndarray) -> Orbiters:
    """Orbits through the trial's exact centres, which halve the later fits, if those agree with them."""
    orbits = markers.orbits.fitted(positions, xy, markers.scatter)
    predicted, _ = orbits.predict(positions)
    miss = np.linalg.norm(predicted - xy, axis=2)
    complete = (np.isfinite(miss).sum(axis=0) >= TRIAL_VIEWS - 2).all()
    return replace(markers, orbits=orbits) if complete and np.nanmax(miss) < SHARP_PX else markers


def _sum_up(markers: Orbiters, seen: Measurements, found: np.ndarray, magnification: np.ndarray) -> Trial:
    long, short = np.moveaxis(seen.outline, -1, 0)
    size, elongation = long / magnification, long / short
    # The windows must hold a grain when it shows its long side.
    radius = np.minimum(typical(size, found, LONG_SIDE_QUANTILE), MAX_SIZE_SWING * typical(size, found))
    contrast = -np.log(np.clip(1 - typical(seen.contrast, found), DARKEST, CLEAREST))
    longest = typical(elongation, found, ELONGATION_QUANTILE)
    return Trial(
        markers=replace(markers, radius=radius, contrast=contrast, elongation=longest),
        rough_contrast=markers.contrast,
        elongation=typical(elongation, found),
        asymmetry=typical(seen.asymmetry, found),
        least_asymmetry=typical(seen.asymmetry, found, BETTER_VIEWS),
        noise=typical(seen.noise, found),
    )


def _distances(markers: Orbiters, positions: np.ndarray) -> np.ndarray:
    """(views, markers, markers): between the shadows, at the magnification of the axis."""
    xy, magnification = markers.orbits.predict(positions)
    return np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3) / magnification[..., None]


def _too_close(markers: Orbiters, positions: np.ndarray) -> np.ndarray:
    """(markers, markers): whether two spots cannot be measured apart in most views."""
    reach = np.array([Grid(own).skirt + PAIRED_RADII * own for own in markers.radius])
    return np.quantile(_distances(markers, positions), PAIRED_SHARE, axis=0) < reach[:, None] + markers.radius


def _never_apart(markers: Orbiters, positions: np.ndarray) -> np.ndarray:
    """(markers, markers): whether two shadows overlap in nearly all views, so that neither would be used."""
    apart = np.quantile(_distances(markers, positions), OVERLAPPING_SHARE, axis=0)
    return apart < OVERLAP * (markers.radius[:, None] + markers.radius)


def _join_pairs(markers: Orbiters, positions: np.ndarray, close: np.ndarray) -> Orbiters:
    """Two like markers that are `close` become one, which is symmetric as a pair."""
    apart, radius = _distances(markers, positions), markers.radius
    contrast_ratio = markers.contrast[:, None] / markers.contrast
    paired = (close | close.T) & (np.maximum(contrast_ratio, contrast_ratio.T) < PAIRED_CONTRAST)
    np.fill_diagonal(paired, False)
    # In a row of touching beads each has two such partners, and none stands out as a pair.
    one_partner = paired.sum(axis=1) == 1
    first, second = np.nonzero(np.triu(paired) & one_partner & one_partner[:, None])

    amplitudes, hubs, joint_radius = (
        markers.orbits.amplitudes.copy(),
        markers.orbits.hubs.copy(),
        radius.copy(),
    )
    amplitudes[first] = (amplitudes[first] + amplitudes[second]) / 2
    hubs[first] = (hubs[first] + hubs[second]) / 2
    length = radius[first] + apart.max(axis=0)[first, second] + radius[second]
    joint_radius[first] = PAIR_ROUGH_RADIUS * length
    orbits = replace(markers.orbits, amplitudes=amplitudes, hubs=hubs)
    joined = replace(markers, orbits=orbits, radius=joint_radius)
    return joined.without(
        np.isin(np.arange(len(markers)), second), "measured as one with a bead that it touches"
    )
