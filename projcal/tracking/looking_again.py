"""Further surveys of a scan whose first one missed markers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from projcal.detection.surveying import SPOT_COLUMNS, Survey, survey
from projcal.exposure import expose
from projcal.exposure.response import Polarity
from projcal.findings import note
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.reader import Progress, Reader
from projcal.tracking.linking.candidates import alike_in_size
from projcal.tracking.orbiters import Orbiters

LIKE_CONTRAST = 0.7  # of the markers' usual one
# Markers should explain this share of the spots that look like theirs. Else others were missed.
MOST_OF_THEIR_LIKE = 0.6
LEAST_RING, PROBED_GAPS = 12, 2


def further_looks(
    scan: Scan, first: Survey, workers: int | None, progress: Progress | None
) -> Iterator[Survey]:
    """With the other polarity, and then more closely, as they are asked for."""
    polarity = first.exposure.polarity
    if not {"polarity", "values"} & set(first.exposure.settings):
        yield survey_again(
            scan, first, "dark" if polarity == "bright" else "bright", False, workers, progress
        )
    yield survey_again(scan, first, polarity, True, workers, progress)


def survey_again(
    scan: Scan, first: Survey, polarity: Polarity, close: bool, workers: int | None, progress: Progress | None
) -> Survey:
    given = first.exposure.settings
    exposure = expose(scan, polarity=polarity, values=given.get("values"), stretch=close, workers=workers)
    again = survey(
        scan,
        replace(exposure, settings=given),
        **first.settings,
        angle_step=first.angle_step,
        close=close,
        workers=workers,
        progress=progress,
    )
    how = "more closely" if close else f"with matter {polarity}"
    said = note("looked-again", f"The first survey showed too few markers, so it was repeated {how}.")
    return replace(again, findings=(*again.findings, said))


def spots_of_view(reader: Reader, found: Survey, view: int) -> pd.DataFrame:
    """Those of a search like the survey's. A view that cannot be read has none."""
    frame = reader.frame(view, keep=False)
    return pd.DataFrame(columns=SPOT_COLUMNS, dtype=float) if frame is None else found.spots_in(frame)


def share_between_views(reader: Reader, found: Survey, orbiters: Orbiters, positions: np.ndarray) -> float:
    """Like `share_of_their_like`, for views that were not surveyed.

    From one surveyed view to the next, a ring of markers may turn by about its spacing, and seem slow.
    """
    views = np.sort(found.views[np.isin(found.views, found.spots["frame"])])
    wide = np.flatnonzero(np.diff(views) > 1)
    if len(orbiters) < LEAST_RING or not len(wide):
        return 1.0
    for gap in spread(wide, PROBED_GAPS + 2)[1:-1] if len(wide) > 2 else wide:
        view = (views[gap] + views[gap + 1]) // 2
        spots = spots_of_view(reader, found, view).assign(frame=view)
        if spots.empty or (share := share_of_their_like(spots, orbiters, positions)) >= MOST_OF_THEIR_LIKE:
            return 1.0
    return share


def share_of_their_like(spots: pd.DataFrame, orbiters: Orbiters, positions: np.ndarray) -> float:
    """Of the `spots` that look like these markers, the share that lies on their orbits."""
    xy, magnification = orbiters.orbits.predict(positions[spots["frame"].to_numpy(int)])
    apart = np.linalg.norm(xy - spots[["x", "y"]].to_numpy()[:, None], axis=2)
    on_orbit = (apart < orbiters.radius * magnification).any(axis=1)
    radius, contrast = spots.loc[on_orbit, ["radius", "contrast"]].median()
    is_like = alike_in_size(spots["radius"], radius) & (spots["contrast"] > LIKE_CONTRAST * contrast)
    return float(on_orbit[is_like].mean()) if on_orbit.any() else 0.0
