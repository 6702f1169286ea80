"""A scan reduced to a stack that is small enough to compare with itself many times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from projcal.errors import InputError
from projcal.exposure import Exposure
from projcal.exposure.exposing import MIN_TRANSMISSION
from projcal.sampling import spread
from projcal.scan.pixels import bin_frame, bright_level, mark_bad_pixels, mend
from projcal.scan.reader import Reader

MOST_VIEWS, FEWEST_VIEWS = 230, 16
FINE_SIDE, COARSE_SIDE = 260, 110  # the most pixels a side, as the mean of width and height
LEAST_SIDE = 24
FLICKER_VIEWS, SAMPLE_STRIDE = 6.0, 4  # a change of level over fewer views is the tube's
PATTERN_VIEWS, DENSEST = 8, 0.05  # darker parts are raised to this, so that they do not pass for unlit
LASTING_DETAIL = 0.5  # correlation between neighbouring views
ROUNDING = 1e-5  # of a line integral in single precision
LIT_SHARE = 0.5  # of a row or a column, for it to lie inside the collimator
TASK = "reading"


@dataclass(frozen=True, kw_only=True, eq=False)
class Pictures:
    """Line integrals (views, rows, columns) of some `views`. `to_stored` maps (x, y, 1) to the scan's."""

    views: np.ndarray
    stack: np.ndarray
    to_stored: np.ndarray
    from_flats: bool
    hardening: float = 0.0  # p + hardening * p² grows in proportion to the thickness

    @property
    def shape(self) -> tuple[int, int]:
        return self.stack.shape[1], self.stack.shape[2]

    def within(self, side: int) -> Pictures:
        """Halved as often as it takes to have at most that many pixels a side."""
        pictures = self
        while _is_larger(pictures.shape, side):
            to_stored = pictures.to_stored @ _to_finer(2)
            pictures = replace(pictures, stack=_halved(pictures.stack), to_stored=to_stored)
        return pictures

    def has_moving_detail(self) -> bool:
        """Whether the slopes across the picture go on from one view to the next, as noise does not."""
        slopes = np.diff(self.stack - self.stack.mean(axis=0), axis=2)
        lasting = np.mean(slopes[1:] * slopes[:-1])
        return bool(lasting > LASTING_DETAIL * np.mean(slopes**2) + ROUNDING**2)

    def within_beam(self, exposure: Exposure) -> Pictures:
        """Without a collimator's shadow, which would pass for air where the opposite view shows matter."""
        is_lit, binning, spans = np.isfinite(exposure.beam), self.to_stored[0, 0], []
        for axis in (0, 1):
            shares = is_lit.mean(axis=axis)
            edges = np.flatnonzero(shares >= LIT_SHARE * shares.max())[[0, -1]] + [-0.5, 0.5]
            first, end = (edges - self.to_stored[axis, 2]) / binning + 0.5
            spans.append(slice(max(ceil(first), 0), int(end)))
        columns, rows = spans
        if min(self.stack[0, rows, columns].shape) < LEAST_SIDE:
            return self
        moved = np.array([[1.0, 0, columns.start], [0, 1, rows.start], [0, 0, 1]])
        return replace(self, stack=self.stack[:, rows, columns], to_stored=self.to_stored @ moved)

    def without_hardening(self) -> Pictures:
        return replace(self, stack=self.stack * (1 + np.float32(self.hardening) * self.stack), hardening=0.0)

    def transposed(self) -> Pictures:
        return replace(self, stack=self.stack.swapaxes(1, 2), to_stored=self.to_stored[:, [1, 0, 2]])


def read_pictures(reader: Reader, exposure: Exposure, order: np.ndarray, side: int = FINE_SIDE) -> Pictures:
    """An even sample of the views in `order`, which is that of their angles."""
    scan = reader.scan
    if len(order) < FEWEST_VIEWS or min(scan.shape) < LEAST_SIDE:
        raise InputError(
            f"The scan has {len(order)} views of {scan.shape[1]} x {scan.shape[0]} pixels, which is too "
            f"little to align. It takes {FEWEST_VIEWS} views and {LEAST_SIDE} pixels a side."
        )
    views = order[:: ceil(len(order) / MOST_VIEWS)]
    # Plain blocks would shift a sharp edge by a part of their size, so the last halving is a smooth one.
    is_halved = _is_larger(scan.shape, side)
    binning = min(ceil(prod(scan.shape) ** 0.5 / (2 * side)), min(scan.shape) // LEAST_SIDE)
    if not exposure.from_flats:
        exposure = _with_bad_pixels(reader, exposure, views)
    transmission = _BinnedTransmission(exposure, binning)

    def read(view: int) -> np.ndarray | None:
        if (frame := reader.frame(view, keep=False)) is None:
            return None
        image = -np.log(np.maximum(transmission(frame), np.float32(MIN_TRANSMISSION)))
        return _halved(image) if is_halved else image

    images = zip(views.tolist(), reader.map(read, views, TASK), strict=True)
    found = {view: image for view, image in images if image is not None}
    if len(found) < FEWEST_VIEWS:
        raise InputError(f"Only {len(found)} views can be read. Copy the scan again, or repeat it.")
    return Pictures(
        views=np.array(list(found)),
        stack=_without_flicker(np.array(list(found.values()))),
        to_stored=_to_finer(binning * (2 if is_halved else 1)),
        from_flats=exposure.from_flats or exposure.response.logarithmic or scan.corrected,
    )


def _with_bad_pixels(reader: Reader, exposure: Exposure, views: np.ndarray) -> Exposure:
    """Without flats, the mean of a few views shows them. A dead column would pass for part of the sample."""
    frames = [frame for frame in reader.map(reader.frame, spread(views, PATTERN_VIEWS)) if frame is not None]
    if not frames:
        return exposure
    stored = np.zeros(frames[0].shape, np.float32)
    for frame in frames:
        stored += frame / np.float32(len(frames))
    mean = np.nan_to_num(exposure.response.intensity(stored))
    np.maximum(mean, DENSEST * bright_level(mean), out=mean)
    mark_bad_pixels(mean)
    return replace(exposure, beam=np.where(np.isnan(mean), mean, exposure.beam))


def _without_flicker(stack: np.ndarray) -> np.ndarray:
    """In place. The sample changes a view's level too, but slowly and in few pixels at a time."""
    changes = np.diff(stack[:, ::SAMPLE_STRIDE, ::SAMPLE_STRIDE], axis=0)
    levels = np.r_[0, np.cumsum(np.median(changes, axis=(1, 2)))]
    stack -= (levels - gaussian_filter1d(levels, FLICKER_VIEWS, mode="nearest")).astype(np.float32)[
        :, None, None
    ]
    return stack


class _BinnedTransmission:
    """Sums of counts over sums of the beam, which is many times faster than a ratio for each pixel."""

    def __init__(self, exposure: Exposure, binning: int) -> None:
        self._exposure, self._binning = exposure, binning
        self._bad = np.nonzero(np.isnan(exposure.beam))
        self._beam, self._dark = self._binned(exposure.beam), 0.0
        if exposure.dark is not None:
            self._dark = self._binned(exposure.dark)
        self._beam[~(self._beam > 0)] = np.nan

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        response = self._exposure.response
        is_plain = response.values == "counts" and not response.zero and frame.dtype.kind != "f"
        counts = self._binned(frame if is_plain else response.intensity(frame))
        return mend((counts - self._dark) / self._beam, core=1)

    def _binned(self, image: np.ndarray) -> Any:
        """Without the bad pixels."""
        if len(self._bad[0]):
            image = image.copy()
            image[self._bad] = 0
        return bin_frame(image, self._binning)


def _is_larger(shape: tuple[int, ...], side: int) -> bool:
    return prod(shape) > side**2 and min(shape) >= 2 * LEAST_SIDE


def _to_finer(binning: int) -> np.ndarray:
    middle = (binning - 1) / 2
    return np.array([[binning, 0, middle], [0, binning, middle], [0, 0, 1]])


def _halved(images: np.ndarray) -> np.ndarray:
    """Half as many rows and columns, with the weights 1, 3, 3, 1."""
    for _ in range(2):
        count = images.shape[-2] // 2 * 2
        even, odd = images[..., 0:count:2, :], images[..., 1:count:2, :]
        total = 3 * (even + odd)
        total[..., 1:, :] += odd[..., :-1, :]
        total[..., :-1, :] += even[..., 1:, :]
        total[..., 0, :] += even[..., 0, :]
        total[..., -1, :] += odd[..., -1, :]
        images = total.swapaxes(-1, -2)
    return np.ascontiguousarray(images / np.float32(64))
