"""Less than the whole: coarser pixels, or the rows that some slices need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from projcal.arguments import as_tuple, check_whole
from projcal.errors import InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.volume_grid import VolumeGrid
from projcal.geometry import project

RIM_POINTS = 32  # corners of a prism around the slices
MARGIN_PX = 3  # for the pixels that an interpolation reads beside a position


@dataclass(frozen=True, kw_only=True)
class Portion:
    """The arguments `downsample` and `slices` of `export`."""

    downsample: int = 1
    slices: tuple[int, int] | None = None

    @classmethod
    def checked(cls, *, downsample: Any, slices: Any) -> Portion:
        if slices is not None:
            start, stop = as_tuple("slices", slices, 2, like="(100, 200)")
            start = check_whole("The first of the slices", start, 0)
            slices = start, check_whole("The end of the slices", stop, start + 1)
        return cls(downsample=check_whole("downsample", downsample, 1), slices=slices)

    def coarser(self, scan: Acquisition) -> Acquisition:
        """`scan` with blocks of pixels as its pixels. Those left over are dropped."""
        stored, factor = scan.detector, self.downsample
        if min(stored.columns, stored.rows) < 2 * factor:
            raise InputError(
                f"downsample is {factor}, which leaves nothing of {stored.columns} x {stored.rows} pixels. "
                "Give a smaller number."
            )
        size = stored.columns // factor, stored.rows // factor
        return scan if factor == 1 else scan.with_readout((0, 0), size, (factor, factor))

    def part_of(self, grid: VolumeGrid) -> VolumeGrid:
        """The chosen slices of `grid`. Their end may lie beyond it."""
        if self.slices is None:
            return grid
        count, width, _ = grid.shape
        start, stop = self.slices[0], min(self.slices[1], count)
        if start >= count:
            raise InputError(f"The slices begin at {start}, but the volume has only 0 to {count - 1}.")
        center_z = grid.center_z + (start + stop - count) / 2 * grid.voxel_size
        return replace(grid, shape=(stop - start, width, width), center_z=center_z)


def grid_outline(grid: VolumeGrid, matrices: np.ndarray) -> np.ndarray:
    """Pixels (n, 2) whose hull holds the shadow of the cylinder in `grid`, in every view."""
    turn = np.linspace(0, 2 * np.pi, RIM_POINTS, endpoint=False)
    rim = grid.radius / np.cos(np.pi / RIM_POINTS) * np.column_stack([np.cos(turn), np.sin(turn)])
    corners = np.vstack([np.c_[rim, np.full(RIM_POINTS, height)] for height in grid.bounds[2]])
    return project(matrices, corners).reshape(-1, 2)


def span_around(positions: np.ndarray, size: int) -> tuple[int, int]:
    """Start and stop of the pixels, among `size`, that are needed for the values at `positions`."""
    start = min(math.floor(positions.min()) - MARGIN_PX, size - MARGIN_PX)
    stop = max(math.ceil(positions.max()) + 1 + MARGIN_PX, MARGIN_PX)
    return max(start, 0), min(stop, size)
