"""RTK projects, projcal calibrates and exports, RTK reconstructs. Only files pass in between."""

import re
import sys

import numpy as np
import pytest
import tifffile
from scipy.spatial.transform import Rotation

import projcal
from projcal.cli import main
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import assert_shows_sample, line_integrals, scan_of
from tests.exporters.test_recipes import block

pytestmark = pytest.mark.reconstructors("itk")

COLUMNS, ROWS, PIXEL, SOD, SDD = 160, 120, 0.5, 120.0, 300.0
# In RTK's frame, where y is the axis: centre, half axes, attenuation.
BEADS = [
    ((radius * np.cos(turn), height, radius * np.sin(turn)), (1.0, 1.0, 1.0), 0.8)
    for radius, turn, height in [(11, 0, 7), (8, 2, 3.5), (12, 4, 0), (9, 1, -3.5), (11, 3, -7)]
]
SAMPLE = [
    ((0, 0, 0), (12, 7, 10), 0.02),
    ((5, 2, 3), (3, 2, 1.5), 0.06),
    ((-6, -3, 1), (1.5, 1.5, 3), 0.08),
    ((1, 4, -5), (1, 1, 1), 0.1),
]
GRID = {"Size": [128, 72, 128], "Spacing": [0.2] * 3, "Origin": [-12.7, -7.1, -12.7]}


def rtk_geometry(views, *, misaligned):
    import itk
    from itk import RTK

    panel = Rotation.from_euler("xyz", np.array([1.5, -2.5, 1.2]) * misaligned, degrees=True)
    center = np.array([2.1 * misaligned, -1.6 * misaligned, SOD - SDD])
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for view in range(views):
        gantry = Rotation.from_euler("y", 360 * view / views, degrees=True)
        points = [itk.Point[itk.D, 3](point) for point in gantry.apply([[0, 0, SOD], center]).tolist()]
        axes = [itk.Vector[itk.D, 3](axis) for axis in (gantry * panel).apply(np.eye(3)[:2]).tolist()]
        assert geometry.AddProjection(*points, *axes)
    return geometry


def on_detector(stack):
    import itk

    image = itk.image_from_array(np.ascontiguousarray(stack, np.float32))
    image.SetSpacing([PIXEL, PIXEL, 1])
    image.SetOrigin([-(COLUMNS - 1) / 2 * PIXEL, -(ROWS - 1) / 2 * PIXEL, 0])
    return image


def rtk_scan(folder, geometry, bodies):
    """Writes TIFFs with the top row first, and returns RTK's own stack, whose rows run upwards."""
    import itk
    from itk import RTK

    image = on_detector(np.zeros((len(geometry.GetGantryAngles()), ROWS, COLUMNS)))
    for center, axes, attenuation in bodies:
        rays = RTK.RayEllipsoidIntersectionImageFilter[type(image), type(image)].New(
            Input=image, Geometry=geometry, Center=center, Axis=axes, Density=attenuation
        )
        rays.Update()
        image = rays.GetOutput()
    stack = itk.array_from_image(image)
    folder.mkdir()
    rng = np.random.default_rng(0)
    for view, frame in enumerate(stack):
        counts = rng.poisson(50_000 * np.exp(-frame[::-1]))
        tifffile.imwrite(folder / f"view_{view}.tif", counts.astype(np.uint16))
    return stack


def fdk(geometry, stack):
    import itk
    from itk import RTK

    kind = itk.Image[itk.F, 3]
    empty = RTK.ConstantImageSource[kind].New(**GRID)
    reconstruction = RTK.FDKConeBeamReconstructionFilter[kind].New(Geometry=geometry)
    reconstruction.SetInput(0, empty.GetOutput())
    reconstruction.SetInput(1, on_detector(stack))
    reconstruction.Update()
    return itk.array_from_image(reconstruction.GetOutput())


def test_the_volume_is_as_sharp_as_with_the_true_geometry(tmp_path, monkeypatch):
    from itk import RTK

    monkeypatch.chdir(tmp_path)
    truth = rtk_geometry(120, misaligned=True)
    rtk_scan(tmp_path / "beads", rtk_geometry(60, misaligned=True), BEADS)
    stack = rtk_scan(tmp_path / "sample", truth, SAMPLE)
    assert main(f"calibrate beads --pixel-size {PIXEL} --sod {SOD} -o out".split()) == 0
    assert main(["export", "out/geometry.json", "--to", "rtk", "--for", "sample", "-o", "rtk.xml"]) == 0

    points = np.moveaxis(np.indices(GRID["Size"][::-1])[::-1], 0, -1) * GRID["Spacing"] + GRID["Origin"]
    phantom = sum(value * (np.linalg.norm((points - at) / axes, axis=-1) < 1) for at, axes, value in SAMPLE)

    def error(volume):
        return np.sqrt(np.mean((volume - phantom) ** 2))

    ours = fdk(RTK.read_geometry("rtk.xml"), stack[:, ::-1])
    best, nominal = error(fdk(truth, stack)), error(fdk(rtk_geometry(120, misaligned=False), stack))
    print(f"RMS error over that of the true geometry: {error(ours) / best:.4f}, nominal {nominal / best:.2f}")
    assert error(ours) < 1.02 * best
    assert nominal > 2.5 * error(ours)
    assert all(error(np.flip(ours, axis)) > 2.5 * error(ours) for axis in range(3))


@pytest.mark.parametrize(
    ("geometry", "angles_deg"),
    [
        pytest.param(scanner(columns=60, shift_h=-20), 5.0 * np.arange(72), id="half-fan"),
        pytest.param(scanner(mirrored=True, shift_h=1), -3.0 * np.arange(68), id="mirrored-short-scan"),
    ],
)
def test_the_recipe_also_reconstructs(geometry, angles_deg, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan_of(tmp_path / "sample", geometry, angles_deg)
    calibration(geometry, angles_deg).save("calibration")
    names = {}
    exec(block("rtk"), names)
    assert_shows_sample(names["volume"], names["export"].grid)


def test_rtkfdk_takes_the_options_in_the_xml(tmp_path, monkeypatch):
    import itk
    from itk import rtkfdk

    monkeypatch.chdir(tmp_path)
    result = calibration(angles_deg=6.0 * np.arange(60))
    itk.imwrite(itk.image_from_array(line_integrals(result.projection_matrices, (72, 96))), "stack.mha")
    export = projcal.export(result, to="rtk")
    options = re.search("^--newspacing.*", export.save("rtk.xml").read_text(), re.MULTILINE)[0]
    monkeypatch.setattr(sys, "argv", f"rtkfdk -g rtk.xml -p . -r stack.mha -o volume.mha {options}".split())
    rtkfdk.main()
    assert_shows_sample(export.as_zyx(itk.array_from_image(itk.imread("volume.mha"))), export.grid)
