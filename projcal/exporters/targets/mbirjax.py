"""mbirjax: an aligned detector with two offsets, and a shift along the axis for each view."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import closest_aligned
from projcal.exporters.fdk.habits import FdkHabits, Slopes, cosine
from projcal.exporters.helix import lifted
from projcal.exporters.paths import refuse_lean
from projcal.exporters.plan import Plan, Target, sizes
from projcal.exporters.volume_grid import VolumeGrid


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    refuse_lean(scan, "mbirjax")
    layout = AxisOrder.upright(scan)
    scan = layout.describe(scan)
    aligned, angles_deg = closest_aligned(scan, grid.radius, free_angles=True)
    width, height = scan.detector.pixel_size
    data = {
        "source_detector_dist": aligned.sdd,
        "source_iso_dist": aligned.sod,
        "det_channel_offset": -aligned.shift_h * width,
        "det_row_offset": -aligned.shift_v * height,
        "angles": -np.radians(angles_deg),
    }
    if scan.helix:
        data["helical_z_shifts"] = scan.heights
    return Plan(
        data=sizes(scan, grid) | data,
        matrices=lifted(aligned.matrices(angles_deg), scan.heights),
        layout=layout,
        cannot="slant, tilt, rotation, shear, or per-view motion other than the angle",
        volume_axes=("-y", "+x", "-z"),
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from mbirjax import ConeBeamModel

    helix = {"helical_z_shifts": data["helical_z_shifts"]} if "helical_z_shifts" in data else {}
    model = ConeBeamModel(
        (len(data["angles"]), data["rows"], data["columns"]),
        data["angles"],
        source_detector_dist=data["source_detector_dist"],
        source_iso_dist=data["source_iso_dist"],
        **helix,
    )
    slices, rows, columns = data["volume_shape_zyx"]
    model.set_params(
        delta_det_channel=data["pixel_width"],
        delta_det_row=data["pixel_height"],
        det_channel_offset=data["det_channel_offset"],
        det_row_offset=data["det_row_offset"],
        recon_shape=(rows, columns, slices),
        delta_voxel=data["voxel_size"],
        recon_slice_offset=-data["volume_center_z"],
    )
    return model, None  # The volume is part of the model.


def level_cosine(slopes: Slopes) -> np.ndarray:
    """mbirjax backprojects with its projector's adjoint, which undoes the cosine of a ray's rise."""
    return cosine(slopes) * np.hypot(1, slopes.down)


TARGET = Target(
    title="mbirjax",
    install="Run `pip install mbirjax`",
    plan=plan,
    build=build,
    fdk=FdkHabits(ray_weights=level_cosine, takes_motion=False),
)
