"""LEAP: modular beam, with rows that run upwards."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume, without_shear
from projcal.exporters.plan import Plan, Target, sizes
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note, warning

# LEAP's own limit on the z component of a row vector for FBP: 5° from the axis.
FBP_MIN_UPRIGHT = 0.9961


def plan(scan: Acquisition, grid: VolumeGrid) -> Plan:
    layout = AxisOrder.upright(scan, rows_up=True)
    scan, findings = behind_volume(layout.describe(scan), grid)
    vectors = without_shear(scan.vectors, scan.detector)
    across, up = directions(vectors)
    data = {"sources": vectors.source, "centers": vectors.detector_center, "up": up, "across": across}
    if up[:, 2].min() < FBP_MIN_UPRIGHT:
        findings.append(
            warning(
                "target-limit",
                "The detector stands more than 5° off upright, which LEAP's FBP refuses. "
                "Use an iterative method, or run `projcal rectify` first.",
            )
        )
    else:
        findings.append(
            note(
                "target-advice",
                "Use a GPU: LEAP 1.26's CPU projector counts the detector's sideways shift twice.",
            )
        )
    return Plan(
        data=sizes(scan, grid) | data,
        matrices=vectors.matrices(scan.detector),
        layout=layout,
        cannot="shear",
        findings=findings,
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from leapctype import tomographicModels

    model = tomographicModels()
    vectors = [
        np.ascontiguousarray(data[name], np.float32) for name in ("sources", "centers", "up", "across")
    ]
    detector = data["rows"], data["columns"], data["pixel_height"], data["pixel_width"]
    shape, voxel = data["volume_shape_zyx"][::-1], data["voxel_size"]
    if not model.set_modularbeam(len(vectors[0]), *detector, *vectors):
        raise ValueError("set_modularbeam refused the geometry")
    if not model.set_volume(*shape, voxel, voxel, 0.0, 0.0, data["volume_center_z"]):
        raise ValueError("set_volume refused the grid")
    return model, None  # The volume is part of the model.


TARGET = Target(title="LEAP", install="Build it from https://github.com/LLNL/LEAP", plan=plan, build=build)
