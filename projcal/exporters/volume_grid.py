"""A grid of voxels that fits the field of view."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder

# From here on, FDK needs displaced-detector weights: the narrow side sees 20 % less than the wide one.
HALF_FAN_RATIO = 0.8
# With a wider gap between angles, opposite views no longer make up for the narrow side.
FULL_TURN_GAP_DEG = 45.0


@dataclass(frozen=True, kw_only=True)
class VolumeGrid:
    """Cubic voxels around the rotation axis, in the calibration's frame and unit.

    Attributes
    ----------
    shape : (int, int, int)
        Voxels along z, y and x. The last two are equal.
    voxel_size : float
    center_z : float
        The height of the grid's middle above the source.
    """

    shape: tuple[int, int, int]
    voxel_size: float
    center_z: float

    @property
    def radius(self) -> float:
        """Half the width."""
        return self.shape[2] * self.voxel_size / 2

    @property
    def bounds(self) -> np.ndarray:
        """The outer faces, (3, 2): low and high for x, y and z."""
        half = np.array(self.shape[::-1]) * self.voxel_size / 2
        return np.array([0, 0, self.center_z])[:, None] + np.outer(half, [-1, 1])


@dataclass(frozen=True, kw_only=True)
class FieldOfView:
    """The heights between which the axis is seen, and how far the beam reaches to each side of it.

    `narrow` is negative if the axis misses the detector. On a helical scan the heights span the travel.
    """

    bottom: float
    top: float
    narrow: float
    wide: float
    full_turn: bool
    finest_pixel: float

    @classmethod
    def of(cls, scan: Acquisition) -> FieldOfView:
        if scan.shifts:
            scan = scan.without_distortion().with_readout(*scan.shifts.filled_part())
        scan = AxisOrder.upright(scan).describe(scan)
        x, y, depth = scan.rigid * np.sign(scan.rigid[2, 3])
        # The planes through the source and the detector's outer edges, positive on the inside.
        sides = np.array([x + 0.5 * depth, (scan.detector.columns - 0.5) * depth - x])
        ends = np.array([y + 0.5 * depth, (scan.detector.rows - 0.5) * depth - y])
        bottom, top = np.sort(-ends[:, 3] / ends[:, 2])
        narrow, wide = np.sort(sides @ [0, 0, (bottom + top) / 2, 1] / np.hypot(sides[:, 0], sides[:, 1]))
        around = np.sort(scan.angles_deg % 360)
        vectors = scan.rigid_vectors
        normal = np.cross(vectors.column_step, vectors.row_step)
        # Under a lean the source's plane is far from the sample, and magnifies quite differently.
        on_axis = np.array([0, 0, (bottom + top) / 2 if scan.lean_deg else 0])
        reduction = (
            normal @ (vectors.source - on_axis) / (normal @ (vectors.source - vectors.detector_center))
        )
        return cls(
            bottom=float(bottom - scan.heights.max()),
            top=float(top - scan.heights.min()),
            narrow=float(narrow),
            wide=float(wide),
            full_turn=bool(np.diff(around, append=around[0] + 360).max() <= FULL_TURN_GAP_DEG),
            finest_pixel=float(min(scan.detector.pixel_size) * reduction),
        )

    @property
    def half_fan(self) -> bool:
        """Whether the detector is shifted so far that part of the field is seen from one side only."""
        return self.narrow < HALF_FAN_RATIO * self.wide

    @property
    def radius(self) -> float:
        """How far from the axis there are enough rays to reconstruct."""
        return self.wide if self.full_turn or self.narrow <= 0 else self.narrow

    def grid(self, voxel_size: float | None = None) -> VolumeGrid:
        """The smallest grid that holds the field. By default a voxel is a pixel as seen at the axis."""
        voxel_size = voxel_size or self.finest_pixel
        # Rounding first keeps an exact fit from gaining a voxel.
        height, width = (
            max(1, math.ceil(round(length / voxel_size, 6)))
            for length in (self.top - self.bottom, 2 * self.radius)
        )
        center_z = (self.bottom + self.top) / 2
        return VolumeGrid(shape=(height, width, width), voxel_size=voxel_size, center_z=center_z)
