"""ODL: a cone beam with a pitch, one detector orientation, and shifts of source and detector by view."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions, turned
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume
from projcal.exporters.fdk.habits import FdkHabits, no_cosine
from projcal.exporters.helix import lifted
from projcal.exporters.plan import Plan, Target
from projcal.exporters.volume_grid import VolumeGrid
from projcal.geometry import Vectors
from projcal.geometry.projection import turn_matrices

# ODL wants angles that rise strictly. Equal ones are parted by this much, which moves no pixel.
LEAST_STEP_RAD = 1e-10
AXIS_DIGITS = 13  # ODL filters along the rows alone only if they are exactly level


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    layout = replace(AxisOrder.upright(scan), axes=(0, 2, 1))
    scan, findings = behind_volume(layout.describe(scan), grid)
    rigid = scan.rigid_vectors
    across, down = directions(rigid)
    # A view's angle is the one by which its detector has turned; the shifts take up the rest.
    x, y, _ = turned(scan.vectors, scan.angles_deg).column_step.T
    angles_deg = scan.angles_deg + np.degrees(np.arctan2(across[1], across[0]) - np.arctan2(y, x))
    sense = 1 if angles_deg[-1] >= angles_deg[0] else -1
    order = np.argsort(sense * angles_deg, kind="stable")
    if (np.diff(order) < 0).any():
        layout, scan, angles_deg = replace(layout, order=order), scan.select(order), angles_deg[order]
    ramp = LEAST_STEP_RAD * np.arange(len(scan))

    # The detector's reference point lies on the y axis, so its shifts go into the partition.
    basis = np.stack([across, [0, 1, 0], down], 1)
    shift_across, det_radius, shift_down = np.linalg.solve(basis, rigid.detector_center)
    shape = np.array([scan.detector.columns, scan.detector.rows])
    half = shape * scan.detector.pixel_size / 2
    data = {
        "angles": np.maximum.accumulate(sense * np.radians(angles_deg) - ramp) + ramp,
        "axis": (0, 0, -sense),
        "src_radius": -rigid.source[1],
        "det_radius": det_radius,
        "det_axes": np.round([across, down], AXIS_DIGITS),
        "det_min": np.array([shift_across, shift_down]) - half,
        "det_max": np.array([shift_across, shift_down]) + half,
        "det_shape": tuple(shape.tolist()),
        "volume_bounds": grid.bounds,
        "volume_shape": grid.shape[::-1],
    }
    heights = np.zeros(len(scan))
    if scan.helix:
        # ODL moves the source, not the object, by its pitch per turn along its own axis.
        at_zero, after_turn = scan.helix.heights(np.array([0.0, 360.0]))
        data |= {"pitch": after_turn - at_zero, "offset_along_axis": sense * at_zero}
        heights = scan.helix.heights(angles_deg)
    expressed = replace(rigid, source=np.array([0, rigid.source[1], 0]))
    if scan.moving is not None:
        local = turned(Vectors.from_matrices(lifted(scan.moving, -heights), scan.detector), angles_deg)
        # Each shift is (outwards, along the path, along ODL's axis).
        data["src_shifts"] = (local.source - expressed.source)[:, [1, 0, 2]] * [-1, -sense, -sense]
        data["det_shifts"] = (local.detector_center - rigid.detector_center)[:, [1, 0, 2]] * [
            1,
            sense,
            -sense,
        ]
        steps = {name: np.tile(vars(rigid)[name], (len(scan), 1)) for name in ("column_step", "row_step")}
        expressed = replace(local, **steps)
    return Plan(
        data=data,
        matrices=lifted(turn_matrices(expressed.matrices(scan.detector), angles_deg), heights),
        layout=layout,
        cannot="a detector whose orientation changes from view to view",
        volume_axes=("+x", "+y", "+z"),
        findings=findings,
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    import odl
    from odl.applications.tomo import ConeBeamGeometry

    def by_angle(name: str) -> Any:
        if name not in data:
            return None
        return lambda angle: np.stack([np.interp(angle, data["angles"], part) for part in data[name].T], -1)

    geometry = ConeBeamGeometry(
        odl.nonuniform_partition(data["angles"]),
        odl.uniform_partition(data["det_min"], data["det_max"], data["det_shape"]),
        src_radius=data["src_radius"],
        det_radius=data["det_radius"],
        pitch=data.get("pitch", 0),
        offset_along_axis=data.get("offset_along_axis", 0),
        axis=data["axis"],
        src_to_det_init=(0.0, 1.0, 0.0),
        det_axes_init=data["det_axes"],
        src_shift_func=by_angle("src_shifts"),
        det_shift_func=by_angle("det_shifts"),
    )
    return geometry, odl.uniform_discr(*data["volume_bounds"].T, data["volume_shape"], dtype="float32")


TARGET = Target(
    title="ODL",
    install="Run `pip install 'odl>=1.0' astra-toolbox`",
    plan=plan,
    build=build,
    fdk=FdkHabits(ray_weights=no_cosine, takes_motion=False),
)
