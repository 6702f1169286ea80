"""tomosipo: ASTRA's vectors, in the order (z, y, x)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.plan import Plan, Target
from projcal.exporters.targets import astra
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note

VECTORS = ("source", "detector_center", "column_step", "row_step")  # as in a row of ASTRA's


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    plan = astra.plan(scan, grid, fdk)
    vectors = np.split(plan.data["vectors"], len(VECTORS), axis=1)
    data: dict[str, Any] = {
        f"{name}_zyx": vector[:, ::-1].copy() for name, vector in zip(VECTORS, vectors, strict=True)
    }
    shapes = {"detector_shape": (scan.detector.rows, scan.detector.columns), "volume_shape": grid.shape}
    advice = "tomosipo 0.6.0 reconstructs only under NumPy 1: use the exported script in such an environment."
    data = shapes | {"volume_extent": grid.bounds[::-1]} | data
    return replace(plan, data=data, findings=[*plan.findings, note("target-advice", advice)])


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    import tomosipo as ts

    geometry = ts.cone_vec(
        shape=data["detector_shape"],
        src_pos=data["source_zyx"],
        det_pos=data["detector_center_zyx"],
        det_v=data["row_step_zyx"],
        det_u=data["column_step_zyx"],
    )
    shape, extent = data["volume_shape"], data["volume_extent"]
    try:
        return geometry, ts.volume(shape=shape, extent=extent.tolist())
    except TypeError:
        # Under NumPy 2, tomosipo 0.6.0 makes a volume only from arrays of vectors.
        w, v, u = np.diag(np.ptp(extent, axis=1) / shape)[:, None]
        return geometry, ts.volume_vec(shape=shape, pos=extent.mean(axis=1)[None], w=w, v=v, u=u)


TARGET = Target(
    title="tomosipo",
    install='Run `conda install -c astra-toolbox -c aahendriksen tomosipo "numpy<2"`',
    plan=plan,
    build=build,
)
