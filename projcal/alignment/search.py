"""A first place for the axis: the one about which opposite views mirror each other best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft
from scipy.ndimage import gaussian_filter

from projcal.alignment.conditions.comparison import windows
from projcal.alignment.conditions.twice import Harmonics
from projcal.alignment.consistency import still_and_moving
from projcal.alignment.model import Scanner, Unknowns
from projcal.alignment.pictures import Pictures

BANDS = 12  # of rows
COLUMN_SMOOTHING_PX = 1.5
MAX_TURN_DEG = 12.0  # of the axis' image from the columns
LEAST_OVERLAP = 0.08  # of the width; a narrower strip agrees with its mirror image by chance
STRONG_QUANTILE, EVENING = 0.9, (3, 2)  # what is stronger is cut back, smoothly over columns and harmonics


class Lead(NamedTuple):
    """`agreement` is 1 for views that mirror each other, and 0 for unrelated ones."""

    agreement: float
    unknowns: Unknowns


def search_moving(scanner: Scanner, pictures: Pictures, near: Unknowns) -> Lead:
    """From what moves. The axis stands upright in `pictures`, and `near` has the other unknowns."""
    _, moving = still_and_moving(pictures, scanner.angles_deg)
    pose, columns = scanner.pose(near, moving.to_stored, moving.views), pictures.shape[1]
    # Counted from any column, the fan angles of two rays differ by nearly as much as from the right one.
    fan_angles = (np.arange(columns) - (columns - 1) / 2) * pose.camera[2, 1] / pose.camera[0, 0]
    harmonics = Harmonics(pose.angles, columns)
    in_bands = np.moveaxis(_bands(pictures.shape[0]) @ moving.stack, 0, -1)
    series = harmonics.of(in_bands, pose.angles) * harmonics.rebinning(fan_angles)
    measured = harmonics.measured(fan_angles, margin=1).T
    _, slopes = windows(np.arange(columns), np.arange(columns), COLUMN_SMOOTHING_PX)
    own = irfft(_evened(slopes @ series), harmonics.samples) * measured
    opposite, opposite_measured = (np.roll(each, harmonics.samples // 2, axis=-1) for each in (own, measured))
    products = -own @ opposite.swapaxes(1, 2)
    return _best_line(products, own**2 @ np.float32(opposite_measured.T), scanner, pictures, near)


def search_still(scanner: Scanner, pictures: Pictures, near: Unknowns) -> Lead:
    """From the mean view, for a sample that looks the same from all sides."""
    mean, _ = still_and_moving(pictures, scanner.angles_deg)
    if mean is None:
        return Lead(0.0, near)
    columns = np.arange(pictures.shape[1])
    own = _bands(pictures.shape[0]) @ mean @ windows(columns, columns, COLUMN_SMOOTHING_PX)[1].T
    products, strengths = np.broadcast_arrays(-own[:, :, None] * own[:, None], own[:, :, None] ** 2)
    return _best_line(products, strengths, scanner, pictures, near)


def _evened(series: np.ndarray) -> np.ndarray:
    """With no one feature far stronger than the rest: a lone edge that wobbles is its own mirror image."""
    strength = np.sqrt(gaussian_filter(np.mean(np.abs(series) ** 2, axis=0), EVENING))
    return series / np.maximum(strength, np.quantile(strength, STRONG_QUANTILE) + 1e-30)


def _band_rows(rows: int) -> np.ndarray:
    return (np.arange(BANDS) + 0.5) * rows / BANDS - 0.5


def _bands(rows: int) -> np.ndarray:
    return windows(np.arange(rows), _band_rows(rows), rows / BANDS / 2)[0]


def _best_line(
    products: np.ndarray, strengths: np.ndarray, scanner: Scanner, pictures: Pictures, near: Unknowns
) -> Lead:
    """Both are (bands, columns, columns): of one column with the other, and of the first where both exist."""
    rows, columns = pictures.shape
    twice_axis = np.add.outer(np.arange(columns), np.arange(columns)).ravel()
    places = np.arange(2 * columns - 1)
    by_place = np.array(
        [[np.bincount(twice_axis, band.ravel()) for band in table] for table in (products, strengths)]
    )
    slopes = np.tan(np.radians(MAX_TURN_DEG)) * np.linspace(-1, 1, 2 * (rows // 8) + 1)
    heights = _band_rows(rows) - (rows - 1) / 2
    on_lines = np.rint(places + 2 * slopes[:, None, None] * heights[:, None]).astype(int).clip(0, places[-1])
    product, strength = by_place[:, np.arange(BANDS)[:, None], on_lines].sum(axis=2)
    overlap = 1 - np.abs(places / (columns - 1) - 1)
    ranking = np.where(overlap > LEAST_OVERLAP, product / np.sqrt(strength + 1e-30), -1)
    slope, place = np.unravel_index(ranking.argmax(), ranking.shape)
    ends = pictures.to_stored @ [
        [place / 2, place / 2 + slopes[slope]],
        [(rows - 1) / 2, (rows + 1) / 2],
        [1, 1],
    ]
    agreement = product[slope, place] / (strength[slope, place] + 1e-30)
    return Lead(float(agreement), scanner.with_axis_through(ends[:2].T, near))
