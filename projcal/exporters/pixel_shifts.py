"""A detector's distortion, as a table over the pixels that a scan stores."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class PixelShifts:
    """`table` is (2, rows, columns), x first: each stored pixel's ideal position less its own."""

    table: np.ndarray

    @cached_property
    def largest_px(self) -> float:
        return float(np.hypot(*self.table).max())

    def box(self, *, inner: bool) -> np.ndarray:
        """[[left, top], [right, bottom]]: the ideal box that the picture fills, or else that holds it."""
        (x, y), (rows, columns) = self.table, self.table.shape[1:]
        first, last = (np.max, np.min) if inner else (np.min, np.max)
        edges = [[first(x[:, 0]), first(y[0])], [columns + last(x[:, -1]), rows + last(y[-1])]]
        return np.array(edges, float) - 0.5

    def filled_part(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """Corner and size, as (x, y), of the ideal detector's whole pixels that the picture fills."""
        first, end = np.rint(self.box(inner=True) + 0.5).astype(int).clip(0, self.table.shape[:0:-1])
        return tuple(first.tolist()), tuple((end - first).tolist())

    def with_readout(
        self, corner: tuple[int, int], size: tuple[int, int], binning: tuple[float, float]
    ) -> PixelShifts:
        """As for `Acquisition.with_readout`."""
        table = self.table
        for axis, start, count, factor in zip((2, 1), corner, size, binning, strict=True):
            table = _rebinned(table.swapaxes(axis, 2), start, count, factor).swapaxes(axis, 2)
        return PixelShifts(
            table if binning == (1, 1) else table / np.array(binning, np.float32)[:, None, None]
        )


def _rebinned(values: np.ndarray, start: int, count: int, factor: float) -> np.ndarray:
    """Along the last axis: means of `factor` pixels each, or for finer ones, values in between."""
    if factor >= 1:
        kept = values[..., start : start + count * int(factor)]
        return kept if factor == 1 else kept.reshape(*kept.shape[:-1], count, -1).mean(axis=-1)
    places = start + (np.arange(count) + 0.5) * factor - 0.5
    nearest, slopes = np.rint(places).astype(int), np.diff(values)
    before, after = (slopes[..., side.clip(0, slopes.shape[-1] - 1)] for side in (nearest - 1, nearest))
    # The gentler slope is never the step at a seam.
    slope = np.where(np.abs(before) < np.abs(after), before, after)
    return values[..., nearest] + slope * (places - nearest).astype(np.float32)
