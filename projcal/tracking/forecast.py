"""The orbits predict every marker in every view, and a window there measures it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from projcal.detection.centres import Centres
from projcal.detection.grid import Grid
from projcal.detection.outline import fit_outlines, sample_noise
from projcal.detection.windows import Windows, measure_windows, neighbours_of
from projcal.exposure import Exposure
from projcal.scan.reader import Reader

# Window pixels of one marker that are fitted as one batch: enough to hide Python, few enough for the cache.
BATCH_PIXELS = 300_000
MAX_CHUNK_PIXELS = 8_000_000  # of all markers together, which bounds each thread's memory
LIGHT_QUANTILE = 0.75  # of a window, which its marker does not reach
LIGHT_SAMPLES = 8  # along a window's side


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """Where the markers should be."""

    views: np.ndarray
    xy: np.ndarray  # (views, markers, 2)
    radius: np.ndarray  # (views, markers), of the circle that holds the shadow
    slack: np.ndarray  # (markers,): how far from `xy` each may lie
    wanted: np.ndarray  # (views, markers): which of them to measure
    margin: float = 1.0  # allows for a marker this many times larger than `radius`

    def select(self, markers: np.ndarray) -> Forecast:
        own = {name: getattr(self, name)[:, markers] for name in ("xy", "radius", "wanted")}
        return replace(self, slack=self.slack[markers], **own)

    def only(self, rows: np.ndarray) -> Forecast:
        """With nothing wanted in the other views."""
        return replace(self, wanted=self.wanted & np.isin(np.arange(len(self.views)), rows)[:, None])


class Measurements(NamedTuple):
    """The fields of `Centres` as (views, markers) arrays, NaN where nothing was measured."""

    xy: np.ndarray
    sigma: np.ndarray
    radius: np.ndarray
    contrast: np.ndarray
    asymmetry: np.ndarray
    light: np.ndarray  # transmission around the marker
    outline: np.ndarray  # (views, markers, 2): long and short semi-axes; in a trial only
    oval: np.ndarray  # (views, markers, 2): the real and imaginary part of `Outlines.oval`; in a trial only
    noise: np.ndarray  # the asymmetry that noise alone would give; in a trial only

    @classmethod
    def blank(cls, views: int, markers: int) -> Measurements:
        pairs = {"xy": (2,), "outline": (2,), "oval": (2,)}
        return cls(*(np.full((views, markers, *pairs.get(name, ())), np.nan) for name in cls._fields))

    def select(self, markers: np.ndarray) -> Measurements:
        return Measurements(*(values[:, markers] for values in self))

    def where(self, chosen: np.ndarray, others: Measurements) -> Measurements:
        """These where `chosen` (views, markers) is true, and elsewhere the `others`."""
        pairs = zip(self, others, strict=True)
        return Measurements(*(np.where(chosen.T, own.T, other.T).T for own, other in pairs))

    def found(self, forecast: Forecast, leeway: float) -> np.ndarray:
        """Whether the fit settled within the slack, and `leeway` radii, of the forecast."""
        off = np.linalg.norm(self.xy - forecast.xy, axis=2)
        return np.isfinite(self.sigma) & (off < forecast.slack + leeway * forecast.radius)


def measure_forecast(
    reader: Reader, exposure: Exposure, forecast: Forecast, *, trial: bool = False
) -> Measurements:
    """Measure the wanted markers, reading each view once."""
    seen = Measurements.blank(*forecast.wanted.shape)
    areas = [(2 * Grid(radius).reach) ** 2 for radius in forecast.margin * forecast.radius.max(axis=0)]
    views_per_chunk = int(max(1, min(BATCH_PIXELS / min(areas), MAX_CHUNK_PIXELS / sum(areas))))

    def measure_batch(marker: int, rows: np.ndarray, windows: Windows, stored: np.ndarray) -> None:
        passed = exposure.transmission(stored, windows.corners)
        centres, at = _fit(passed, windows, forecast, rows, marker), (rows, marker)
        seen.xy[at], seen.sigma[at], seen.radius[at] = centres.xy, centres.sigma, centres.radius
        seen.contrast[at], seen.asymmetry[at] = centres.contrast, centres.asymmetry
        seen.light[at] = _light(passed)
        if trial:
            grid = Grid(float(forecast.margin * forecast.radius[at].max()))
            seen.outline[at], ovals = fit_outlines(grid, centres.shadows)
            seen.oval[at] = np.c_[ovals.real, ovals.imag]
            seen.noise[at] = sample_noise(grid, passed) / centres.contrast.clip(1e-6)

    def measure_chunk(chunk: np.ndarray) -> None:
        for marker, (rows, windows, stored) in _read_windows(reader, forecast, chunk).items():
            # The smallest marker sized the chunk. Only a far larger one is worth splitting up.
            views_per_batch = max(1, int(2 * BATCH_PIXELS / areas[marker]))
            for part in _batches(np.arange(len(rows)), views_per_batch):
                measure_batch(marker, rows[part], windows.select(part), stored[part])

    chunks = _batches(np.flatnonzero(forecast.wanted.any(axis=1)), views_per_chunk)
    for _ in reader.map(
        measure_chunk, filter(len, chunks), "sizing markers" if trial else "measuring markers"
    ):
        pass
    return seen


def _batches(items: np.ndarray, longest: int) -> list[np.ndarray]:
    return np.array_split(items, max(1, ceil(len(items) / longest)))


def _light(passed: np.ndarray) -> np.ndarray:
    stride = max(1, passed.shape[1] // LIGHT_SAMPLES)
    samples = np.nan_to_num(passed[:, ::stride, ::stride])
    return np.quantile(samples, LIGHT_QUANTILE, axis=(1, 2), method="higher")


def _fit(passed: np.ndarray, windows: Windows, forecast: Forecast, rows: np.ndarray, marker: int) -> Centres:
    xy, radius = forecast.xy[rows], forecast.radius[rows]
    own, others = forecast.margin * radius[:, marker], neighbours_of(marker, xy, radius)
    return measure_windows(passed, windows, xy[:, marker], own, forecast.slack[marker], others)


def _read_windows(
    reader: Reader, forecast: Forecast, rows: np.ndarray
) -> dict[int, tuple[np.ndarray, Windows, np.ndarray]]:
    """For each marker: which of the forecast's `rows` were read, their windows, and the stored pixels."""
    wanted, radius = forecast.wanted[rows], forecast.margin * forecast.radius[rows].max(axis=0)
    windows = [
        Windows.about(forecast.xy[rows, marker], radius[marker], slack, reader.scan.shape)
        for marker, slack in enumerate(forecast.slack)
    ]
    boxes = np.stack([own.boxes for own in windows], axis=1)
    stored = [np.empty((len(rows), *own.size[::-1]), reader.scan.dtype) for own in windows]
    for index, view in enumerate(forecast.views[rows]):
        parts = reader.windows(view, boxes[index, wanted[index]])
        if parts is None:
            wanted[index] = False
        for marker, part in zip(np.flatnonzero(wanted[index]), parts or (), strict=True):
            stored[marker][index] = part
    return {
        marker: (rows[read], own.select(read), stored[marker][read])
        for marker, (own, read) in enumerate(zip(windows, wanted.T, strict=True))
        if read.any()
    }
