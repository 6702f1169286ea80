"""The flat field of a scan that has none: the mean of its views where no marker is."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from skimage.draw import disk
from skimage.measure import label, regionprops

from projcal.scan.pixels import bright_level, mark_bad_pixels

MIN_BARE_VIEWS = 2.5  # a pixel seen bare in fewer views is filled in from around it
RIM_PX = 4
LEAST_HOLE_PIXELS, LEAST_HOLE_WIDTH = 12, 3  # smaller holes, and lines, are broken pixels and stay so


def mean_background(frames: Iterable[np.ndarray], circles: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The mean of `frames`, leaving out each one's `circles` (views, markers, 3) of x, y and radius.

    The frames are float32 intensities, and are overwritten. Bad pixels come out as NaN.
    """
    total, missing, levels = np.zeros(shape, np.float32), np.zeros(shape, np.float32), []
    for frame, covered in zip(frames, circles, strict=True):
        # Weighing by each view's beam keeps flicker from leaving the circles' outlines behind.
        levels.append(np.float32(bright_level(frame)))
        pieces = [np.ravel_multi_index(disk((y, x), radius, shape=shape), shape) for x, y, radius in covered]
        if np.isnan(frame.min()):
            pieces.append(np.flatnonzero(np.isnan(frame)))
        unknown = np.concatenate(pieces)
        frame.reshape(-1)[unknown] = 0
        missing.reshape(-1)[unknown] += levels[-1]
        total += frame
    views = np.subtract(np.sum(levels), missing, out=missing)
    views /= np.mean(levels)
    unseen = views < MIN_BARE_VIEWS
    total /= np.maximum(views, 1e-3, out=views)
    if unseen.any():
        total[unseen] = np.nan
        _fill_holes(total, unseen)
    mark_bad_pixels(total)
    return total


def _fill_holes(image: np.ndarray, holes: np.ndarray) -> None:
    """Put the plane of its surroundings into each hole that a marker near the axis leaves."""
    pieces = label(holes)
    pieces[np.bincount(pieces.ravel())[pieces] < LEAST_HOLE_PIXELS] = 0
    for hole in regionprops(pieces):
        top, left, bottom, right = hole.bbox
        if min(bottom - top, right - left) < LEAST_HOLE_WIDTH:
            continue
        box = np.s_[max(top - RIM_PX, 0) : bottom + RIM_PX, max(left - RIM_PX, 0) : right + RIM_PX]
        part = image[box]
        terms = np.stack([np.ones(part.shape), *np.indices(part.shape)], axis=-1)
        known, inside = np.isfinite(part), pieces[box] == hole.label
        part[inside] = terms[inside] @ np.linalg.lstsq(terms[known], part[known])[0]
