"""Targets that need a GPU, against their documented ray models.

Stand-in modules record what the export hands over; the models below know only each target's documentation.
"""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import projcal
from projcal.geometry import project
from tests.exporters.cases import KINDS, calibration, random_case, scanner, unchanged
from tests.exporters.rays import centred, exported, misplacement_px, vector_model
from tests.exporters.stand_ins import tigre_views, tomosipo_grid, tomosipo_views, use_stand_ins


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    use_stand_ins(monkeypatch)


def tigre(geo, _):
    position = centred(geo.nVoxel, geo.dVoxel, 0)
    return tuple(geo.nVoxel), vector_model(*geo.nDetector, tigre_views(geo), position), 0


def leap(model, _):
    return model.grid[0], vector_model(*model.detector, model.vectors, centred(*model.grid)), 0


def tomosipo(geometry, volume):
    position = centred(*tomosipo_grid(volume))
    return volume.shape, vector_model(*geometry.shape, tomosipo_views(geometry), position), 1


def cil(geometry, volume):
    return volume[0], vector_model(*geometry.num_pixels[::-1], geometry.views(), centred(*volume)), 0


MODELS = {"tigre": tigre, "leap": leap, "tomosipo": tomosipo, "cil": cil}


def error_px(case, export):
    shape, model, view_axis = MODELS[export.target](export.geometry, export.volume)
    return misplacement_px(case, export, shape, model, view_axis=view_axis)


@pytest.mark.parametrize("target", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_voxels_land_on_their_true_pixels(target, kind):
    for seed in range(2):
        case = random_case(kind, seed)
        export = exported(case, target)
        assert export.cost_px == 0
        assert error_px(case, export) < 0.001


@pytest.mark.parametrize("target", MODELS)
def test_per_view_geometry_is_exported_as_such(target):
    case = unchanged(calibration(scanner(mirrored=True), motion=0.3))
    export = exported(case, target)
    assert export.cost_px == 0
    assert error_px(case, export) < 0.001


@pytest.mark.parametrize("target", ["tigre", "leap", "cil"])
def test_shear_costs_what_is_stated(target):
    case = unchanged(calibration(scanner(shear_deg=1.0)))
    export = exported(case, target)
    assert 0.6 * export.cost_px < error_px(case, export) <= export.cost_px
    assert (
        f"cannot express shear. The closest geometry is off by up to {export.cost_px} px"
        in export.warnings[0]
    )
    # Keeping the columns' direction and squaring the rows up would cost this much.
    assert export.cost_px < 36 * np.radians(1.0)


@pytest.mark.parametrize("target", MODELS)
@pytest.mark.parametrize("motion", [0, 0.3])
def test_the_script_gives_what_the_python_call_gives(target, motion, tmp_path):
    case = unchanged(calibration(scanner(mirrored=True, rotation=87), motion=motion))
    export = exported(case, target)
    script = runpy.run_path(export.save(tmp_path))
    from_file = SimpleNamespace(target=target, grid=export.grid, as_zyx=export.as_zyx, **script)
    assert error_px(case, from_file) < 0.001


@pytest.mark.parametrize("kind", ["sideways", "mirrored", "forward"])
def test_leap_gets_rows_that_its_fbp_accepts(kind):
    assert exported(random_case(kind, 0, aligned=True), "leap").geometry.row_vectors[:, 2].min() > 0.9961


def test_tomosipo_gets_the_same_voxels_as_vectors_where_its_plain_volume_fails(monkeypatch):
    def refuse(**_):
        raise TypeError("Could not convert position to np.array.")

    module = SimpleNamespace(cone_vec=SimpleNamespace, volume=refuse, volume_vec=SimpleNamespace)
    monkeypatch.setitem(sys.modules, "tomosipo", module)
    export = projcal.export(calibration(), to="tomosipo")
    volume, grid = export.volume, export.grid
    assert volume.shape == grid.shape and np.allclose(volume.pos, [[grid.center_z, 0, 0]])
    assert np.allclose(np.vstack([volume.w, volume.v, volume.u]), grid.voxel_size * np.eye(3))


def test_leap_keeps_the_whole_grid_where_it_would_stop_at_the_narrow_side():
    export = exported(random_case("half-fan", 0), "leap")
    assert export.geometry.diameter == pytest.approx(2 * export.grid.radius)


def test_leap_says_when_its_fbp_will_refuse():
    assert "FBP refuses" in projcal.export(calibration(scanner(rotation=7)), to="leap").warnings[0]


def test_tigre_gets_single_values_for_a_rigid_scanner_as_its_half_fan_weights_need():
    geo = projcal.export(calibration(), to="tigre").geometry
    assert np.ndim(geo.DSD) == np.ndim(geo.DSO) == 0
    assert np.degrees(geo.rotDetector) == pytest.approx([-1.2, -1.5, 2.0])
    assert np.degrees(geo.angles) == pytest.approx(-90 - 30 * np.arange(12))


def test_a_detector_inside_the_volume_is_moved_behind_it():
    export = exported(random_case("sod-is-sdd", 0), "tigre")
    assert export.grid.radius * 2**0.5 < export.geometry.DSD - export.geometry.DSO
    assert any("No ray changes" in note for note in export.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_the_astra_file_alone_gives_the_true_pixels(kind, tmp_path):
    case = random_case(kind, 3)
    export = exported(case, "astra")
    path = export.save(tmp_path)
    calls = SimpleNamespace(create_proj_geom=lambda *values: values, create_vol_geom=lambda *values: values)
    names = {"astra": calls, "numpy": np, "FILE": path}
    for line in path.read_text().splitlines():
        if line.startswith(("# vectors = ", "# geometry = ", "# volume = ")):
            exec(line[2:], names)
    (kind, rows, columns, vectors), (y, x, z, *bounds) = names["geometry"], names["volume"]
    assert kind == "cone_vec" and vectors.shape == (len(case.matrices), 12)
    low, high = np.reshape(bounds, (3, 2))[::-1].T
    model = vector_model(
        rows, columns, vectors, centred((z, y, x), (high - low) / (z, y, x), (high + low) / 2)
    )
    assert misplacement_px(case, export, (z, y, x), model, view_axis=1) < 0.001


@pytest.mark.parametrize("kind", KINDS)
def test_the_matrices_file_gives_the_true_pixels(kind, tmp_path):
    case = random_case(kind, 4)
    export = exported(case, "matrices")
    matrices = np.loadtxt(export.save(tmp_path)).reshape(-1, 3, 4)
    points = np.random.default_rng(0).uniform(-5, 5, (20, 3))
    assert np.abs(project(matrices, points) - project(case.matrices, points)).max() < 1e-6
    assert np.array_equal(matrices, export.geometry)


def plain_error_px(case, export):
    numbers, grid = export.geometry, export.volume
    position = centred(grid.shape, grid.voxel_size, (grid.center_z, 0, 0))

    def model(view, voxels):
        if "angles_deg" in numbers:
            angle = numbers["angles_deg"][view]
        else:
            angle = numbers["first_angle_deg"] + view * numbers["angle_step_deg"]
        x, y, z = Rotation.from_rotvec([0, 0, angle], degrees=True).apply(position(voxels)).T
        zoom = numbers["source_to_detector"] / (numbers["source_to_axis"] + y)
        row = numbers["central_row_px"] - zoom * z / numbers["pixel_height"]
        return np.stack([row, numbers["center_of_rotation_px"] + zoom * x / numbers["pixel_width"]], 1)

    return misplacement_px(case, export, grid.shape, model)


@pytest.mark.parametrize("kind", KINDS)
def test_plain_numbers_are_exact_for_an_aligned_scanner_and_else_cost_what_is_stated(kind):
    case = random_case(kind, 0, aligned=True)
    export = exported(case, "plain")
    assert export.cost_px == 0 and plain_error_px(case, export) < 0.001
    case = random_case(kind, 1)
    export = exported(case, "plain")
    assert 0.5 * export.cost_px < plain_error_px(case, export) <= export.cost_px
