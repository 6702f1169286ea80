"""Compact bright spots of any size, found roughly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter

from projcal.detection.search import Search
from projcal.errors import MarkerError
from projcal.fitting.robust import DEVIATIONS_PER_MEDIAN

MAX_CANDIDATES = 5000  # per frame, over all scales
SIZE_TOLERANCE = 1.8  # a given marker size admits spots this many times larger or smaller
MIN_SPOT_CONTRAST = 0.04  # in attenuation; fainter spots are ripples of the beam or the sample
MIN_ROUNDNESS = 0.3  # lesser curvature over mean curvature; less is a bump on a ridge
FAINTEST_SHARE = 0.03  # markers stand out, so spots this much fainter than a frame's best do not count
FINEST_SIGMA = 1.2  # pixels; the least smoothing at which second differences find a peak's place
RADIUS_PER_SIGMA = 1.6  # between that of a disc (1.41) and that of a ball's shadow (1.8)
RESPONSE_PER_CONTRAST = 0.33  # of a ball's shadow, at its best scale
SMALLEST_IMAGE_PX = 8
SAME_SPOT_RADII = 1.15  # a spot this near to another is that one, seen at another scale
# The rim of an opaque disc makes spots of less than half its contrast, further out than its rough radius.
RIM_RADII, RIM_CONTRAST_SHARE = 1.5, 0.5


def find_blobs(
    image: np.ndarray,
    *,
    search: Search,
    binning: int = 1,
    noise_map: np.ndarray | None = None,
    refuse_crowds: bool = True,
) -> np.ndarray:
    """Rows of (x, y, radius, contrast) for the spots in `image`, strongest first, in unbinned pixels.

    A spot curves down in every direction, so the measure is the lesser of the two principal
    curvatures at each scale. Edges and wires, straight along one direction, score nothing.
    `noise_map` gives each pixel's noise relative to the others'.
    """
    x, y, radius, contrast = np.concatenate([np.empty((4, 0)), *_spots(image, search, noise_map)], axis=1)
    xy = np.c_[x, y] * binning + (binning - 1) / 2
    counted = search.covers(xy)
    counted &= contrast > FAINTEST_SHARE * contrast[counted].max(initial=0)
    blobs = np.c_[xy, radius * binning, contrast][counted]
    if refuse_crowds and len(blobs) > MAX_CANDIDATES:
        raise MarkerError(
            f"A frame has {len(blobs)} spots that could be markers, and the limit is {MAX_CANDIDATES}. "
            "Narrow the search with --region or --threshold, or scan the markers on a plainer holder."
        )
    blobs = _strongest_apart(blobs)
    if search.marker_size is not None:
        size = max(search.marker_size / 2, RADIUS_PER_SIGMA * FINEST_SIGMA * binning)
        _, _, radius, _ = blobs.T
        blobs = blobs[np.abs(np.log(radius / size)) < np.log(SIZE_TOLERANCE)]
    return blobs


def _spots(image: np.ndarray, search: Search, noise_map: np.ndarray | None) -> Iterator[np.ndarray]:
    """For each scale, (4, n): x, y, radius and contrast of the peaks that stand out of the noise."""
    noise = None
    for smooth, sigma, stride in _scale_space(image):
        across, down, skew = _curvatures(smooth)
        # Smoothing by sigma divides white noise in a second derivative by sigma cubed.
        if noise is None:
            noise = _deviation(across, noise_map) * sigma**3
        above_noise = search.threshold * noise / (sigma**3 * stride)
        per_contrast = RESPONSE_PER_CONTRAST / sigma**2
        mean = (across + down) / 2
        lesser = mean - np.sqrt((across - down) ** 2 / 4 + skew**2)
        least = np.maximum(MIN_ROUNDNESS * mean, max(MIN_SPOT_CONTRAST * per_contrast, above_noise))
        x, y, height = _peaks(lesser, least)
        x, y = (x + 1) * stride, (y + 1) * stride  # the curvatures lack the outermost pixels
        spots = np.array([x, y, np.full(len(x), RADIUS_PER_SIGMA * sigma * stride), height / per_contrast])
        noisiness = 1 if noise_map is None else noise_map[y.astype(int), x.astype(int)]
        yield spots[:, height > above_noise * noisiness]


def _deviation(curvature: np.ndarray, noise_map: np.ndarray | None) -> float:
    """Of `curvature` where the noise is as usual. Every third pixel is enough to tell."""
    noisiness = 1 if noise_map is None else noise_map[1:-1:3, 1:-1:3]
    return DEVIATIONS_PER_MEDIAN * float(np.median(np.abs(curvature[::3, ::3]) / noisiness))


def _scale_space(image: np.ndarray) -> Iterator[tuple[np.ndarray, float, int]]:
    """Ever smoother images, two per octave, with their sigma and the size of their pixels."""

    def blur(values: np.ndarray, sigma: float) -> np.ndarray:
        return gaussian_filter(values, sigma, mode="nearest", truncate=3.0)

    smooth, stride = blur(image, FINEST_SIGMA), 1
    while min(smooth.shape) >= SMALLEST_IMAGE_PX:
        yield smooth, FINEST_SIGMA, stride
        smooth = blur(smooth, FINEST_SIGMA)
        yield smooth, FINEST_SIGMA * 2**0.5, stride
        # Smooth enough to halve first, which makes the next blur four times cheaper.
        smooth, stride = blur(smooth[::2, ::2], FINEST_SIGMA / 2**0.5), 2 * stride


def _curvatures(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Second differences across, down and mixed. The first two are positive on a peak."""
    twice = 2 * smooth[1:-1, 1:-1]
    slope = smooth[:, 2:] - smooth[:, :-2]
    return (
        twice - smooth[1:-1, 2:] - smooth[1:-1, :-2],
        twice - smooth[2:, 1:-1] - smooth[:-2, 1:-1],
        (slope[2:] - slope[:-2]) / 4,
    )


def _peaks(response: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sub-pixel x, y and height of the local maxima above `least`.

    Only the few pixels above it are compared, which is six times as fast as scikit-image's peak_local_max.
    """
    above = response[1:-1, 1:-1] > least[1:-1, 1:-1]
    y, x = np.unravel_index(np.flatnonzero(above), above.shape)  # np.nonzero is far slower on an image
    offsets = np.arange(3)
    around = response[y[:, None, None] + offsets[:, None], x[:, None, None] + offsets]
    highest = around.reshape(-1, 9).argmax(axis=1) == 4
    y, x, around = y[highest] + 1, x[highest] + 1, around[highest].astype(float)

    def vertex(line: np.ndarray) -> np.ndarray:
        return (line[:, 2] - line[:, 0]) / (4 * line[:, 1] - 2 * line[:, 0] - 2 * line[:, 2])

    return x + vertex(around[:, 1]), y + vertex(around[:, :, 1]), around[:, 1, 1]


def _strongest_apart(blobs: np.ndarray) -> np.ndarray:
    """Drop the spots that are a stronger one seen at another scale, or a piece of its rim.

    scikit-image prunes blobs only inside its own detectors, and there keeps the larger, not the stronger.
    """
    *_, contrast = blobs.T
    blobs = blobs[np.argsort(-contrast, kind="stable")[:MAX_CANDIDATES]]
    x, y, radius, contrast = blobs.T
    alive = np.ones(len(blobs), bool)
    for index in range(len(blobs)):
        if alive[index]:
            weaker = slice(index + 1, None)
            distance = np.hypot(x[weaker] - x[index], y[weaker] - y[index])
            same = distance < SAME_SPOT_RADII * np.maximum(radius[weaker], radius[index])
            faint = contrast[weaker] < RIM_CONTRAST_SHARE * contrast[index]
            on_rim = faint & (distance < RIM_RADII * radius[index])
            alive[weaker] &= ~(same | on_rim)
    return blobs[alive]
