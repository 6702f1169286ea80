"""The markers of a single frame."""

from __future__ import annotations

from math import ceil, prod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projcal.arguments import check_choice
from projcal.detection.blobs import find_blobs
from projcal.detection.search import Region, Search
from projcal.detection.surveying import LOG_FLOOR, SPOTS_PER_VIEW
from projcal.detection.windows import Windows, measure_windows, neighbours_of
from projcal.errors import InputError
from projcal.exposure.polarity import find_polarity
from projcal.exposure.response import Polarity, find_response
from projcal.scan.pixels import bin_frame, bright_level, mark_bad_pixels

BINNED_SIDE = 900
OUTLINE_PER_ROUGH_RADIUS = 1.3
LEAST_SIDE_PX = 8  # of a frame, binned or not


def locate_markers(
    frame: ArrayLike,
    *,
    background: ArrayLike | None = None,
    marker_size: float | None = None,
    polarity: Polarity | None = None,
    threshold: float | None = None,
    region: Region | None = None,
) -> pd.DataFrame:
    """Find and measure the spots of one frame. Only their motion can tell markers from dirt.

    This is for a single picture. For a scan, `projcal.survey` and `projcal.measure` do better.

    Parameters
    ----------
    frame : (rows, columns) array
        As stored: counts, a negative or attenuation.
    background : (rows, columns) array, optional
        The same without markers, such as a flat or the median of some views.
    marker_size, polarity, threshold, region
        As for `projcal.track`.

    Returns
    -------
    DataFrame
        x, y, sigma, radius and contrast, strongest spot first.

    Examples
    --------
    >>> frame = projcal.open_scan("testdata/scan").read(0)
    >>> list(projcal.detection.locate_markers(frame))
    ['x', 'y', 'sigma', 'radius', 'contrast']
    """
    search = Search.checked(marker_size=marker_size, threshold=threshold, region=region)
    check_choice("polarity", polarity, ("dark", "bright", None))
    stored = np.asarray(frame)
    if stored.ndim != 2 or stored.dtype.kind not in "buif" or min(stored.shape) < LEAST_SIDE_PX:
        raise InputError(f"A frame is a 2-D array of numbers, not {stored.dtype} of shape {stored.shape}.")
    if background is not None and np.shape(background) != stored.shape:
        raise InputError(f"The background must be {stored.shape} like the frame, not {np.shape(background)}.")
    binning = min(ceil(prod(stored.shape) ** 0.5 / BINNED_SIDE), min(stored.shape) // LEAST_SIDE_PX)
    overview = bin_frame(stored, binning)[None]
    response = find_response(overview, stored.dtype, polarity or find_polarity(overview, stored.dtype)[0])
    passed = response.intensity(stored)
    if background is not None:
        beam = response.intensity(np.asarray(background))
        mark_bad_pixels(beam)
        passed /= beam
    passed /= bright_level(passed) or 1
    image = -np.log(bin_frame(passed, binning).clip(0) + np.float32(LOG_FLOOR))
    blobs = find_blobs(image, search=search, binning=binning)[:SPOTS_PER_VIEW]
    return _measure(passed, blobs)


def _measure(passed: np.ndarray, blobs: np.ndarray) -> pd.DataFrame:
    xy, radius = blobs[None, :, :2], OUTLINE_PER_ROUGH_RADIUS * blobs[None, :, 2]
    rows = []
    for index, own in enumerate(radius[0]):
        windows = Windows.about(xy[:, index], own, 0, (len(passed), passed.shape[1]))
        top, bottom, left, right = windows.boxes[0]
        others = neighbours_of(index, xy, blobs[None, :, 2] * (blobs[:, 3] > blobs[index, 3] / 2))
        others = others[:, others[0, :, 2] > 0]
        fit = measure_windows(
            passed[None, top:bottom, left:right], windows, xy[:, index], radius[:, index], 0, others
        )
        if fit.sigma[0] < own / 2 and np.linalg.norm(fit.xy[0] - xy[0, index]) < own / 2:
            rows.append([*fit.xy[0], fit.sigma[0], fit.radius[0], fit.contrast[0]])
    return pd.DataFrame(np.reshape(rows, (-1, 5)), columns=["x", "y", "sigma", "radius", "contrast"])
