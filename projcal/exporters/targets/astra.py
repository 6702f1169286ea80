"""The ASTRA Toolbox: cone_vec, which is projcal's own vectors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume
from projcal.exporters.file_text import table
from projcal.exporters.plan import Plan, Target, fdk_warnings
from projcal.exporters.volume_grid import VolumeGrid


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    layout, findings = AxisOrder(axes=(1, 0, 2)), fdk_warnings(scan)
    if fdk:
        # FDK's weights take the rows to run upwards, and the detector to lie beyond the axis.
        layout = replace(layout, flip_rows=True)
        scan, findings = behind_volume(layout.describe(scan), grid)
    vectors = scan.vectors
    slices, width, _ = grid.shape
    data = {
        "rows": scan.detector.rows,
        "columns": scan.detector.columns,
        "vectors": np.hstack(
            [vectors.source, vectors.detector_center, vectors.column_step, vectors.row_step]
        ),
        "volume": (width, width, slices, *grid.bounds.ravel().tolist()),
    }
    return Plan(data=data, matrices=scan.matrices, layout=layout, findings=findings)


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from astra import create_proj_geom, create_vol_geom

    geometry = create_proj_geom("cone_vec", data["rows"], data["columns"], data["vectors"])
    return geometry, create_vol_geom(*data["volume"])


def file_content(plan: Plan, comments: list[str]) -> str:
    data = plan.data
    usage = [
        "One row per view: source, detector centre, column step, row step, each as x y z.",
        "vectors = numpy.loadtxt(FILE)",
        f'geometry = astra.create_proj_geom("cone_vec", {data["rows"]}, {data["columns"]}, vectors)',
        f"volume = astra.create_vol_geom({', '.join(f'{value:.10g}' for value in data['volume'])})",
    ]
    return table(data["vectors"], comments, usage)


TARGET = Target(
    title="ASTRA",
    suffix=".txt",
    install="Run `pip install astra-toolbox`",
    plan=plan,
    build=build,
    write=file_content,
)
