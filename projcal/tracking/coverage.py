"""Where markers should have shown, against where they did. A fit can only judge what was found."""

from __future__ import annotations

import numpy as np
import pandas as pd

from projcal.detection.search import Search
from projcal.detection.windows import overlaps
from projcal.tracking.forecast import Forecast, Measurements

MIN_LIGHT = 0.3  # of what usually reaches a marker's window; with less the tube is off, or the sample opaque
MIN_SHARE_FOUND = 0.7  # with less, the sightings are a selection that agrees with a possibly false motion
IN_PLACE_PX = 0.5
MAX_LOST_SHARE = 0.05
MAX_RANGES = 5


def due_sightings(forecast: Forecast, seen: Measurements, beam: np.ndarray, search: Search) -> pd.DataFrame:
    """By frame and marker, whether it had to show: lit, and clear of the frame's edge and of the others."""
    margin = 2 * forecast.radius[..., None]
    due = ((forecast.xy > margin) & (forecast.xy < np.array(beam.shape[::-1]) - margin)).all(axis=2)
    due &= ~overlaps(forecast.xy, 1.4 * forecast.radius + 2) & search.covers(forecast.xy)
    x, y = forecast.xy[due].astype(int).T
    due[due] = np.isfinite(beam[y, x])
    due &= (_relative_light(seen) > MIN_LIGHT) & ~_blank(seen)[:, None]
    return pd.DataFrame(due, index=forecast.views)


def blank_views(forecast: Forecast, seen: Measurements) -> list[str]:
    """A note on the views in which no beam reached any marker."""
    blank = forecast.views[_blank(seen)]
    return [f"Blank views, which give no sightings: {_ranges(blank)}."] if len(blank) else []


def _relative_light(seen: Measurements) -> np.ndarray:
    return seen.light / np.nanquantile(seen.light, 0.9, axis=0).clip(1e-6)


def _blank(seen: Measurements) -> np.ndarray:
    """(views,): behind a dense sample a dark offset passes for some light, but not for most of it."""
    light = _relative_light(seen)
    return (np.fmin.reduce(light, axis=1) < MIN_LIGHT / 2) & (np.fmax.reduce(light, axis=1) < 2 * MIN_LIGHT)


def judge_coverage(due: pd.DataFrame, tracks: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Doubts and warnings about the places in `due` at which `tracks` has no marker."""
    fitted = tracks.reindex(columns=["x_fit", "y_fit"]).to_numpy(float)
    # A sighting that was set aside for its quality still shows that the marker was in its place.
    near = np.linalg.norm(tracks[["x", "y"]].to_numpy() - fitted, axis=1) < IN_PLACE_PX + 3 * tracks["sigma"]
    used = tracks[tracks["used"] | near]
    rows, columns = due.index.get_indexer(used["frame"]), due.columns.get_indexer(used["marker"])
    expected, shown = due.to_numpy(), np.zeros(due.shape, bool)
    known = (rows >= 0) & (columns >= 0)
    shown[rows[known], columns[known]] = True
    shown &= expected
    # One marker can be hidden by chance; two or more that miss their places together have moved.
    judged = expected.sum(axis=1) >= 2
    lost = (3 * shown.sum(axis=1) < expected.sum(axis=1))[judged]
    if lost.any():
        views = _ranges(due.index[judged][lost])
        message = (
            f"The markers are not where the geometry puts them in view {views}, so the matrices there are "
            "wrong. A frame may be missing, doubled or out of order, or the stage uneven or knocked. Mend "
            "the numbering, give --angles, or leave those views out with --drop-views."
        )
        harmful = (lost[1:] & lost[:-1]).any() or lost.mean() > MAX_LOST_SHARE
        return ([message], []) if harmful else ([], [message])
    some = expected.any(axis=0)
    share = np.median(shown.sum(axis=0)[some] / expected.sum(axis=0)[some]) if some.any() else 1
    if share < MIN_SHARE_FOUND:
        return [
            f"The markers show in only {share:.0%} of the places where their orbits put them. Check that the "
            "frames are in order and evenly spaced (--angles), and that nothing slipped or hides the markers."
        ], []
    return [], []


def _ranges(views: np.ndarray | pd.Index) -> str:
    """Such as "0, 41-45", as --drop-views takes them."""
    runs = np.split(np.asarray(views), np.flatnonzero(np.diff(views) > 1) + 1)
    listed = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ", ".join(listed[:MAX_RANGES]) + ", ..." * (len(runs) > MAX_RANGES)
