"""Helical scans and leaning axes: exact in each target that can express them, and refused by the rest."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import projcal
from projcal import ExportError
from projcal.cli import main
from projcal.geometry import project
from projcal.simulation import make_scene, true_calibration
from tests.exporters import test_ray_models
from tests.exporters.cases import unchanged
from tests.exporters.pictures import line_integrals, write_scan
from tests.exporters.rays import exported
from tests.exporters.stand_ins import use_stand_ins
from tests.exporters.test_reconstructors import ERRORS

SMALL = {"detector": (96, 72), "pixel_size": 0.5, "sdd": 300, "sod": 120, "shift_h": 2, "shift_v": -3}
ALIGNED = {"slant": 0, "tilt": 0, "rotation": 0}
HELIX = {"views": 16, "angle_step": 50, "travel": 5}
PATHS = {
    "helical": HELIX,
    "helical, clockwise and mirrored": HELIX | {"angle_step": -50, "mirrored": True},
    "helical, sinking, and coming back": HELIX | {"travel": -5, "turn_back": 12},
    "helical and moving": HELIX | {"wobble": 0.5, "drift": 2},
    "leaning": {"views": 12, "lean": 30},
    "leaning down and lying": {"views": 12, "lean": -35, "rotation": 88},
}
NEEDS = {"rtk": "itk", "astra": "astra", "odl": "odl"}


def truth(**options):
    return true_calibration(make_scene(**SMALL | options))


def codes(export):
    return [finding.code for finding in export.findings]


def error_px(case, export):
    return (ERRORS.get(export.target) or test_ray_models.error_px)(case, export)


@pytest.mark.parametrize(
    "target",
    [
        *test_ray_models.MODELS,
        *(pytest.param(name, marks=pytest.mark.reconstructors(module)) for name, module in NEEDS.items()),
    ],
)
@pytest.mark.parametrize("path", PATHS)
def test_voxels_land_on_their_true_pixels(target, path, monkeypatch):
    use_stand_ins(monkeypatch)
    case = unchanged(truth(**PATHS[path]))
    export = exported(case, target)
    assert export.cost_px == 0 and not export.warnings and "--fdk" not in export.summary()
    assert error_px(case, export) < 0.001


@pytest.mark.reconstructors("mbirjax")
@pytest.mark.parametrize("step", [50, -50])
def test_mbirjax_takes_a_helix(step):
    case = unchanged(truth(**HELIX | ALIGNED | {"angle_step": step}))
    export = exported(case, "mbirjax")
    assert export.cost_px == 0 and error_px(case, export) < 0.001


@pytest.mark.parametrize(
    ("path", "options", "said"),
    [
        ("helical", {"to": "plain"}, "helical.*Export to astra"),
        ("helical", {"to": "rtk", "fdk": True}, "helical.*iterative"),
        ("leaning", {"to": "plain"}, "leans by 30°.*Export to astra"),
        ("leaning", {"to": "mbirjax"}, "leans by 30°.*rectify"),
        ("leaning", {"to": "astra", "fdk": True}, "leans by 30°.*iterative"),
    ],
)
def test_what_would_be_wrong_is_refused(path, options, said):
    with pytest.raises(ExportError, match=said):
        projcal.export(truth(**PATHS[path]), **options)


def test_the_grid_holds_all_that_a_helix_passes():
    flat, helical = (projcal.export(truth(**HELIX | {"travel": mm}), to="astra").grid for mm in (0, 5))
    np.testing.assert_allclose(helical.bounds[2], flat.bounds[2] - [5 * 750 / 360, 0], atol=flat.voxel_size)
    assert helical.shape[1:] == flat.shape[1:]


def test_under_a_lean_the_grid_lies_in_the_beam_and_a_voxel_is_a_pixel():
    result = truth(**ALIGNED, lean=30, shift_h=0, shift_v=0)
    grid = projcal.export(result, to="astra").grid
    points = np.array([[0, 0, grid.center_z], [grid.voxel_size, 0, grid.center_z]])
    np.testing.assert_allclose(
        project(result.projection_matrices[0], points), [[47.5, 35.5], [48.5, 35.5]], atol=2
    )
    assert np.ptp(project(result.projection_matrices[0], points)[:, 0]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "scan"),
    [
        ({"views": 30, "angle_step": 20}, {"views": 30, "angle_step": 20}),
        ({"views": 30, "angle_step": 20, "reverse": True}, {"views": 30, "angle_step": -20}),
        ({"angles": 20.0 * np.arange(30) % 360}, {"views": 30, "angle_step": 20}),
        ({"views": 9, "travel": 0}, {"views": 9, "angle_step": 40, "travel": 0}),
        ({"travel": -2}, {"travel": -2}),
    ],
)
def test_the_next_scan_keeps_the_travel_per_turn_unless_it_has_its_own(options, scan):
    export = projcal.export(truth(**HELIX), to="matrices", **options)
    np.testing.assert_allclose(export.geometry, truth(**HELIX | scan).projection_matrices, atol=1e-8)
    assert ("travel-assumed" in codes(export)) == ("travel" not in options)
    assert "per-view-left-out" not in codes(export)


def test_travel_stays_where_the_corrections_are_left_out():
    export = projcal.export(truth(**PATHS["helical and moving"]), to="matrices", views=16, angle_step=50)
    np.testing.assert_allclose(export.geometry, truth(**HELIX).projection_matrices, atol=1e-8)
    assert "per-view-left-out" in codes(export)


def test_the_turns_of_another_helical_scan_are_not_guessed():
    with pytest.raises(ExportError, match=r"how many turns.*--angle-step"):
        projcal.export(truth(**HELIX), to="astra", for_scan=np.ones((20, 72, 96), np.uint16))


@pytest.mark.parametrize(
    ("options", "height", "file"),
    [
        (HELIX | {"travel": 2}, -2, "geometry_matrices.txt"),
        (HELIX | {"travel": 2, "wobble": 0.3}, -2, "geometry_matrices.txt"),
        (PATHS["leaning"], 120 * np.tan(np.radians(30)), "geometry_plain.txt"),
    ],
)
def test_rectify_keeps_the_path_and_refuses_to_weigh_it(tmp_path, options, height, file):
    result, ball = truth(**options), [(2, -1, height, 2.5, 0.2)]
    scan = write_scan(tmp_path / "scan", line_integrals(result.projection_matrices, (72, 96), ball))
    result = replace(result, provenance={"scan": str(scan)})
    ideal = projcal.rectify(result, scan, tmp_path / "out")
    found = np.array([tifffile.imread(path) for path in sorted((tmp_path / "out").glob("*.tif"))])
    true = line_integrals(ideal.projection_matrices, found.shape[1:], ball)
    clear_of_rim = true > 0.7  # where a cubic reads no pixel beyond the shadow
    assert np.abs(found - true)[clear_of_rim].max() < 0.01 and found[0].size < 3 * 72 * 96
    assert (tmp_path / "out" / file).exists() and projcal.export(ideal, to="mbirjax").cost_px == 0
    assert ("lean" in options) == any("FDK gives wrong values" in message for message in ideal.warnings)
    with pytest.raises(ExportError, match="iterative"):
        projcal.rectify(result, scan, tmp_path / "weighted", fdk=True)
    with pytest.raises(ExportError, match="iterative"):
        projcal.export(tmp_path / "out", to="rtk", fdk=True)


def test_the_command_takes_a_travel(tmp_path):
    truth(views=12).save(tmp_path)
    assert main(["export", str(tmp_path), "--to", "matrices", "--travel", "-3"]) == 0
    matrices = np.loadtxt(tmp_path / "geometry_matrices.txt").reshape(-1, 3, 4)
    np.testing.assert_allclose(matrices, truth(views=12, travel=-3).projection_matrices, atol=1e-8)
