"""The share of the beam that reaches each pixel."""

from __future__ import annotations

from functools import lru_cache
from math import ceil

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from projcal.simulation.optics import PixelGrid
from projcal.simulation.scene import Scene
from projcal.simulation.shadows import Shadow, shadow_of
from projcal.simulation.truth import marker_matrices, view_matrices
from projcal.simulation.warping import SAMPLES_PER_PIXEL, Warp

# Rays across a pixel, times the square root of the shadow's width: a longer outline averages out more
# of the sampling error. This keeps the centre of even an opaque marker true to 0.002 px.
RAY_DENSITY = 36
# Beyond this many deviations the blur leaves less than a count.
BLUR_REACH = 4.0
# Large grids are filled in bands of this many rays, which stay in the processor's cache.
BAND_RAYS = 1 << 15


class Projector:
    """Casts the shadows of a scene, one view at a time."""

    def __init__(self, scene: Scene) -> None:
        matrices, detector = view_matrices(scene), scene.geometry.detector
        self._shape = (detector.rows, detector.columns)
        self._warp = (
            Warp(PixelGrid(scene.optics, scene.geometry), detector) if scene.optics.distorts else None
        )
        padding = self._warp.padding if self._warp else 0
        matrices[:, :2] += padding * matrices[:, 2:]
        self._size = np.array([detector.columns, detector.rows]) + 2 * padding
        self._blur_px = float(scene.panel.blur_px)
        # A warp's pixels lie between the canvas's, so a shadow reaches one pixel further.
        self._margin = ceil(BLUR_REACH * self._blur_px) + bool(self._warp)
        self._markers = [
            self._boxed(shadow_of(solid, marker_matrices(scene, matrices, index)), self._margin)
            for index, solid in enumerate(scene.markers)
        ]
        self._objects = [self._boxed(shadow_of(solid, matrices), 0) for solid in scene.objects]

    def transmission(self, view: int) -> np.ndarray:
        """Blurred and noise-free, as float32 (rows, columns)."""
        image = self._objects_alone(view) if self._objects else np.ones(self._shape, np.float32)
        for shadow, boxes in self._markers:
            self._shade(image, shadow, view, boxes[view])
        return image

    def _boxed(self, shadow: Shadow, margin: int) -> tuple[Shadow, list[list[int]]]:
        """With each view's half-open (left, top, right, bottom), at most `margin` outside the frame."""
        corners = np.floor([shadow.low + 0.5, shadow.high + 1.5]).clip(-margin, self._size + margin)
        return shadow, np.hstack(list(corners)).astype(int).tolist()

    def _objects_alone(self, view: int) -> np.ndarray:
        """One ray per pixel is enough where no centre will be measured."""
        image = np.zeros(self._size[::-1], np.float32)
        for shadow, boxes in self._objects:
            left, top, right, bottom = boxes[view]
            for band in bands(top, bottom, right - left):
                x, y = np.arange(left, right), np.arange(band.start, band.stop)
                image[band, left:right] -= shadow.line_integrals(view, x, y)
        np.exp(np.minimum(image, 0, out=image), out=image)  # overlapping pores add no photons
        gaussian_filter(image, self._blur_px, mode="nearest", truncate=3, output=image)
        return self._warp.frame(image) if self._warp else image

    def _shade(self, image: np.ndarray, shadow: Shadow, view: int, box: list[int]) -> None:
        """Blur a marker before the pixels sample it, as a scintillator does, so that it is not aliased."""
        left, top, right, bottom = box
        width, height, margin = right - left, bottom - top, self._margin
        if width == 0 or height == 0:
            return
        span = max((shadow.high[view] - shadow.low[view]).min(), 1)
        fine = ceil(RAY_DENSITY / span**0.5)
        x = left - 0.5 + (np.arange(width * fine) + 0.5) / fine
        y = top - 0.5 + (np.arange(height * fine) + 0.5) / fine
        samples = SAMPLES_PER_PIXEL if self._warp else 1
        across = _pixel_response(width, fine, margin, self._blur_px, samples)
        lost = np.empty((len(y), across.shape[1]), np.float32)
        for band in bands(0, len(y), len(x)):
            lost[band] = (1 - np.exp(-shadow.line_integrals(view, x, y[band]))) @ across
        lost = _pixel_response(height, fine, margin, self._blur_px, samples).T @ lost

        left, top = left - margin, top - margin
        if self._warp:
            self._warp.shade(image, lost, left, top)
            return
        window = image[max(top, 0) : max(bottom + margin, 0), max(left, 0) : max(right + margin, 0)]
        lost = lost[max(-top, 0) :, max(-left, 0) :][: window.shape[0], : window.shape[1]]
        window *= np.maximum(1 - lost, 0)


def bands(top: int, bottom: int, width: int, size: int = BAND_RAYS) -> list[slice]:
    """Rows `top` to `bottom`, in bands of about `size` values."""
    step = max(size // width, 1) if width else 0
    return [slice(row, min(row + step, bottom)) for row in range(top, bottom, step)] if step else []


@lru_cache(maxsize=128)
def _pixel_response(pixels: int, fine: int, margin: int, blur_px: float, samples: int) -> np.ndarray:
    """How much of each ray lands in a pixel at each place: (rays, (pixels + 2 * margin) * samples)."""
    rays = (np.arange(pixels * fine) + 0.5) / fine
    edges = np.arange(-margin * samples, (pixels + margin + 1) * samples) / samples
    before_edge = ndtr((edges - rays[:, None]) / max(blur_px, 1e-9))
    shares = before_edge[:, samples:] - before_edge[:, :-samples]
    shares[shares < 1e-9] = 0  # denormal numbers would slow the products down
    return (shares / fine).astype(np.float32)
