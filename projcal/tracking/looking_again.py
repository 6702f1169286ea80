"""Further surveys of a scan whose first one missed markers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from projcal.detection.surveying import Survey, survey
from projcal.exposure import expose
from projcal.exposure.response import Polarity
from projcal.findings import note
from projcal.scan import Scan
from projcal.scan.reader import Progress
from projcal.tracking.linking.candidates import alike_in_size
from projcal.tracking.orbiters import Orbiters

LIKE_CONTRAST = 0.7  # of the markers' usual one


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


def share_of_their_like(found: Survey, orbiters: Orbiters, positions: np.ndarray) -> float:
    """Of the spots that look like these markers, the share that lies on their orbits."""
    spots = found.spots[found.spots["frame"].isin(found.views)]
    xy, magnification = orbiters.orbits.predict(positions[spots["frame"].to_numpy(int)])
    apart = np.linalg.norm(xy - spots[["x", "y"]].to_numpy()[:, None], axis=2)
    on_orbit = (apart < orbiters.radius * magnification).any(axis=1)
    radius, contrast = spots.loc[on_orbit, ["radius", "contrast"]].median()
    is_like = alike_in_size(spots["radius"], radius) & (spots["contrast"] > LIKE_CONTRAST * contrast)
    return float(on_orbit[is_like].mean()) if on_orbit.any() else 0.0
