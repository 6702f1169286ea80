"""The views of a sample's scan that do not show it: the tube was off, or they are flats inside the series."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_propagation

from projcal.exposure import Exposure
from projcal.exposure.exposing import MIN_TRANSMISSION
from projcal.findings import Finding, note
from projcal.phrases import name_views
from projcal.scan.reader import Reader

ROWS, BLOCKS = 6, 32  # so many rows of each view are read, and each is averaged in so many parts
BRIGHT_QUANTILE = 0.9  # of the parts of a view, and of the views
NO_BEAM, FADING_BEAM = 0.1, 0.5  # of the usual light: the tube was off, and beside such views, on its way
EMPTY = 0.3  # of the contrast that the usual view has
TASK = "looking for blank views"


def find_blank_views(reader: Reader, exposure: Exposure) -> np.ndarray:
    """From a few rows of every view."""
    rows, columns = reader.scan.shape
    tops = ((np.arange(ROWS) + 0.5) * rows / ROWS).astype(int)
    boxes = np.array([(top, top + 1, 0, columns) for top in tops])
    corners, starts = np.c_[0 * tops, tops], np.arange(0, columns, max(columns // BLOCKS, 1))

    def light_in(view: int) -> np.ndarray:
        if (windows := reader.windows(view, boxes)) is None:
            return np.full(ROWS * len(starts), np.nan)
        passed = exposure.transmission(np.array(windows), corners)[:, 0]
        is_valid = np.isfinite(passed)
        sums, counts = (
            np.add.reduceat(own, starts, 1, float) for own in (np.where(is_valid, passed, 0), is_valid)
        )
        return (sums / np.where(counts, counts, np.nan)).ravel()

    views = reader.scan.views
    light = np.array(list(reader.map(light_in, views, TASK)))
    is_read = np.isfinite(light).any(axis=1)
    views, light = views[is_read], light[is_read][:, np.isfinite(light[is_read]).all(axis=0)]
    if not light.size:
        return views[:0]
    level = np.quantile(light, BRIGHT_QUANTILE, axis=1)
    level /= max(np.quantile(level, BRIGHT_QUANTILE), MIN_TRANSMISSION)
    is_dark = binary_propagation(level < NO_BEAM, mask=level < FADING_BEAM)
    # A sample that leaves the picture now and then leaves no trace in the median view either.
    shadows = -np.log(np.maximum(light, MIN_TRANSMISSION))
    is_empty = shadows.std(axis=1) < EMPTY * np.median(shadows, axis=0).std()
    return views[is_dark | is_empty]


def name_blank_views(views: np.ndarray) -> list[Finding]:
    said = f"There is no beam, or no sample, in view {name_views(views.tolist())}."
    return (
        [note("blank-views", f"{said} An export for this scan leaves that out.", views)] if len(views) else []
    )
