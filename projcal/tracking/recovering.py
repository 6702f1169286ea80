"""A view whose markers are not in their windows is searched whole, for its true angle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.detection.surveying import SPOT_COLUMNS
from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.expectation import expected_sightings
from projcal.tracking.finding_markers import Markers
from projcal.tracking.forecast import Forecast, Measurements, measure_forecast
from projcal.tracking.linking.retiming import WITNESSES, retimed
from projcal.tracking.table import sighted

LOST_SHARE = 0.8  # of the markers that had to show; a view with fewer is in question
EMPTY_SHARE = 0.5  # of the usual strongest contrast; a flat shows fainter spots, where the sample was
PROBED_VIEWS = 8  # if none of so many is helped, the markers are hidden and not elsewhere


class Sweep(NamedTuple):
    """The markers measured in every view, the `positions` of all views, and the rows that are `empty`."""

    forecast: Forecast
    seen: Measurements
    positions: np.ndarray
    empty: np.ndarray


def measure_every_view(reader: Reader, markers: Markers) -> Sweep:
    scan, orbiters = reader.scan, markers.orbiters
    forecast = orbiters.forecast(scan.views, markers.positions, scan.shape)
    seen = measure_forecast(reader, markers.exposure, forecast)
    sweep = Sweep(forecast, seen, markers.positions, np.zeros(len(scan.views), bool))
    expected = expected_sightings(forecast, seen, markers.exposure.beam, markers.survey.search)
    shown, due = (sighted(orbiters, forecast, seen) & expected).sum(axis=1), expected.sum(axis=1)
    lost = np.flatnonzero((due > 0) & (shown < LOST_SHARE * due))
    worst_first = lost[np.argsort(shown[lost] / due[lost], kind="stable")]
    probed = spread(worst_first[: max(len(lost) // 2, PROBED_VIEWS)], PROBED_VIEWS)
    if not len(probed):
        return sweep
    after = _searched(reader, markers, sweep, np.sort(probed))
    if not after.empty.any() and np.array_equal(after.positions, sweep.positions):
        return sweep
    return _searched(reader, markers, after, np.setdiff1d(lost, probed)) if len(lost) > len(probed) else after


def _searched(reader: Reader, markers: Markers, sweep: Sweep, rows: np.ndarray) -> Sweep:
    """With those `rows` of the sweep at another position, where that shows more markers."""
    scan, orbiters, views = reader.scan, markers.orbiters, sweep.forecast.views[rows]

    def search(view: int) -> np.ndarray:
        frame = reader.frame(view, keep=False)
        return (
            np.zeros((0, len(SPOT_COLUMNS))) if frame is None else markers.survey.spots_in(frame).to_numpy()
        )

    all_spots = list(reader.map(search, views, "looking for lost markers"))
    spots = [own[orbiters.resemble(own[:, 2], 2 * own[:, 3]), :2] for own in all_spots]
    found = retimed(orbiters.orbits, orbiters.radius, spots, sweep.positions[views], scan.shape)
    positions = sweep.positions.copy()
    positions[views] = np.where(np.isfinite(found), found, positions[views])
    forecast = orbiters.forecast(sweep.forecast.views, positions, scan.shape)
    again = measure_forecast(reader, markers.exposure, forecast.only(rows[np.isfinite(found)]))

    before = sighted(orbiters, sweep.forecast, sweep.seen).sum(axis=1)
    better = sighted(orbiters, forecast, again).sum(axis=1) >= np.maximum(before + 1, WITNESSES)
    positions[forecast.views[~better]] = sweep.positions[forecast.views[~better]]
    seen = Measurements(
        *(np.where(better, new.T, old.T).T for new, old in zip(again, sweep.seen, strict=True))
    )
    empty = sweep.empty.copy()
    faint = EMPTY_SHARE * markers.survey.spots.groupby("frame")["contrast"].max().median()
    is_bare = [not len(xy) or own[:, 3].max() < faint for xy, own in zip(spots, all_spots, strict=True)]
    empty[rows] = is_bare & (before[rows] == 0) & ~better[rows]
    return Sweep(orbiters.forecast(forecast.views, positions, scan.shape), seen, positions, empty)
