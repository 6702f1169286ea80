"""Compact bright spots of any size, found roughly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from skimage.filters import gaussian

from projcal.detection.search import Search
from projcal.errors import MarkerError

MAX_CANDIDATES = 5000  # per frame, over all scales
SIZE_TOLERANCE = 1.8  # a given marker size admits spots this many times larger or smaller
MIN_CONTRAST = 0.04  # in attenuation; fainter spots are ripples of the beam or the sample
MIN_ROUNDNESS = 0.3  # lesser curvature over mean curvature; less is a bump on a ridge
FAINTEST_SHARE = 0.03
FINEST_SIGMA = 1.2  # pixels; the least smoothing at which second differences find a peak's place
RADIUS_PER_SIGMA = 1.6  # between that of a disc (1.41) and that of a ball's shadow (1.8)
RESPONSE_PER_CONTRAST = 0.33  # of a ball's shadow, at its best scale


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
    found, noise = [np.empty((0, 4))], None
    for smooth, sigma, stride in _scale_space(image):
        across, down, skew = _curvatures(smooth)
        if noise is None:
            typical = np.abs(across[::3, ::3]) / (1 if noise_map is None else noise_map[1:-1:3, 1:-1:3])
            noise = 1.48 * float(np.median(typical)) * sigma**3
        # Smoothing by sigma divides white noise in a second derivative by sigma cubed.
        least = search.threshold * noise / (sigma**3 * stride)
        floor = MIN_CONTRAST * RESPONSE_PER_CONTRAST / sigma**2
        mean, spread = (across + down) / 2, np.sqrt((across - down) ** 2 / 4 + skew**2)
        x, y, height = _peaks(mean - spread, np.maximum(MIN_ROUNDNESS * mean, max(floor, least)))
        x, y = (x + 1) * stride, (y + 1) * stride
        level = np.c_[x, y, np.full(len(x), RADIUS_PER_SIGMA * sigma * stride), height]
        if noise_map is not None:
            level = level[height > least * noise_map[y.astype(int), x.astype(int)]]
        level[:, 3] *= sigma**2 / RESPONSE_PER_CONTRAST
        found.append(level)
    corner = (binning - 1) / 2
    blobs = np.concatenate(found) * [binning, binning, binning, 1] + [corner, corner, 0, 0]
    blobs = blobs[search.covers(blobs[:, :2])]
    # Markers stand out, so spots far fainter than a frame's best do not count towards the limit.
    blobs = blobs[blobs[:, 3] > FAINTEST_SHARE * blobs[:, 3].max(initial=0)]
    if refuse_crowds and len(blobs) > MAX_CANDIDATES:
        raise MarkerError(
            f"A frame has {len(blobs)} spots that could be markers, and the limit is {MAX_CANDIDATES}. "
            "Narrow the search with --region or --threshold, or scan the markers on a plainer holder."
        )
    blobs = _strongest_apart(blobs)
    if search.marker_size is not None:
        size = max(search.marker_size / 2, RADIUS_PER_SIGMA * FINEST_SIGMA * binning)
        blobs = blobs[np.abs(np.log(blobs[:, 2] / size)) < np.log(SIZE_TOLERANCE)]
    return blobs


def _scale_space(image: np.ndarray) -> Iterator[tuple[np.ndarray, float, int]]:
    """Ever smoother images, two per octave, with their sigma and the size of their pixels."""

    def blur(values: np.ndarray, sigma: float) -> np.ndarray:
        return gaussian(values, sigma, mode="nearest", truncate=3.0, preserve_range=True)

    smooth, stride = blur(image, FINEST_SIGMA), 1
    while min(smooth.shape) >= 8:
        yield smooth, FINEST_SIGMA, stride
        smooth = blur(smooth, FINEST_SIGMA)
        yield smooth, FINEST_SIGMA * 2**0.5, stride
        # Smooth enough to halve first, which makes the next blur four times cheaper.
        smooth, stride = blur(smooth[::2, ::2], FINEST_SIGMA / 2**0.5), 2 * stride


def _curvatures(smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    twice = 2 * smooth[1:-1, 1:-1]
    slope = smooth[:, 2:] - smooth[:, :-2]
    return (
        twice - smooth[1:-1, 2:] - smooth[1:-1, :-2],
        twice - smooth[2:, 1:-1] - smooth[:-2, 1:-1],
        (slope[2:] - slope[:-2]) / 4,
    )


def _peaks(response: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sub-pixel x, y and height of the local maxima above `least`."""
    y, x = np.nonzero(response[1:-1, 1:-1] > least[1:-1, 1:-1])
    offsets = np.arange(3)
    around = response[y[:, None, None] + offsets[:, None], x[:, None, None] + offsets]
    highest = around.reshape(-1, 9).argmax(axis=1) == 4
    y, x, around = y[highest] + 1, x[highest] + 1, around[highest].astype(float)

    def vertex(line: np.ndarray) -> np.ndarray:
        return (line[:, 2] - line[:, 0]) / (4 * line[:, 1] - 2 * line[:, 0] - 2 * line[:, 2])

    return x + vertex(around[:, 1]), y + vertex(around[:, :, 1]), around[:, 1, 1]


def _strongest_apart(blobs: np.ndarray) -> np.ndarray:
    """Drop the spots that are a stronger one seen at another scale, or a piece of its rim."""
    blobs = blobs[np.argsort(-blobs[:, 3], kind="stable")[:MAX_CANDIDATES]]
    x, y, radius, contrast = blobs.T
    alive = np.ones(len(blobs), bool)
    for index in range(len(blobs)):
        if alive[index]:
            distance = np.hypot(x - x[index], y - y[index])
            # The rim of an opaque disc makes faint spots, and may lie further out than its rough radius.
            reach = np.where(contrast < contrast[index] / 2, 1.5, 1.15) * radius[index]
            covered = distance < np.maximum(1.15 * radius, reach)
            alive[index + 1 :] &= ~covered[index + 1 :]
    return blobs[alive]
