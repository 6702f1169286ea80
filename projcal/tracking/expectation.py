"""Where each marker had to show. A fit can only judge what was found; this tells what was not."""

from __future__ import annotations

import numpy as np

from projcal.detection.search import Search
from projcal.detection.windows import overlaps
from projcal.exposure import Exposure
from projcal.geometry.detector import inside_frame
from projcal.scan.pixels import bright_level
from projcal.scan.reader import Reader
from projcal.tracking.forecast import Forecast, Measurements

FULL_LIGHT_QUANTILE = 0.9  # of the views; it is the usual light even if the sample shades most of them
MIN_LIGHT = 0.3  # of what usually reaches a marker's window; with less the tube is off, or the sample opaque
UNLIT_FRAME = 0.5  # of the usual open beam; a dark offset is less
EDGE_RADII = 2.0  # a marker that is nearer than this to the frame's edge may be missed
SHADED = 0.2  # of the light on the other side of a marker
DEEP_SHADE, SAMPLED_EVERY = 0.06, 16  # of the usual beam, which is judged on every so many pixels
RIM_POINTS, BEYOND_RIM_PX = 12, (0, 3)
COPING_SHARE = 0.85
CROWDED_RADII, CROWDED_PX = 1.4, 2.0  # and so may one whose circle, thus widened, overlaps another's


def expected_sightings(
    forecast: Forecast, seen: Measurements, beam: np.ndarray, search: Search
) -> np.ndarray:
    """(views, markers): whether it had to show: lit, and clear of the frame's edge and of the others."""
    expected = inside_frame(forecast.xy, beam.shape, EDGE_RADII * forecast.radius)
    expected &= search.covers(forecast.xy) & ~_too_crowded(forecast, seen, expected)
    expected &= well_lit(forecast.xy, beam, EDGE_RADII * forecast.radius)
    return expected & (_relative_light(seen) > MIN_LIGHT) & ~unlit_views(seen)[:, None]


def well_lit(xy: np.ndarray, beam: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Like `inside_beam`, and not wholly in a shadow that stays put."""
    usual = np.median(np.nan_to_num(beam[::SAMPLED_EVERY, ::SAMPLED_EVERY]))
    x, y = np.moveaxis(np.nan_to_num(xy).clip(0, np.array(beam.shape[::-1]) - 1).astype(int), -1, 0)
    return inside_beam(xy, beam, margin) & (beam[y, x] > DEEP_SHADE * usual)


def inside_beam(xy: np.ndarray, beam: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Whether each of the pixels `xy` (..., 2) is `margin` (...) or more clear of a collimator's shadow.

    That is unlit at several points of a rim, and beyond them. Bad pixels and dead columns are not.
    """
    rim = np.exp(2j * np.pi * np.arange(RIM_POINTS) / RIM_POINTS)
    reach = margin[..., None, None] + np.array(BEYOND_RIM_PX)[:, None]
    points = np.nan_to_num(xy @ [1, 1j])[..., None, None] + reach * rim
    rows, columns = beam.shape
    row, column = points.imag.clip(0, rows - 1).astype(int), points.real.clip(0, columns - 1).astype(int)
    light = np.nan_to_num(beam[row, column]).max(axis=-2)
    is_unlit = light <= SHADED * light.max(axis=-1, keepdims=True)
    return ~(is_unlit & np.roll(is_unlit, 1, axis=-1)).any(axis=-1)


def _too_crowded(forecast: Forecast, seen: Measurements, inside: np.ndarray) -> np.ndarray:
    """(views, markers). A marker that is hardly ever alone counts in company, if it is found there."""
    crowded = overlaps(forecast.xy, CROWDED_RADII * forecast.radius + CROWDED_PX)
    in_company = inside & crowded & ~overlaps(forecast.xy, forecast.radius)
    is_seldom_alone = in_company.sum(axis=0) > (inside & ~crowded).sum(axis=0)
    copes = (in_company & seen.found(forecast, 0)).sum(axis=0) > COPING_SHARE * in_company.sum(axis=0)
    return crowded & ~(in_company & is_seldom_alone & copes)


def blank_views(reader: Reader, exposure: Exposure, forecast: Forecast, seen: Measurements) -> np.ndarray:
    """(views,): whether the tube was off. Only the whole frame tells that from a dense sample."""

    def level(view: int) -> float:
        frame = reader.frame(view, keep=False)
        return np.nan if frame is None else bright_level(exposure.response.intensity(frame))

    if (blank := unlit_views(seen)).any():
        brightest = forecast.views[np.nanargmax(np.fmin.reduce(_relative_light(seen), axis=1))]
        levels = np.array(list(reader.map(level, forecast.views[blank], "looking at dark views")))
        blank[blank] = levels < UNLIT_FRAME * level(brightest)
    return blank


def unlit_views(seen: Measurements) -> np.ndarray:
    """(views,): whether no beam reached any marker.

    Behind a dense sample a dark offset passes for some light, but not for most of it.
    """
    light = _relative_light(seen)
    return (np.fmin.reduce(light, axis=1) < MIN_LIGHT / 2) & (np.fmax.reduce(light, axis=1) < 2 * MIN_LIGHT)


def _relative_light(seen: Measurements) -> np.ndarray:
    return seen.light / np.nanquantile(seen.light, FULL_LIGHT_QUANTILE, axis=0).clip(1e-6)
