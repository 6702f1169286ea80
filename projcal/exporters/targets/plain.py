"""Programs that take only a centre of rotation and two distances."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.errors import ExportError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.closest import closest_aligned, cost_px
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.file_text import commented
from projcal.exporters.paths import ANY_PATH, refuse_lean
from projcal.exporters.plan import Plan, Target
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import note, warning

# Angles that stray less than this from even steps move no point by 0.01 px on any detector.
EVEN_STEPS_DEG = 5e-5
DIGITS = 10  # a millionth of a pixel on any detector


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    if scan.helix:
        raise ExportError(f"The scan is helical, which a centre of rotation cannot express. {ANY_PATH}")
    refuse_lean(scan, "a centre of rotation")
    layout = AxisOrder.upright(scan)
    scan = layout.describe(scan)
    aligned, angles = closest_aligned(scan, grid.radius, free_angles=False)
    x, y = scan.detector.center
    step = float(angles[-1] - angles[0]) / (len(scan) - 1)
    stray_deg = np.abs(angles - np.linspace(angles[0], angles[-1], len(scan))).max()
    even = stray_deg < EVEN_STEPS_DEG
    numbers = {
        "source_to_axis": aligned.sod,
        "source_to_detector": aligned.sdd,
        "center_of_rotation_px": x - aligned.shift_h,
        "center_offset_px": -aligned.shift_h,
        "central_row_px": y - aligned.shift_v,
        "columns": scan.detector.columns,
        "rows": scan.detector.rows,
        "pixel_width": scan.detector.pixel_size[0],
        "pixel_height": scan.detector.pixel_size[1],
        "views": len(scan),
    }
    notes = [
        f"Source to axis {aligned.sod:.7g}, source to detector {aligned.sdd:.7g}.",
        f"Centre of rotation: column {x - aligned.shift_h:.3f}, which is {-aligned.shift_h:+z.3f} px from "
        f"the middle. Central ray: row {y - aligned.shift_v:.3f}. The first pixel's centre is (0, 0).",
        "Angles count counter-clockwise, for the sample seen from above"
        + (f"; the step is {step:+.7g}°." if even else "."),
    ]
    findings = [note("plain-geometry", text) for text in notes]
    if even:
        numbers |= {"first_angle_deg": float(angles[0]), "angle_step_deg": step}
    else:
        numbers["angles_deg"] = angles.tolist()
        uneven = "The angles are not evenly spaced: give your program the file's list."
        if stray_deg < abs(step) / 2:
            spaced = aligned.matrices(np.linspace(angles[0], angles[-1], len(scan)))
            exact = Acquisition(detector=scan.detector, angles_deg=angles, rigid=aligned.matrices(0)[0])
            cost = cost_px(exact, spaced, grid.radius)
            uneven += f" An even step of {step:+.7g}° instead costs up to {cost:g} px."
        findings.append(warning("uneven-angles", uneven))
    return Plan(
        data={"numbers": numbers, "grid": grid},
        matrices=aligned.matrices(angles),
        layout=layout,
        cannot="slant, tilt, rotation, shear or per-view motion",
        findings=findings,
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    return data["numbers"], data["grid"]


def _rounded(value: Any) -> Any:
    """Without the rounding errors and the negative zeros of the fit, for numbers that people type in."""
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return (
        float(f"{value:.{DIGITS}g}") * (abs(value) > 10**-DIGITS) + 0.0 if isinstance(value, float) else value
    )


def file_content(plan: Plan, comments: list[str]) -> str:
    grid = plan.data["grid"]
    numbers = plan.data["numbers"] | {"voxel_size": grid.voxel_size, "volume_shape_zyx": list(grid.shape)}
    numbers["volume_center_z"] = grid.center_z
    return commented(comments) + "".join(f"{name} = {_rounded(value)!r}\n" for name, value in numbers.items())


TARGET = Target(
    title="plain geometry",
    suffix=".txt",
    plan=plan,
    build=build,
    write=file_content,
    fdk=FdkHabits(takes_motion=False),
)
