"""A scan becomes tracks: discover the markers in a few views, then measure them in all."""

from __future__ import annotations

import os
from math import inf
from numbers import Integral, Real

import numpy as np
import pandas as pd

from projcal.errors import InputError, MarkerError
from projcal.scan import Scan
from projcal.scan.reader import Progress, Reader
from projcal.tracking.coverage import blank_views, due_sightings
from projcal.tracking.discovery import discover
from projcal.tracking.evidence import Evidence
from projcal.tracking.forecast import measure
from projcal.tracking.table import sighted, tabulate, wandering

MAX_UNWRAPPED_DEG = 800  # known angles that span more are taken modulo a turn, to put the views in order
MAX_LISTED = 5
BYTES_PER_WORKER_PIXEL, WORKER_BYTES = 8, 2**31  # by default, the threads' frames stay within 2 GB


def follow_markers(
    evidence: Evidence, *, angle_step: float | None, workers: int | None, progress: Progress | None
) -> pd.DataFrame:
    """The tracks of the scan. `evidence` is filled in on the way."""
    scan = evidence.scan
    reader = Reader(scan, _thread_count(workers, scan), progress)
    positions, numbered = _positions(scan, angle_step)
    try:
        markers = discover(reader, evidence, positions)
        assert evidence.exposure is not None
        forecast = markers.forecast(scan.views, positions, scan.shape)
        seen = measure(reader, evidence.exposure, forecast)
    finally:
        causes = [cause for _, cause in sorted(reader.unreadable.items())]
        evidence.warnings += [f"Skipped a view. {cause}" for cause in causes[:MAX_LISTED]]
        if len(causes) > MAX_LISTED:
            evidence.warnings.append(f"Skipped {len(causes) - MAX_LISTED} more views that cannot be read.")
    if (left_out := wandering(markers, forecast, seen, positions)).any():
        evidence.notes.append(f"Left out {left_out.sum()} of the orbiting spots, whose centres wander.")
    kept = ~left_out & sighted(markers, forecast, seen).any(axis=0)
    markers, forecast, seen = markers.select(kept), forecast.select(kept), seen.select(kept)
    evidence.tracks = tracks = tabulate(markers, forecast, seen, evidence.search, scan.shape)
    if not tracks["used"].any():
        raise MarkerError(
            "No marker could be measured in any view. Set the markers apart, well inside the field of view."
        )
    evidence.marker_size_px = 2 * float(np.median(markers.radius))
    evidence.step_deg = abs(float(np.degrees(markers.orbits.rate))) if numbered else None
    evidence.due = due_sightings(forecast, seen, evidence.exposure.beam, evidence.search)
    evidence.notes += blank_views(forecast, seen)
    return tracks


def _positions(scan: Scan, angle_step: float | None) -> tuple[np.ndarray, bool]:
    """Each view's place in the motion, and whether that is just its number."""
    numbers = np.arange(len(scan), dtype=float)
    if angle_step is not None and not (isinstance(angle_step, Real) and 0 < abs(angle_step) < inf):
        raise InputError(f"The angle step must be a number of degrees other than 0, not {angle_step!r}.")
    if scan.angles_deg is not None and angle_step is None:
        angles = np.nan_to_num(scan.angles_deg - scan.angles_deg[scan.views[0]])
    elif angle_step is not None and abs(angle_step) * len(scan) > MAX_UNWRAPPED_DEG:
        angles = numbers * abs(angle_step)
    else:
        return numbers, True
    if not np.ptp(angles[scan.views]):
        raise InputError("All views have the same angle, so nothing turns. Check the list of angles.")
    return (angles % 360 if np.ptp(angles) > MAX_UNWRAPPED_DEG else angles), False


def _thread_count(workers: int | None, scan: Scan) -> int:
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(cores, WORKER_BYTES // (BYTES_PER_WORKER_PIXEL * scan.shape[0] * scan.shape[1])))
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"The number of workers must be a whole number from 1, not {workers!r}.")
    return int(workers)
