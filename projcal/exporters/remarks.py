"""What an export says about its geometry, its projections and its grid."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import cost_px, rounded_up
from projcal.exporters.plan import FOR_FDK
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.projections.stack import ITEM
from projcal.exporters.sample_exposure import WEIGHTED
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.findings import Finding, note, warning


def about_cost(title: str, cannot: str, scan: Acquisition, off_px: float) -> list[Finding]:
    """A warning if the target's closest geometry is `off_px` from that of `scan`."""
    if not off_px:
        return []
    cause = f"{title} cannot express {cannot}. The closest geometry is off by up to {off_px:g} px."
    remedy = "Run `projcal rectify` first to remove that."
    if scan.moving is not None:
        remedy = "`projcal rectify` removes most of that; ASTRA and tomosipo take the geometry as it is."
    return [warning("closest-geometry", f"{cause} {remedy}")]


def about_distortion(stored: Acquisition, *, is_applied: bool) -> list[Finding]:
    """`is_applied` if the projections can only come from projcal, which undoes the distortion."""
    if stored.shifts is None:
        return []
    size = f"up to {rounded_up(stored.shifts.largest_px):g} px"
    if is_applied:
        return [
            note("distortion-undone", f"The detector's distortion ({size}) is undone in the projections.")
        ]
    message = (
        f"No geometry can hold the detector's distortion. This is the closest plain detector, from which the "
        f"stored projections are off by {size}. Take "
        "undistorted ones from --projections FILE.npy (in Python, the export's `read` or `arrange`), or run "
        "`projcal rectify` and export its geometry."
    )
    return [warning("distortion-left-out", message)]


def motion_left_px(preparation: Preparation, radius: float) -> float:
    """How far off a point within `radius` of the axis can be, if each view has been resampled by itself."""
    if preparation.maps is None or preparation.maps.ndim == 2:
        return 0.0
    return cost_px(preparation.taken, preparation.maps @ preparation.given.matrices, radius)


def about_motion(left_px: float) -> list[Finding]:
    if not left_px:
        return []
    cause = f"Resampling cannot undo a source that moves: points off the axis stay up to {left_px:g} px off."
    return [warning("motion-remains", f"{cause} ASTRA, RTK and TIGRE take each view's own geometry.")]


def about_field(field: FieldOfView, provenance: Mapping[str, Any]) -> list[Finding]:
    """For projections without weights: the kinds of scan that a plain FDK gets wrong."""
    if WEIGHTED in provenance:
        return [note("weighted", "The projections of this geometry are weighted, for FDK alone.")]
    findings = []
    if field.narrow <= 0:
        cause = "The rotation axis misses the detector, so the middle of the volume is never seen."
        findings.append(note("axis-off-detector", cause))
    elif field.half_fan and field.full_turn:
        cause = "Half-fan scan: the grid reaches as far as the wide side."
        findings.append(note("half-fan", f"{cause} {FOR_FDK}, which adds displaced-detector weights."))
    if not field.full_turn:
        findings.append(
            note("short-scan", f"Less than a full turn. {FOR_FDK}, which adds short-scan weights.")
        )
    elif not field.half_fan:
        findings.append(note("as-measured", f"The projections are as measured. {FOR_FDK}."))
    return findings


def describe_prepared(shape: tuple[int, ...], layout: AxisOrder, *, fdk: bool) -> str:
    """For projections that only projcal can make."""
    kind = "-log(I/I0)"
    if fdk:
        kind += ", resampled and weighted for FDK, and wrong for iterative methods"
    gigabytes = math.prod(shape) * ITEM.itemsize / 1e9
    return (
        f"{kind}; {' x '.join(map(str, shape))} ({layout.axis_names}), {gigabytes:.3g} GB. Get them from "
        "--projections FILE.npy or from `read`: the stored ones do not fit this geometry."
    )


def describe_grid(grid: VolumeGrid, unit: str) -> str:
    slices, width, _ = grid.shape
    return (
        f"{width} x {width} x {slices} (x, y, z) voxels of {grid.voxel_size:.6g} {unit}, "
        f"centred at z = {round(grid.center_z, 6) + 0.0:g}"
    )
