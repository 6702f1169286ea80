"""What each target's module provides."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import Finding, warning

# A ramp filter along rows that are turned by this much is 1.5 % too weak, and streaks begin to show.
FDK_ROTATION_DEG = 10.0
FOR_FDK = "For FDK, export with --fdk (in Python, fdk=True)"


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A scan in one target's terms, made without the target.

    Attributes
    ----------
    data : dict
        Numbers and arrays only: all that the target's `build` needs.
    matrices : (views, 3, 4) array
        What `data` amounts to, for the images as `layout` leaves them.
    cannot : str
        What the target cannot express: the reason, if `matrices` differ from the scan's.
    volume_axes : (str, str, str)
        Along which of projcal's axes the three indices of the target's volume run.
    """

    data: dict[str, Any]
    matrices: np.ndarray
    layout: AxisOrder = field(default_factory=AxisOrder)
    cannot: str = ""
    volume_axes: tuple[str, str, str] = ("+z", "+y", "+x")
    findings: Sequence[Finding] = ()


@dataclass(frozen=True, kw_only=True)
class Target:
    """A reconstructor.

    Attributes
    ----------
    install : str
        How to get it.
    plan : callable
        From the scan, the grid, and whether the projections are prepared for FDK.
    build : callable
        From `Plan.data` to its own geometry and volume. Its source goes into the exported script,
        so it may use `np` and its own imports, and nothing else.
    write : callable or None
        From the plan and lines of comment to the file's text. None for a Python script.
    holder : callable or None
        If it takes no plain array: from `Plan.data`, a shape and perhaps an array that holds the
        projections already, to its own image and an array of that image's pixels.
    """

    title: str
    suffix: str = ".py"
    install: str = ""
    plan: Callable[[Acquisition, VolumeGrid, bool], Plan]
    build: Callable[[dict[str, Any]], tuple[Any, Any]]
    write: Callable[[Plan, list[str]], str] | None = None
    holder: Callable[[dict[str, Any], tuple[int, ...], np.ndarray | None], tuple[Any, np.ndarray]] | None = (
        None
    )
    fdk: FdkHabits = field(default_factory=FdkHabits)


def sizes(scan: Acquisition, grid: VolumeGrid) -> dict[str, Any]:
    """The entries of `Plan.data` that most targets share."""
    return {
        "rows": scan.detector.rows,
        "columns": scan.detector.columns,
        "pixel_width": scan.detector.pixel_size[0],
        "pixel_height": scan.detector.pixel_size[1],
        "volume_shape_zyx": grid.shape,
        "voxel_size": grid.voxel_size,
        "volume_center_z": grid.center_z,
    }


def fdk_warnings(scan: Acquisition) -> list[Finding]:
    """A warning if the rows of `scan`, along which FDK filters, are far from level."""
    slope_deg = np.degrees(np.arcsin(min(1, abs(directions(scan.rigid_vectors)[0][2]))))
    if slope_deg <= FDK_ROTATION_DEG or not scan.suits_fdk:
        return []
    message = (
        f"The rows run {slope_deg:.0f}° off level, and FDK filters along them, which gives streaks. "
        f"{FOR_FDK}, which levels them."
    )
    return [warning("rows-not-level", message)]
