"""RTK: nine numbers per view, for the projections as stored."""

from __future__ import annotations

from typing import Any

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions
from projcal.exporters.closest import detector_factor, without_shear
from projcal.exporters.fdk.coverage import around_the_circle
from projcal.exporters.fdk.habits import FdkHabits
from projcal.exporters.file_text import comment_lines
from projcal.exporters.plan import Plan, Target, fdk_warnings
from projcal.exporters.volume_grid import VolumeGrid
from projcal.findings import warning

# RTK turns about y, with the source on +z: (x, y, z) becomes (x, z, -y).
TO_RTK = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
# The names in the XML, in the order of AddProjection's arguments.
FIELDS = (
    "SourceToIsocenterDistance",
    "SourceToDetectorDistance",
    "GantryAngle",
    "ProjectionOffsetX",
    "ProjectionOffsetY",
    "OutOfPlaneAngle",
    "InPlaneAngle",
    "SourceOffsetX",
    "SourceOffsetY",
)


def plan(scan: Acquisition, grid: VolumeGrid, fdk: bool) -> Plan:
    from scipy.spatial.transform import Rotation

    vectors = without_shear(scan.vectors, scan.detector)
    across, down = directions(vectors)
    axes = np.stack([across, down, np.cross(across, down)], 1)
    source, center = (
        (axes @ point[..., None])[..., 0] for point in (vectors.source, vectors.detector_center)
    )
    axes = axes @ TO_RTK.T
    gantry, out_of_plane, in_plane = Rotation.from_matrix(axes.swapaxes(1, 2)).as_euler("YXZ", degrees=True).T
    offset = source - center
    views = [source[:, 2], offset[:, 2], gantry % 360, *center.T[:2], out_of_plane % 360, in_plane % 360]

    camera = np.zeros((len(scan), 3, 3))
    camera[:, 0, 0] = camera[:, 1, 1] = -offset[:, 2]
    camera[:, :2, 2], camera[:, 2, 2] = offset[:, :2], 1

    spacing = np.array([*scan.detector.pixel_size, 1])
    slices, width, _ = grid.shape
    data = {
        "views": np.stack([*views, *source.T[:2]], 1),
        "matrices": camera @ np.concatenate([axes, -source[..., None]], -1),
        "spacing": spacing.tolist(),
        "origin": [*(-spacing[:2] * scan.detector.center).tolist(), 0.0],
        "volume_size": [width, slices, width],
        "volume_spacing": [grid.voxel_size] * 3,
        "volume_origin": (grid.bounds[[0, 2, 1], 0] + grid.voxel_size / 2).tolist(),
    }
    findings = fdk_warnings(scan)
    if detector_factor(scan, grid) > 1 and not fdk:
        findings.append(
            warning(
                "detector-in-volume",
                "The detector cuts through the volume. FDK is right all the same, but RTK's iterative "
                "methods lose what lies behind the detector: for them, calibrate with the true --sod.",
            )
        )
    return Plan(
        data=data,
        matrices=vectors.matrices(scan.detector),
        cannot="shear",
        volume_axes=("-y", "+z", "+x"),
        findings=findings,
    )


def build(data: dict[str, Any]) -> tuple[Any, Any]:
    import itk
    from itk import RTK

    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for view in data["views"].tolist():
        geometry.AddProjection(*view)
    volume = RTK.ConstantImageSource[itk.Image[itk.F, 3]].New()
    volume.SetSize(data["volume_size"])
    volume.SetSpacing(data["volume_spacing"])
    volume.SetOrigin(data["volume_origin"])
    return geometry, volume


def itk_image(
    data: dict[str, Any], shape: tuple[int, ...], on_disk: np.ndarray | None
) -> tuple[Any, np.ndarray]:
    import itk

    if on_disk is None:
        # ITK must own the pixels: a filter may hold the image after Python has let go of it.
        image = itk.Image[itk.F, 3].New()
        image.SetRegions(shape[::-1])
        image.Allocate()
    else:
        image = itk.image_view_from_array(on_disk)
        # The observer holds the map for as long as ITK holds the image, and no longer.
        image.AddObserver(itk.DeleteEvent(), lambda: on_disk)
    image.SetSpacing(data["spacing"])
    image.SetOrigin(data["origin"])
    return image, itk.array_view_from_image(image)


def half_gaps(angles_deg: np.ndarray) -> np.ndarray:
    """RTK's FDK gives each view half of the arc that is nearer to it than to any other."""
    order, _, gaps = around_the_circle(angles_deg)
    return np.radians(gaps + np.roll(gaps, 1))[np.argsort(order)] / 4


def file_content(plan: Plan, comments: list[str]) -> str:
    data = plan.data
    flags = {
        "newspacing": "spacing",
        "neworigin": "origin",
        "dimension": "volume_size",
        "spacing": "volume_spacing",
        "origin": "volume_origin",
    }
    options = (f"--{flag}={','.join(f'{value:.10g}' for value in data[key])}" for flag, key in flags.items())
    # An XML comment cannot hold the "--" of a flag. A processing instruction can, and is skipped alike.
    lines = ['<?xml version="1.0"?>', "<?projcal"]
    lines += [line.replace("?>", "? >") for line in comment_lines(comments)]
    lines += ["The XML holds no pixel size and no grid. Give these to rtkfdk:", " ".join(options)]
    lines += ["?>", "<!DOCTYPE RTKGEOMETRY>", '<RTKThreeDCircularGeometry version="3">']
    for view, matrix in zip(data["views"].tolist(), data["matrices"].tolist(), strict=True):
        lines.append("  <Projection>")
        lines += [f"    <{name}>{value!r}</{name}>" for name, value in zip(FIELDS, view, strict=True)]
        lines += ["    <Matrix>", *("      " + " ".join(map(repr, row)) for row in matrix), "    </Matrix>"]
        lines.append("  </Projection>")
    return "\n".join([*lines, "</RTKThreeDCircularGeometry>", ""])


TARGET = Target(
    title="RTK",
    suffix=".xml",
    install="Run `pip install itk-rtk`",
    plan=plan,
    build=build,
    write=file_content,
    holder=itk_image,
    fdk=FdkHabits(view_weights=half_gaps),
)
