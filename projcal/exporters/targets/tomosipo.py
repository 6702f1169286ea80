"""tomosipo: ASTRA's vectors, in the order (z, y, x)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.grid import VolumeGrid
from projcal.exporters.plan import Plan, Target
from projcal.exporters.targets import astra


def plan(scan: Acquisition, grid: VolumeGrid) -> Plan:
    data = {f"{name}_zyx": vector[:, ::-1].copy() for name, vector in vars(scan.vectors).items()}
    shapes = {"detector_shape": (scan.detector.rows, scan.detector.columns), "volume_shape": grid.shape}
    return replace(astra.plan(scan, grid), data=shapes | {"volume_extent": grid.bounds[::-1]} | data)


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    import tomosipo as ts

    geometry = ts.cone_vec(
        shape=data["detector_shape"],
        src_pos=data["source_zyx"],
        det_pos=data["detector_center_zyx"],
        det_v=data["row_step_zyx"],
        det_u=data["column_step_zyx"],
    )
    return geometry, ts.volume(shape=data["volume_shape"], extent=data["volume_extent"].tolist())


TARGET = Target(
    title="tomosipo",
    install="Run `conda install -c astra-toolbox -c aahendriksen tomosipo`",
    plan=plan,
    build=build,
)
