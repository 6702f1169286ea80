"""A first look: a few binned views, less whatever stays put, and the spots in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from skimage.filters import gaussian

from projcal.detection.blobs import find_blobs
from projcal.detection.exposure import Response
from projcal.detection.search import Polarity, Search
from projcal.scan.pixels import bright_level

BLANK_LEVEL = 0.2  # a view with less than this share of the usual beam was taken with the tube off
# Markers may cover a pixel in this share of the views and still stay out of the static image.
STATIC_QUANTILE = 0.8
LOG_FLOOR = 0.04  # share of the beam added before the logarithm, to calm the noise where it is dark
BRIGHTEST = 5.0  # times the beam; beyond lie only hot pixels, and noise that a flat has blown up
SPOTS_PER_VIEW = 150

Mapper = Callable[[Callable, Iterable], Iterable]


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """What a few views of the scan show.

    Attributes
    ----------
    views : (n,) array
        The views that were searched. Blank ones are left out.
    binning : int
        Pixel (x, y) of the scan is ((x + 0.5) / binning - 0.5, ...) in the images here.
    frames : (n, rows, columns) array
        Their intensities, binned, with the open beam near 1.
    static : (rows, columns) array
        What stays put in them.
    level : float
        The intensity that 1 stands for.
    spots : DataFrame
        frame, x, y, radius and contrast of each moving spot, roughly, in the scan's own pixels.
    """

    views: np.ndarray
    binning: int
    frames: np.ndarray
    static: np.ndarray
    response: Response
    level: float
    spots: pd.DataFrame

    @property
    def minimum(self) -> np.ndarray:
        """The darkest that each binned pixel gets, which draws every marker's path."""
        return self.frames.min(axis=0)

    def moves(self) -> bool:
        """Whether any part of the image changes by more than noise does."""
        change = np.abs(np.diff(self.frames[:: max(1, len(self.frames) // 4)], axis=0))
        return bool(
            len(self.spots) > len(self.views) / 2 or np.quantile(change, 0.999) > 12 * np.median(change)
        )


def find_polarity(frames: np.ndarray) -> Polarity:
    """Whether the spots that move in binned `frames` (n, rows, columns) are dark or bright."""
    few = frames[np.unique(np.linspace(0, len(frames) - 1, 5).astype(int))].astype(np.float32)
    few -= np.median(few[:, ::4, ::4], axis=(1, 2), keepdims=True)
    moving = few - np.sort(few, axis=0)[len(few) // 2]
    # Matter takes up less of the image than air does, so it makes the longer tail.
    moving /= np.abs(moving).max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
    return "dark" if np.median((moving * moving * moving).sum(axis=(1, 2))) <= 0 else "bright"


def make_survey(
    views: np.ndarray,
    binned: np.ndarray,
    *,
    binning: int,
    response: Response,
    search: Search,
    mapper: Mapper = map,
) -> Survey:
    """Search `binned` (n, rows, columns), the stored values of `views`, for spots that move."""
    frames = response.intensity(binned)
    levels = np.array([bright_level(frame) for frame in frames])
    level = float(np.quantile(levels, 0.8, method="higher"))
    lit = (levels > BLANK_LEVEL * level) & (levels < level / BLANK_LEVEL)
    lit |= levels == level
    views, frames = views[lit], frames[lit]
    frames /= np.maximum(levels[lit], 1e-30).astype(np.float32)[:, None, None]
    frames.clip(0, BRIGHTEST, out=frames)
    static = np.sort(frames, axis=0)[int(STATIC_QUANTILE * (len(frames) - 1))].copy()
    floored = static + np.float32(LOG_FLOOR)

    def moving(frame: np.ndarray) -> np.ndarray:
        return np.log(floored / (frame + np.float32(LOG_FLOOR)))

    noise_map = _noise_map(np.array([moving(frame) for frame in frames[:: max(1, len(frames) // 5)][:5]]))

    def look(frame: np.ndarray) -> np.ndarray:
        return find_blobs(moving(frame), search=search, binning=binning, noise_map=noise_map)[:SPOTS_PER_VIEW]

    found = list(mapper(look, frames))
    spots = pd.DataFrame(np.concatenate(found), columns=["x", "y", "radius", "contrast"])
    spots.insert(0, "frame", np.repeat(views, [len(blobs) for blobs in found]))
    return Survey(
        views=views,
        binning=binning,
        frames=frames,
        static=static,
        response=response,
        level=level,
        spots=spots,
    )


def _noise_map(images: np.ndarray) -> np.ndarray:
    """How many times noisier than usual each pixel is: behind a dense sample, or in a collimator's shadow."""
    rough = np.abs(np.diff(np.diff(images, axis=1), axis=2))
    # A marker's rim is rough too, but not in most of the views.
    local = gaussian(np.sort(rough, axis=0)[(len(images) - 1) // 2], 2, preserve_range=True)
    usual = max(float(np.quantile(local[::4, ::4], 0.3)), 1e-4)
    return np.pad(np.maximum(local / usual, 1), ((0, 1), (0, 1)), mode="edge")


def static_spots(survey: Survey, search: Search) -> np.ndarray:
    """Rows of (x, y, radius, contrast) for the spots that stay put: dirt, or a marker on the axis."""
    image = -np.log(survey.static + np.float32(LOG_FLOOR))
    return find_blobs(image, search=search, binning=survey.binning, refuse_crowds=False)
