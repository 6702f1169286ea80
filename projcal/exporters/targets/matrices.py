"""Plain 3x4 projection matrices."""

from __future__ import annotations

from typing import Any

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.file_text import table
from projcal.exporters.plan import Plan, Target
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    matrices = scan.vectors.matrices(scan.detector)
    advice = (
        "Each matrix takes (x, y, z, 1) to w (column, row, 1), with the first pixel's centre at (0, 0). "
        "w is 0 at the source and 1 on the detector."
    )
    return Plan(
        data={"matrices": matrices, "grid": grid}, matrices=matrices, findings=[note("target-advice", advice)]
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    return data["matrices"], data["grid"]


def file_content(plan: Plan, comments: list[str]) -> str:
    grid = plan.data["grid"]
    first_voxel = (grid.bounds[:, 0] + grid.voxel_size / 2).tolist()
    usage = [
        f"voxel size = {grid.voxel_size!r}; centre of the first voxel (x, y, z) = {first_voxel}",
        "matrices = numpy.loadtxt(FILE).reshape(-1, 3, 4)",
    ]
    return table(plan.matrices.reshape(-1, 12), comments, usage)


TARGET = Target(title="projection matrices", suffix=".txt", plan=plan, build=build, write=file_content)
