"""Whether the markers showed where they had to. A wrong matrix leaves no residual where nothing was found."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from projcal.findings import Finding, concern, doubt, warning
from projcal.phrases import name_views

MISPLACED, SELDOM_SEEN = COVERAGE_CODES = "misplaced-views", "markers-seldom-seen"
MIN_SHARE_FOUND = 0.7  # with less, the sightings are a selection that agrees with a possibly false motion
IN_PLACE_PX, IN_PLACE_SIGMAS = 0.5, 3.0
MAX_LOST_SHARE = 0.05
WITNESSES = 2  # one marker can be hidden by chance; two that miss their places together have moved
LOOSE_END_VIEWS = 3
MIN_SHARE_IN_PLACE = 1 / 3  # of a view's markers; with less the view is out of place


def judge_coverage(
    places: pd.DataFrame, markers: Collection[Any], *, drop_views: Collection[int] = ()
) -> list[Finding]:
    """Findings about the `expected_places` of the `markers` that are in use."""
    of_markers = places["marker"].isin(_names(markers))
    in_use = places[of_markers]
    # If the markers have been renamed since, what they missed is still missed.
    renamed = not set(places["marker"][places["has_row"]]) & set(places["marker"][~places["has_row"]])
    places = places[of_markers | (renamed & ~places["has_row"])]
    by_view = places.groupby("frame").agg(sum=("shown", "sum"), size=("shown", "size"), fits=("fits", "max"))
    by_view = by_view[(by_view["size"] >= WITNESSES) | _loose_ends(by_view["sum"] > 0)]
    lost = (by_view["sum"] / by_view["size"] < MIN_SHARE_IN_PLACE) & (by_view["fits"] < WITNESSES)
    dropped = lost.index.isin(list(drop_views))
    findings = _misplaced_and_dropped(lost.index[lost & dropped]) + _misplaced(lost[~dropped])
    if lost[~dropped].any():
        return findings
    share = in_use[~in_use["frame"].isin(list(drop_views))].groupby("marker")["shown"].mean().median()
    if share < MIN_SHARE_FOUND:
        cause = f"The markers show in only {share:.0%} of the places where their orbits put them."
        remedy = "Check that the frames are in order and evenly spaced (--angles), and that nothing slipped"
        findings.append(doubt(SELDOM_SEEN, f"{cause} {remedy} or hides the markers."))
    return findings


def _loose_ends(shown: pd.Series) -> pd.Series:
    """The views before the first sighting and after the last, if many. No other view bears them out."""
    ends = ~shown.cummax(), ~shown[::-1].cummax()[::-1]
    first, last = (end & (end.sum() >= LOOSE_END_VIEWS) for end in ends)
    return first | last


def _names(markers: Collection[Any]) -> list[str]:
    return [str(marker).removesuffix(".0") for marker in markers]


def misses_px(tracks: pd.DataFrame) -> pd.Series:
    """From each sighting to its fitted place; NaN before a fit."""
    numbers = tracks.reindex(columns=["x", "y", "x_fit", "y_fit"]).apply(pd.to_numeric, errors="coerce")
    return np.hypot(numbers["x"] - numbers["x_fit"], numbers["y"] - numbers["y_fit"])


def in_place(tracks: pd.DataFrame) -> pd.Series:
    """A sighting that was set aside for its quality can still show that the marker was in its place."""
    sigma = pd.to_numeric(tracks.reindex(columns=["sigma"])["sigma"], errors="coerce")
    return tracks["used"] | (misses_px(tracks) < IN_PLACE_PX + IN_PLACE_SIGMAS * sigma)


def expected_places(tracks: pd.DataFrame, missed: Mapping[str, list[int]]) -> pd.DataFrame:
    """frame, marker (as text), `shown`, `has_row` and `reason`, for each place at which a marker had to show.

    `fits` counts the sightings of that view that are in the fit.
    The places are the rows of `tracks` that are `expected`, and the views in `missed` that have no row.
    """
    frames = pd.to_numeric(tracks["frame"], errors="coerce")
    fitting = (tracks["used"] & misses_px(tracks).notna()).groupby(frames).transform("sum")
    codes, ids = pd.factorize(tracks["marker"], use_na_sentinel=False)
    names = np.array(_names(ids), object)[codes]
    found = pd.DataFrame(
        {"frame": frames, "marker": names, "shown": in_place(tracks), "fits": fitting, "has_row": True}
    )
    found["reason"] = tracks.get("reason", "")
    found = found[tracks["expected"].isin([True])]
    if absent := [(view, name, False, 0, False, "") for name, views in missed.items() for view in views]:
        found = pd.concat([found, pd.DataFrame(absent, columns=found.columns)])
    return found.dropna(subset=["frame", "fits"]).astype({"frame": int}).drop_duplicates(["frame", "marker"])


def missed_in(places: pd.DataFrame) -> dict[str, list[int]]:
    """By marker, the views in which it is not shown. So they outlive the removal of their rows."""
    return {name: sorted(views) for name, views in places[~places["shown"]].groupby("marker")["frame"]}


def _not_in_place(views: pd.Index) -> str:
    return (
        f"The markers are not where the geometry puts them in view {name_views(views)}, so the matrices "
        "there are wrong."
    )


def _misplaced(lost: pd.Series) -> list[Finding]:
    if not lost.any():
        return []
    views, flags = lost.index[lost], lost.to_numpy()
    message = (
        f"{_not_in_place(views)} A frame may be missing, doubled or out of order, or the stage uneven or "
        "knocked. Mend the numbering, give --angles, or leave those views out with --drop-views."
    )
    in_a_row = bool((flags[1:] & flags[:-1]).any())
    return [concern(MISPLACED, message, views, harmful=in_a_row or flags.mean() > MAX_LOST_SHARE)]


def _misplaced_and_dropped(views: pd.Index) -> list[Finding]:
    message = (
        f"{_not_in_place(views)} They are left out of the fit; leave them out of a reconstruction of this "
        "scan too."
    )
    return [warning(MISPLACED, message, views)] if len(views) else []
