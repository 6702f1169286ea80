"""The flat field of a scan that has none: the mean of its views where no marker is."""

from __future__ import annotations

import numpy as np
from skimage.draw import disk
from skimage.measure import label, regionprops

from projcal.exposure.exposing import Exposure
from projcal.scan.pixels import STRIP_ROWS, bright_level, level_samples, mark_bad_pixels
from projcal.scan.reader import Reader

MIN_BARE_VIEWS = 2.5  # a pixel seen bare in fewer views is filled in from around it
RIM_PX = 4
LEAST_HOLE_PIXELS, LEAST_HOLE_WIDTH = 12, 3  # smaller holes, and lines, are broken pixels and stay so


def mean_background(reader: Reader, exposure: Exposure, views: np.ndarray, circles: np.ndarray) -> np.ndarray:
    """The mean light in the `views`, leaving out each one's `circles` (views, markers, 3): x, y and radius.

    Bad pixels come out as NaN.
    """
    shape = reader.scan.shape
    total, missing, levels = np.zeros(shape, np.float32), np.zeros(shape, np.float32), []

    def read(index: int) -> tuple[np.ndarray, np.ndarray]:
        covered = np.zeros(shape, bool)
        for x, y, radius in circles[index]:
            covered[disk((y, x), radius, shape=shape)] = True
        return reader.scan.read(views[index]), covered

    def light(stored: np.ndarray, part: slice | tuple[slice, slice]) -> np.ndarray:
        values = exposure.response.intensity(stored[part])
        return values if exposure.dark is None else values - exposure.dark[part]

    for stored, covered in reader.map(read, range(len(views)), "finding the background"):
        # Weighing by each view's beam keeps flicker from leaving the circles' outlines behind.
        levels.append(np.float32(bright_level(light(stored, level_samples(shape)))))
        for top in range(0, len(stored), STRIP_ROWS):
            strip = slice(top, top + STRIP_ROWS)
            values, unknown = light(stored, strip), covered[strip]
            if np.isnan(values.min()):
                unknown |= np.isnan(values)
            places = np.flatnonzero(unknown)
            values.flat[places] = 0
            missing[strip].flat[places] += levels[-1]
            total[strip] += values
    bare_views = np.subtract(np.sum(levels), missing, out=missing)
    bare_views /= np.mean(levels)
    unseen = bare_views < MIN_BARE_VIEWS
    total /= np.maximum(bare_views, 1e-3, out=bare_views)
    if unseen.any():
        total[unseen] = np.nan
        _fill_holes(total, unseen)
    mark_bad_pixels(total)
    return total


def _fill_holes(image: np.ndarray, holes: np.ndarray) -> None:
    """Put the plane of its surroundings into each hole that a marker near the axis leaves."""
    rows, columns = np.flatnonzero(holes.any(axis=1)), np.flatnonzero(holes.any(axis=0))
    near = _with_rim(rows[0], columns[0], rows[-1] + 1, columns[-1] + 1)
    image, pieces = image[near], label(holes[near])
    pieces[np.bincount(pieces.ravel())[pieces] < LEAST_HOLE_PIXELS] = 0
    for hole in regionprops(pieces):
        top, left, bottom, right = hole.bbox
        if min(bottom - top, right - left) < LEAST_HOLE_WIDTH:
            continue
        box = _with_rim(*hole.bbox)
        part = image[box]
        terms = np.stack([np.ones(part.shape), *np.indices(part.shape)], axis=-1)
        known, inside = np.isfinite(part), pieces[box] == hole.label
        part[inside] = terms[inside] @ np.linalg.lstsq(terms[known], part[known])[0]


def _with_rim(top: int, left: int, bottom: int, right: int) -> tuple[slice, slice]:
    return np.s_[max(top - RIM_PX, 0) : bottom + RIM_PX, max(left - RIM_PX, 0) : right + RIM_PX]
