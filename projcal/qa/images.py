"""A scan's pixels for pictures, read within a budget however large the scan is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import compress
from math import prod
from weakref import WeakKeyDictionary

import numpy as np

from projcal.errors import InputError
from projcal.exposure.response import Response
from projcal.qa.subject import Subject
from projcal.sampling import spread
from projcal.scan import FrameError, Scan
from projcal.scan.pixels import bin_frame
from projcal.scan.reader import Reader
from projcal.scan.thumbnails import binning_for, to_grey

OVERVIEW_VIEWS, SAMPLED_VIEWS = 48, 5
FEWEST_VIEWS = 12  # rather than fewer, the survey's coarser frames are shown
OVERVIEW_SIDE = 640  # pixels; about as large as a page shows a frame
WHOLE_PIXELS = 24 * 2048**2  # whole frames are read up to here, which takes about a quarter of a second
DECODED_PIXELS = 65e6  # and compressed ones decoded up to here, beyond those that tracking kept
WINDOWED_VIEWS = 90  # enough for a slice of a small patch to be free of streaks
DIM_LEVEL = 0.5  # a view with less than this share of the usual beam would blacken the minimum


@dataclass(frozen=True, kw_only=True, eq=False)
class Overview:
    """Evenly spread views, binned, as uint8 greys (n, rows, columns) in which matter is dark."""

    views: np.ndarray
    greys: np.ndarray
    binning: int
    response: Response
    limits: tuple[float, float]  # the intensities of black and white

    @property
    def minimum(self) -> np.ndarray:
        """The darkest that each pixel gets, which draws every marker's path."""
        levels = np.quantile(self.greys[:, ::8, ::8], 0.9, axis=(1, 2))
        return reduce(np.minimum, compress(self.greys, levels >= DIM_LEVEL * np.median(levels)))

    def grey(self, stored: np.ndarray, binning: int) -> np.ndarray:
        """Another frame, on the same scale of greys."""
        return to_grey(self.response.intensity(bin_frame(stored, binning)), *self.limits)


_OVERVIEWS: WeakKeyDictionary[object, Overview] = WeakKeyDictionary()


def overview(subject: Subject) -> Overview:
    """The overview of the subject's scan. It is read once and lives as long as the scan."""
    owner = subject.evidence or subject.need_scan()
    if owner not in _OVERVIEWS:
        _OVERVIEWS[owner] = _read_overview(subject)
    return _OVERVIEWS[owner]


def _read_overview(subject: Subject) -> Overview:
    scan, survey = subject.need_scan(), subject.evidence and subject.evidence.survey
    response = subject.exposure.response
    count = min(OVERVIEW_VIEWS, max(3, int(WHOLE_PIXELS / prod(scan.shape))))
    if survey and count < min(len(survey.views), FEWEST_VIEWS):
        binning = survey.binning
        limits = _limits(survey.level * spread(survey.frames, SAMPLED_VIEWS))
        greys = {
            view: to_grey(survey.level * frame, *limits)
            for view, frame in zip(survey.views, survey.frames, strict=True)
        }
    else:
        binning = binning_for(scan.shape, OVERVIEW_SIDE)
        # Without tracks, only the views that were searched have spots to show.
        views = (
            survey.views if survey and subject.tracks is None else spread(affordable_views(subject), count)
        )
        reader = Reader(scan)
        few = np.array([frame for _, frame in reader.each_binned(spread(views, SAMPLED_VIEWS), binning)])
        if not len(few):
            raise InputError(f"The views of {scan.source} cannot be read. Copy the scan again.")
        limits = _limits(response.intensity(few))
        greys = dict(
            reader.each_binned(views, binning, then=lambda frame: to_grey(response.intensity(frame), *limits))
        )
    views = np.array(sorted(greys))
    stack = np.array([greys[view] for view in views])
    return Overview(views=views, greys=stack, binning=binning, response=response, limits=limits)


def _limits(frames: np.ndarray) -> tuple[float, float]:
    """Markers are a few pixels in a million, so black is the darkest pixel of a typical view."""
    bright = np.quantile(frames[:, ::4, ::4], 0.99, axis=(1, 2))
    return float(np.median(frames.min(axis=(1, 2)))), float(np.median(bright))


def read_windows(scan: Scan, view: int, boxes: np.ndarray) -> list[np.ndarray] | None:
    """Windows of a view, or None if it is unreadable. A compressed view is decoded only once."""
    try:
        if not scan.frames_decoded:
            return scan.read_windows(int(view), boxes)
        frame = scan.read(int(view), keep=True)
    except FrameError:
        return None
    return [frame[top:bottom, left:right].copy() for top, bottom, left, right in boxes]


def affordable_views(subject: Subject) -> np.ndarray:
    """The views that pictures may draw on: all, unless they would have to be decoded again."""
    scan, survey = subject.need_scan(), subject.evidence and subject.evidence.survey
    if not scan.frames_decoded:
        return scan.views
    kept = survey.views if survey else np.empty(0, int)
    count = min(max(int(DECODED_PIXELS / prod(scan.shape)), 3 - len(kept)), WINDOWED_VIEWS - len(kept))
    return np.union1d(kept, spread(np.setdiff1d(scan.views, kept), count))


def extent(image: np.ndarray, binning: int) -> tuple[float, float, float, float]:
    """Where a binned image lies, in the scan's own pixels, as `imshow` takes it."""
    return -0.5, image.shape[1] * binning - 0.5, image.shape[0] * binning - 0.5, -0.5


def box_about(low: np.ndarray, high: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(..., 4) boxes that hold the pixels from `low` to `high` (..., 2), cut to the frame but never empty."""
    size = np.array(shape[::-1])
    first = np.floor(low).clip(0, size - 2).astype(int)
    last = np.clip(np.ceil(high) + 1, first + 2, size).astype(int)
    return np.stack([first[..., 1], last[..., 1], first[..., 0], last[..., 0]], axis=-1)
