"""Measurements become the tracks table, with a reason for each sighting that is set aside."""

from __future__ import annotations

import numpy as np
import pandas as pd

from projcal.detection.search import Search
from projcal.detection.windows import DEEP_OVERLAP, overlaps
from projcal.geometry.detector import inside_frame
from projcal.quantiles import typical
from projcal.sampling import spread
from projcal.tracking.expectation import inside_beam
from projcal.tracking.forecast import Forecast, Measurements
from projcal.tracking.linking.links import MIN_SPOTS
from projcal.tracking.orbiters import Orbiters, second_least

MIN_CONTRAST_SHARE = 0.4  # of the marker's usual contrast; less is something else, or nothing
LEEWAY_RADII = 0.4  # a centre further from its forecast, beyond the slack, is another thing's
WHOLE_RADII = 0.9  # the frame's edge may graze a shadow, but not cut the rim that fixes its centre
SPARE_SHARE = 1 / 3  # of its sightings
SAME_SPOT = 0.1  # of the sum of two radii
CHECKED_VIEWS = 48
WANDERING_PX, WANDERING_RATIO = 0.2, 10  # a miss beyond both that, and so many times the second best
LOPSIDED_RATIO = 4  # times the second best deviation
DISTORTED_RATIO = 25  # times the marker's usual deviation
PALE_SHARE, PALE_DISTORTED_RATIO = 0.75, 4  # likewise, for a shadow with less of its usual contrast
DISTORTED_FLOOR_PX = 0.05  # no sighting that is this good counts as distorted


def wandering(markers: Orbiters, forecast: Forecast, seen: Measurements, positions: np.ndarray) -> np.ndarray:
    """(markers,): whose centre is no fixed point of the object, such as that of two unequal beads in one."""
    rows = spread(np.arange(len(forecast.views)), CHECKED_VIEWS)
    found, times = sighted(markers, forecast, seen)[rows], positions[forecast.views[rows]]
    judged, wanders = found.sum(axis=0) >= MIN_SPOTS, np.zeros(len(markers), bool)
    if judged.sum() <= 2:  # the best two set the standard
        return wanders
    markers, seen, found = markers.select(judged), seen.select(judged), found[:, judged]
    xy, sigma = np.where(found[..., None], seen.xy[rows], np.nan), typical(seen.sigma[rows], found)
    on_orbit, _ = markers.orbits.fitted(times, xy, sigma).predict(times)
    miss = typical(np.linalg.norm(on_orbit - xy, axis=2), found)
    best_miss, best_sigma = second_least(miss[~markers.resting]), second_least(sigma[~markers.resting])
    off_orbit = miss > max(WANDERING_PX, WANDERING_RATIO * best_miss)
    # A clean shadow that misses its orbit has slipped or drifted, which is for the solver to tell.
    wanders[judged] = off_orbit & (sigma > LOPSIDED_RATIO * best_sigma)
    return wanders


def tabulate(
    markers: Orbiters, forecast: Forecast, seen: Measurements, search: Search, beam: np.ndarray
) -> pd.DataFrame:
    """One row for each marker that was found in a view."""
    found = sighted(markers, forecast, seen)
    usual = typical(seen.sigma, found)
    # A fit that starts a radius off may settle on the shadow's flank.
    is_pale = seen.contrast < PALE_SHARE * typical(seen.contrast, found)
    ratio = np.where(is_pale, PALE_DISTORTED_RATIO, DISTORTED_RATIO)
    reasons = {
        "outside the region": ~search.covers(seen.xy),
        "cut by the frame": ~inside_frame(seen.xy, beam.shape, WHOLE_RADII * forecast.radius)
        | ~inside_beam(seen.xy, beam, forecast.radius),
        "overlaps a marker": _overlapped(forecast, found) | _on_one_spot(forecast, seen, found),
        "distorted": seen.sigma > np.maximum(ratio * usual, DISTORTED_FLOOR_PX),
    }
    reason = np.select([flags[found] for flags in reasons.values()], list(reasons), "")
    # A marker at rest meets the same pixels' faults in every view, so all its sightings are worth one.
    sigma = seen.sigma * np.where(markers.resting, np.sqrt(len(forecast.views)), 1)
    (view, marker), (x, y) = np.nonzero(found), seen.xy[found].T
    return pd.DataFrame(
        {
            "frame": forecast.views[view],
            "marker": marker,
            "x": x,
            "y": y,
            "sigma": sigma[found],
            "radius": seen.radius[found],
            "elongation": markers.elongation[marker].round(3),
            "contrast": seen.contrast[found],
            "used": reason == "",
            "reason": reason,
        }
    )


def _overlapped(forecast: Forecast, found: np.ndarray) -> np.ndarray:
    """(views, markers). A marker that is often overlapped cannot spare those views, and loses the worst."""
    overlapped = overlaps(forecast.xy, forecast.radius)
    is_often = (overlapped & found).sum(axis=0) > SPARE_SHARE * found.sum(axis=0)
    return np.where(is_often, overlaps(forecast.xy, forecast.radius, DEEP_OVERLAP), overlapped)


def _on_one_spot(forecast: Forecast, seen: Measurements, found: np.ndarray) -> np.ndarray:
    """(views, markers). One shadow is no two witnesses. Tracks that mostly agree are left to the solver."""
    shared = overlaps(np.where(found[..., None], seen.xy, np.nan), forecast.radius, SAME_SPOT)
    return shared & (shared.sum(axis=0) < found.sum(axis=0) / 2)


def sighted(markers: Orbiters, forecast: Forecast, seen: Measurements) -> np.ndarray:
    """(views, markers): whether the window held the marker."""
    usually_stopped = 1 - np.exp(-markers.contrast)
    strong = seen.contrast > MIN_CONTRAST_SHARE * usually_stopped
    return seen.found(forecast, leeway=LEEWAY_RADII) & strong
