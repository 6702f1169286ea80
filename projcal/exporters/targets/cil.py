"""The Core Imaging Library: Cone3D for a rigid scanner, Cone3D_Flex for one that moves or travels."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume, without_shear
from projcal.exporters.plan import Plan, Target, fdk_warnings, sizes
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note
from projcal.geometry.projection import turn_matrices


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    layout = AxisOrder.upright(scan, rows_up=fdk)  # ASTRA's FDK takes the rows to run upwards
    scan, findings = behind_volume(layout.describe(scan), grid)
    vectors = without_shear(scan.rigid_vectors if scan.is_circular else scan.vectors, scan.detector)
    across, down = directions(vectors)
    data = sizes(scan, grid)
    data |= {"source": vectors.source, "center": vectors.detector_center, "across": across}
    data |= {"up": down, "origin": "bottom-left"} if fdk else {"up": -down, "origin": "top-left"}
    matrices = vectors.matrices(scan.detector)
    if scan.is_circular:
        matrices = turn_matrices(matrices, scan.angles_deg)
        # CIL turns its frame until the ray to the detector's centre has no x. The first angle undoes that.
        x, y, _ = vectors.detector_center - vectors.source
        data |= {"angles_deg": scan.angles_deg, "initial_angle_deg": np.degrees(np.arctan2(x, y))}
        findings.append(
            note(
                "target-advice",
                "Use CIL's ASTRA backend. Its TIGRE backend turns the volume a little about z.",
            )
        )
    else:
        findings.append(
            note(
                "target-advice",
                "Per-view geometry needs Cone3D_Flex, which works with CIL's ASTRA backend only.",
            )
        )
    return Plan(
        data=data, matrices=matrices, layout=layout, cannot="shear", findings=findings + fdk_warnings(scan)
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from cil.framework import AcquisitionGeometry, ImageGeometry

    vectors = [data[name].tolist() for name in ("source", "center", "across", "up")]
    if "angles_deg" in data:
        geometry = AcquisitionGeometry.create_Cone3D(*vectors)
        geometry.set_angles(data["angles_deg"], initial_angle=float(data["initial_angle_deg"]))
    else:
        geometry = AcquisitionGeometry.create_Cone3D_Flex(*vectors)
    pixel_size = data["pixel_width"], data["pixel_height"]
    geometry.set_panel((data["columns"], data["rows"]), pixel_size, origin=data["origin"])
    voxel_size = [data["voxel_size"]] * 3
    volume = ImageGeometry(*data["volume_shape_zyx"][::-1], *voxel_size, center_z=data["volume_center_z"])
    return geometry, volume


TARGET = Target(
    title="CIL",
    install="Run `conda install -c conda-forge -c ccpi cil`",
    plan=plan,
    build=build,
)
