"""LEAP, with rows that run upwards: modular beam, or cone beam for the ideal scanner of FDK."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import behind_volume, without_shear
from projcal.exporters.fdk.coverage import around_the_circle
from projcal.exporters.fdk.habits import FdkHabits, no_cosine
from projcal.exporters.plan import FOR_FDK, Plan, Target, sizes
from projcal.exporters.projections.ideal import ideal_angles
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note, warning

# LEAP's own limit on the z component of a row vector for FBP: 5° from the axis.
FBP_MIN_UPRIGHT = 0.9961


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    layout = AxisOrder.upright(scan, rows_up=True)
    if fdk:
        layout = replace(layout, order=around_the_circle(ideal_angles(scan))[0])
    scan, findings = behind_volume(layout.describe(scan), grid)
    vectors = without_shear(scan.vectors, scan.detector)
    across, up = directions(vectors)
    data: dict[str, Any] = {
        "sources": vectors.source,
        "centers": vectors.detector_center,
        "up": up,
        "across": across,
    }
    is_upright = up[:, 2].min() >= FBP_MIN_UPRIGHT
    if not is_upright and scan.suits_fdk:
        findings.append(
            warning(
                "target-limit",
                "The detector stands more than 5° off upright, which LEAP's FBP refuses. "
                f"{FOR_FDK}, which sets it upright.",
            )
        )
    elif fdk and scan.moving is None:
        data = _cone_beam(scan)
    elif is_upright:
        advice = "Use a GPU: LEAP 1.26's CPU projector counts the detector's sideways shift twice."
        findings.append(warning("target-limit", advice) if fdk else note("target-advice", advice))
    return Plan(
        data=sizes(scan, grid) | data,
        matrices=vectors.matrices(scan.detector),
        layout=layout,
        cannot="shear",
        findings=findings,
    )


def _cone_beam(ideal: Acquisition) -> dict[str, Any]:
    """The form that LEAP also reconstructs rightly on a CPU. Its angles must not turn back."""
    vectors, (column, row) = ideal.rigid_vectors, ideal.detector.center
    _, forward, up = vectors.detector_center - vectors.source
    return {
        "center": (float(row - up / ideal.detector.pixel_size[1]), column),
        "phis": -around_the_circle(ideal.angles_deg)[1],
        "distances": (float(-vectors.source[1]), float(forward)),
    }


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    from leapctype import tomographicModels

    model = tomographicModels()
    detector = data["rows"], data["columns"], data["pixel_height"], data["pixel_width"]
    shape, voxel = data["volume_shape_zyx"][::-1], data["voxel_size"]
    if "phis" in data:
        phis = np.float32(data["phis"])
        taken = model.set_conebeam(len(data["phis"]), *detector, *data["center"], phis, *data["distances"])
    else:
        vectors = [
            np.ascontiguousarray(data[name], np.float32) for name in ("sources", "centers", "up", "across")
        ]
        taken = model.set_modularbeam(len(vectors[0]), *detector, *vectors)
    if not taken:
        raise ValueError("the beam's geometry was refused")
    if not model.set_volume(*shape, voxel, voxel, 0.0, 0.0, data["volume_center_z"]):
        raise ValueError("set_volume refused the grid")
    model.set_diameterFOV(shape[0] * voxel)  # by itself, LEAP stops at the narrow side of the beam
    return model, None  # The volume is part of the model.


def mean_step(angles_deg: np.ndarray) -> np.ndarray:
    """LEAP's `get_FBPscalar` gives each view the mean step from the first to the last."""
    _, places, _ = around_the_circle(angles_deg)
    return np.full(len(places), np.radians(np.ptp(places)) / (len(places) - 1))


TARGET = Target(
    title="LEAP",
    install="Build it from https://github.com/LLNL/LEAP",
    plan=plan,
    build=build,
    # Its `FBP` adds Parker's weights to any short scan, so the recipe leaves out its first step.
    fdk=FdkHabits(view_weights=mean_step, ray_weights=no_cosine),
)
