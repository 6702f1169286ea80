"""Measurements become the tracks table, with a reason for each sighting that is set aside."""

from __future__ import annotations

import numpy as np
import pandas as pd

from projcal.detection.search import Search
from projcal.detection.windows import overlaps
from projcal.tracking.markers import Markers
from projcal.tracking.measure import Forecast, Sightings

MIN_CONTRAST_SHARE = 0.4  # of the marker's usual contrast; less is something else, or nothing
DISTORTED_RATIO = 25  # times the marker's usual deviation
DISTORTED_FLOOR_PX = 0.05  # no sighting that is this good counts as distorted


def tabulate(
    markers: Markers, forecast: Forecast, seen: Sightings, search: Search, shape: tuple[int, int]
) -> pd.DataFrame:
    """One row for each marker that was found in a view."""
    found = _found(markers, forecast, seen)
    usual = np.array(
        [np.median(own[ok]) if ok.any() else 0 for own, ok in zip(seen.sigma.T, found.T, strict=True)]
    )
    margin = 0.9 * forecast.radius[..., None]
    reasons = {
        "outside the region": ~search.covers(seen.xy),
        "cut by the frame": ((seen.xy < margin) | (seen.xy > np.array(shape[::-1]) - 1 - margin)).any(axis=2),
        "overlaps a marker": overlaps(forecast.xy, forecast.radius),
        "distorted": seen.sigma > np.maximum(DISTORTED_RATIO * usual, DISTORTED_FLOOR_PX),
    }
    reason = np.select([flags[found] for flags in reasons.values()], list(reasons), "")
    # A marker at rest meets the same pixels' faults in every view, so all its sightings are worth one.
    sigma = seen.sigma * np.where(markers.resting, np.sqrt(len(forecast.views)), 1)
    view, marker = np.nonzero(found)
    return pd.DataFrame(
        {
            "frame": forecast.views[view],
            "marker": np.unique(marker, return_inverse=True)[1],
            "x": seen.xy[found][:, 0],
            "y": seen.xy[found][:, 1],
            "sigma": sigma[found],
            "radius": seen.radius[found],
            "elongation": markers.elongation[marker].round(3),
            "contrast": seen.contrast[found],
            "used": reason == "",
            "reason": reason,
        }
    )


def share_found(markers: Markers, forecast: Forecast, seen: Sightings, beam: np.ndarray) -> float:
    """How often a typical marker showed where it should have: clear of the frame, shadows and others."""
    margin = 2 * forecast.radius[..., None]
    due = ((forecast.xy > margin) & (forecast.xy < np.array(beam.shape[::-1]) - margin)).all(axis=2)
    due &= ~overlaps(forecast.xy, 1.4 * forecast.radius + 2)
    x, y = forecast.xy[due].astype(int).T
    due[due] = np.isfinite(beam[y, x])
    # Under a blank view's noise the fit finds no contrast; a marker that is only elsewhere leaves some.
    due &= (seen.contrast > MIN_CONTRAST_SHARE * -np.expm1(-markers.contrast)).any(axis=1, keepdims=True)
    shares = (_found(markers, forecast, seen) & due).sum(axis=0) / np.maximum(due.sum(axis=0), 1)
    return float(np.median(shares[due.any(axis=0)])) if due.any() else 1.0


def _found(markers: Markers, forecast: Forecast, seen: Sightings) -> np.ndarray:
    return seen.found(forecast, leeway=0.4) & (
        seen.contrast > MIN_CONTRAST_SHARE * -np.expm1(-markers.contrast)
    )
