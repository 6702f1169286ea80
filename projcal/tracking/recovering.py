"""Markers that are not in their windows may show on a better orbit, or with the view at another angle."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from projcal.sampling import spread
from projcal.scan.reader import Reader
from projcal.tracking.finding_markers import Markers
from projcal.tracking.forecast import measure_forecast
from projcal.tracking.linking.retiming import retimed
from projcal.tracking.looking_again import spots_of_view
from projcal.tracking.refitting import in_wider_circles, on_better_orbits, without_single_beads
from projcal.tracking.sweep import LOST_SHARE, Sweep
from projcal.tracking.table import sighted

EMPTY_SHARE = 0.5  # of the usual strongest contrast; a flat shows fainter spots, where the sample was
PROBED_VIEWS = 8  # if none of so many is helped, the markers are hidden and not elsewhere
PROBED_ENDS = 4
MOST_ROUNDS = 12  # of going on from the neighbours, each by one view


def measure_every_view(reader: Reader, markers: Markers) -> Sweep:
    scan = reader.scan
    forecast = markers.orbiters.forecast(scan.views, markers.positions, scan.shape)
    seen = measure_forecast(reader, markers.exposure, forecast)
    sweep = Sweep(markers, scan.shape, markers.positions, forecast, seen, np.zeros(len(scan.views), bool))
    sweep = without_single_beads(in_wider_circles(reader, sweep))
    sweep = in_wider_circles(reader, on_better_orbits(reader, sweep))
    lost = np.flatnonzero(sweep.share_shown < LOST_SHARE)
    worst_first = lost[np.argsort(sweep.share_shown[lost], kind="stable")]
    probed = spread(worst_first[: max(len(lost) // 2, PROBED_VIEWS)], PROBED_VIEWS)
    # Where no marker is due, one may yet show: the stage may have started late, or stopped early.
    probed = np.union1d(probed, spread(sweep.blind_ends, PROBED_ENDS))
    sweep = _searched(reader, sweep, probed)
    if not (sweep.bare.any() or sweep.is_uneven):
        return sweep
    sweep = _searched(reader, sweep, np.setdiff1d(np.flatnonzero(sweep.in_question), probed))
    return on_better_orbits(reader, _continued(reader, sweep))


def _searched(reader: Reader, sweep: Sweep, rows: np.ndarray) -> Sweep:
    """With those `rows` at the position that the spots of their whole frames suggest."""
    if not len(rows):
        return sweep
    survey, orbiters, views = sweep.markers.survey, sweep.markers.orbiters, sweep.forecast.views[rows]

    def like_markers(spots: pd.DataFrame) -> np.ndarray:
        return spots.loc[orbiters.resemble(spots["radius"], 2 * spots["contrast"]), ["x", "y"]].to_numpy()

    all_spots = list(reader.map(partial(spots_of_view, reader, survey), views, "looking for lost markers"))
    alike = [like_markers(spots) for spots in all_spots]
    faint = EMPTY_SHARE * survey.spots.groupby("frame")["contrast"].max().median()
    bare = sweep.bare.copy()
    bare[rows] = [
        not len(xy) or own["contrast"].max() < faint for xy, own in zip(alike, all_spots, strict=True)
    ]
    # The orbits are known by now, and the solver checks each sighting, so one marker will do.
    found = retimed(orbiters.orbits, orbiters.radius, alike, sweep.positions[views], sweep.shape, witnesses=1)
    return _tried(reader, replace(sweep, bare=bare), rows, found)


def _continued(reader: Reader, sweep: Sweep) -> Sweep:
    """A search misses shadows that touch the edge or each other. Try a step from a neighbour, or none."""
    tried = np.zeros((2, len(sweep.bare)), bool)
    for _ in range(MOST_ROUNDS):
        places, is_open = sweep.positions[sweep.forecast.views], sweep.in_question
        steps = np.abs(np.diff(places))[~(is_open[1:] | is_open[:-1])]
        if not steps.any():
            break
        step, before = np.median(steps[steps > steps.mean() / 2]), sweep
        for done, side in zip(tried, (-1, 1), strict=True):
            neighbour = np.clip(np.arange(len(places)) + side, 0, len(places) - 1)
            rows = np.flatnonzero(is_open & ~is_open[neighbour] & ~done)
            done[rows] = True
            for steps_on in (-side, 0, side):
                sweep = _tried(reader, sweep, rows, places[neighbour[rows]] + steps_on * step)
        if np.array_equal(sweep.positions, before.positions):
            break
    return sweep


def _tried(reader: Reader, sweep: Sweep, rows: np.ndarray, others: np.ndarray) -> Sweep:
    """With those `rows` at the positions `others`, where that shows more markers. NaN is no position."""
    rows, others = rows[np.isfinite(others)], others[np.isfinite(others)]
    if not len(rows):
        return sweep
    orbiters, views, positions = sweep.markers.orbiters, sweep.forecast.views, sweep.positions.copy()
    positions[views[rows]] = others
    forecast = orbiters.forecast(views, positions, sweep.shape)
    again = measure_forecast(reader, sweep.markers.exposure, forecast.only(rows))
    # Not `sweep.sightings`: it has none behind a dense sample, so one stray would oust all true ones.
    so_far = sighted(orbiters, sweep.forecast, sweep.seen).sum(axis=1)
    better = sighted(orbiters, forecast, again).sum(axis=1) > so_far
    positions[views[~better]] = sweep.positions[views[~better]]
    seen = again.where(better[:, None], sweep.seen)
    return replace(
        sweep, positions=positions, forecast=orbiters.forecast(views, positions, sweep.shape), seen=seen
    )
