"""TIGRE: distances, offsets and detector angles, with the source on +x and rows that run upwards."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions, turned
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume, without_shear
from projcal.exporters.fdk.habits import FdkHabits, Slopes, cosine
from projcal.exporters.plan import Plan, Target, fdk_warnings, sizes
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.findings import note


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    from scipy.spatial.transform import Rotation

    layout = AxisOrder.upright(scan, rows_up=True)
    scan, findings = behind_volume(layout.describe(scan), grid)
    vectors = without_shear(scan.vectors, scan.detector)
    # Measured from the nominal angle, so that the list has no jumps of a turn.
    seen = turned(vectors, scan.angles_deg).source
    angles_deg = np.degrees(np.arctan2(seen[:, 1], seen[:, 0])) - scan.angles_deg
    local = turned(vectors, -angles_deg)
    across, up = directions(local)
    offset, zeros = local.detector_center - local.source, np.zeros(len(scan))
    fields = {
        "DSO": local.source[:, 0],
        "DSD": -offset[:, 0],
        "offDetector": offset[:, [2, 1]],
        "offOrigin": np.stack([grid.center_z - local.source[:, 2], zeros, zeros], 1),
        "rotDetector": Rotation.from_matrix(np.stack([np.cross(across, up), across, up], -1)).as_euler("xyz"),
    }
    if scan.is_circular:
        fields = {name: values[0] for name, values in fields.items()}
    if fdk or (scan.suits_fdk and not FieldOfView.of(scan).half_fan):
        findings.append(
            note("target-advice", "Call FDK with dowang=False, or it weights this scan as a half-fan one.")
        )
    findings.append(note("target-advice", "Give geometry.angles to each algorithm as its angles."))
    return Plan(
        data=sizes(scan, grid) | fields | {"angles": np.radians(angles_deg)},
        matrices=vectors.matrices(scan.detector),
        layout=layout,
        cannot="shear",
        findings=findings + fdk_warnings(scan),
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from tigre import geometry as new_geometry

    geometry = new_geometry(mode="cone")
    geometry.nDetector = np.array([data["rows"], data["columns"]])
    geometry.dDetector = np.array([data["pixel_height"], data["pixel_width"]])
    geometry.sDetector = geometry.nDetector * geometry.dDetector
    geometry.nVoxel = np.array(data["volume_shape_zyx"])
    geometry.dVoxel = np.full(3, data["voxel_size"])
    geometry.sVoxel = geometry.nVoxel * geometry.dVoxel
    for name in ("DSO", "DSD", "offDetector", "offOrigin", "rotDetector", "angles"):
        setattr(geometry, name, data[name])
    geometry.accuracy = 0.5
    return geometry, None  # The volume is part of the geometry.


def cosine_from_the_middle(slopes: Slopes) -> np.ndarray:
    """TIGRE's FDK takes the central ray to meet the middle row."""
    return cosine(slopes._replace(down=slopes.down - slopes.down.mean()))


TARGET = Target(
    title="TIGRE",
    install="Build it from https://github.com/CERN/TIGRE (pip's `tigre` is another program)",
    plan=plan,
    build=build,
    fdk=FdkHabits(ray_weights=cosine_from_the_middle),
)
