"""Slices of a sample, before and after its alignment, and their sharpness as the axis moves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter

from projcal.alignment.pictures import Pictures, read_pictures
from projcal.alignment.undistorting import undistorted
from projcal.errors import InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.fdk.coverage import around_the_circle
from projcal.exporters.fdk.habits import FdkHabits, no_cosine
from projcal.exporters.fdk.preparing import prepare_for_fdk
from projcal.exporters.sample_exposure import expose_sample
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.geometry import Geometry
from projcal.result import Calibration
from projcal.result.derived import known_blank_views
from projcal.result.wording import ALIGNED
from projcal.scan.reader import Reader

PICTURE_SIDE = MOST_VOXELS = 400
HEIGHT_QUANTILES = (0.8, 0.5, 0.2)  # of the sample's detail along the axis, from the top down
OFFSETS = np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4])  # of the axis, in the slices' pixels
CURVE_SHARE = 0.6  # of the slice's width, over which its sharpness is taken
GRAIN_VOXELS = 1.0  # detail finer than this is mostly noise


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleSlices:
    """Level slices through a sample at three heights, from the top down.

    Attributes
    ----------
    heights : (3,) array
        Above the source, in the result's unit.
    before, after : (3, n, n) arrays
        Attenuation, seen from above. `before` has the axis in the middle of an aligned detector, or else
        the geometry of the earlier calibration.
    width : float
        Of a slice, in the result's unit.
    binning : int
        The projections were averaged over so many pixels a side.
    offsets_px : (m,) array
        By how many stored pixels the axis was moved from where it was found.
    sharpness : (3, m) array
        The mean squared gradient of each slice for those offsets, over its largest.
    """

    heights: np.ndarray
    before: np.ndarray
    after: np.ndarray
    width: float
    binning: int
    offsets_px: np.ndarray
    sharpness: np.ndarray


_SLICES: WeakKeyDictionary[Calibration, SampleSlices] = WeakKeyDictionary()


def reconstruct_sample(result: Calibration) -> SampleSlices:
    """Slices of the sample that `result` was aligned on, from at most 230 views of about 400 pixels a side.

    Parameters
    ----------
    result : Calibration
        From `projcal.align`.

    Returns
    -------
    SampleSlices
    """
    if getattr(result, "method", None) != ALIGNED or result.evidence is None:
        raise InputError(
            "These slices need the scan of a sample. Give a result of projcal.align, not a loaded one."
        )
    if result not in _SLICES:
        _SLICES[result] = _reconstructed(result)
    return _SLICES[result]


def _reconstructed(result: Calibration) -> SampleSlices:
    scan, settings = result.evidence.scan, result.provenance
    exposure = expose_sample(
        scan, {}, polarity=settings.get("polarity"), values=settings.get("values"), open_beam=None
    )
    views = np.setdiff1d(scan.views, known_blank_views(result))
    order = views[around_the_circle(result.angles_deg[views])[0]]
    pictures = read_pictures(Reader(scan), exposure, order, PICTURE_SIDE)
    pictures = undistorted(pictures, result.distortion)
    aligned = _Filtered(result.geometry, result.angles_deg, pictures)
    grid, heights = aligned.grid, aligned.detailed_heights()
    count = min(grid.shape[2], MOST_VOXELS)
    places = np.linspace(-grid.radius, grid.radius, count, dtype=np.float32)
    inner = places[np.abs(places) < CURVE_SHARE * grid.radius]
    sharpness = np.array(
        [[_sharpness(aligned.slice(inner, z, offset)) for offset in OFFSETS] for z in heights]
    )
    after, binning = np.array([aligned.slice(places, z) for z in heights]), aligned.binning
    del aligned
    unaligned = _Filtered(_before(result), result.angles_deg, pictures)
    inside = np.hypot(places, places[:, None]) < grid.radius
    return SampleSlices(
        heights=heights,
        before=inside * np.array([unaligned.slice(places, z) for z in heights]),
        after=inside * after,
        width=2 * grid.radius,
        binning=binning,
        offsets_px=OFFSETS * binning,
        sharpness=sharpness / np.maximum(sharpness.max(axis=1, keepdims=True), 1e-30),
    )


def _before(result: Calibration) -> Geometry:
    found = result.geometry
    if drift := result.provenance.get("drift_px"):
        return replace(found, shift_h=found.shift_h + drift[0], shift_v=found.shift_v + drift[1])
    return Geometry(
        detector=found.detector, sdd=found.sdd, sod=found.sod, rotation=90 * round(found.rotation / 90)
    )


def _sharpness(image: np.ndarray) -> float:
    return float(np.mean(np.square(np.gradient(gaussian_filter(image, GRAIN_VOXELS)))))


class _Filtered:
    """The pictures weighted and ramp-filtered for one geometry, on the ideal detector of FDK."""

    def __init__(self, geometry: Geometry, angles_deg: np.ndarray, pictures: Pictures) -> None:
        self.binning = round(pictures.to_stored[0, 0])
        scan = Acquisition(
            detector=geometry.detector, angles_deg=angles_deg[pictures.views], rigid=geometry.matrices(0)[0]
        )
        left, top = np.rint(pictures.to_stored[:2, 2] - (self.binning - 1) / 2).astype(int).tolist()
        scan = scan.with_readout((left, top), pictures.shape[::-1], (self.binning, self.binning))
        self.grid: VolumeGrid = FieldOfView.of(scan).grid()
        preparation = prepare_for_fdk(scan, 1, self.grid, FdkHabits(ray_weights=no_cosine))
        self._ideal, self._angles = preparation.weights.ideal, np.radians(scan.angles_deg)
        weighted = preparation.finishing(preparation.from_stack(pictures.stack, np.arange(len(scan))))
        self._stack = np.empty((len(scan), *preparation.given.shape), np.float32)
        for view, image in enumerate(self._stack):
            image[:] = irfft(rfft(weighted(view), self._length) * self._ramp, self._length)[
                :, : image.shape[1]
            ]

    @cached_property
    def _length(self) -> int:
        return 2 * next_fast_len(self._ideal.detector.columns)

    @cached_property
    def _ramp(self) -> np.ndarray:
        """With Hann's window against the noise, and the scale of FDK."""
        taps = np.fft.fftfreq(self._length, 1 / self._length)
        kernel = np.where(taps == 0, 0.25, -(taps % 2) / (np.pi * np.maximum(np.abs(taps), 1)) ** 2)
        window = np.cos(np.linspace(0, np.pi / 2, self._length // 2 + 1))
        return (rfft(kernel).real * window * np.pi / len(self._angles) / self._ideal.voxel_size).astype(
            np.float32
        )

    def detailed_heights(self) -> np.ndarray:
        """Heights that part the detail which moves with the sample."""
        some = gaussian_filter(self._stack[:: len(self._stack) // 8 + 1], (0, 2, 2))
        detail = np.cumsum(some.var(axis=0).mean(axis=1)[::-1] + 1e-30)
        rows = len(detail) - 1 - np.searchsorted(detail, np.multiply(HEIGHT_QUANTILES, detail[-1]))
        return (self._ideal.detector.center[1] - self._ideal.shift_v - rows) * self._ideal.voxel_size

    def slice(self, places: np.ndarray, height: float, offset_px: float = 0.0) -> np.ndarray:
        """On `places` along x and y, with y running up. The axis is taken `offset_px` further right."""
        ideal, (rows, columns) = self._ideal, self._stack.shape[1:]
        x, y = places / np.float32(ideal.sod), places[::-1, None] / np.float32(ideal.sod)
        sdd_px, (middle, central_row) = ideal.sdd / ideal.detector.pixel_size[0], ideal.detector.center
        total: Any = np.zeros((len(places), len(places)), np.float32)
        for image, cos, sin in zip(
            self._stack, np.cos(self._angles).tolist(), np.sin(self._angles).tolist(), strict=True
        ):
            nearness = 1 / (1 + sin * x + cos * y)
            column = np.clip(
                sdd_px * (cos * x - sin * y) * nearness + float(middle + offset_px), 0, columns - 1.001
            )
            row = float(central_row - ideal.shift_v + 0.5) - float(height / ideal.voxel_size) * nearness
            left = column.astype(np.intp)
            at = np.clip(row.astype(np.intp), 0, rows - 1) * columns + left
            first, second = image.ravel()[at], image.ravel()[at + 1]
            total += (first + (second - first) * (column - np.floor(column))) * nearness**2
        return total
