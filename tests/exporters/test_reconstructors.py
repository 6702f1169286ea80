"""Points sent through the reconstructors' own code."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from projcal.findings import warning
from tests.exporters.cases import KINDS, calibration, random_case, scanner, unchanged
from tests.exporters.rays import centred, exported, hits, misplacement_px, vector_model


def astra_error_px(case, export):
    import astra

    # There and back through the C++ objects, which check the arrays' shapes too.
    stack = export.arrange(np.zeros((len(case.matrices), *case.shape)))
    handles = astra.data3d.create("-sino", export.geometry, stack), astra.data3d.create("-vol", export.volume)
    geometry, volume = map(astra.data3d.get_geometry, handles)
    shape = astra.data3d.get(handles[1]).shape
    astra.data3d.delete(list(handles))
    window = volume.get("option") or volume["options"]
    low, high = (np.array([window[f"Window{end}{axis}"] for axis in "ZYX"]) for end in ("Min", "Max"))
    position = centred(shape, (high - low) / shape, (high + low) / 2)
    model = vector_model(
        geometry["DetectorRowCount"], geometry["DetectorColCount"], geometry["Vectors"], position
    )
    return misplacement_px(case, export, shape, model, view_axis=1)


def rtk_error_px(case, export, geometry=None):
    import itk

    geometry = geometry or export.geometry
    image = export.arrange(np.zeros((len(case.matrices), *case.shape)))
    export.volume.Update()
    volume = export.volume.GetOutput()

    def model(view, voxels):
        points = voxels[:, ::-1] * np.array(volume.GetSpacing()) + np.array(volume.GetOrigin())
        seen = np.c_[points, np.ones(len(points))] @ itk.array_from_matrix(geometry.GetMatrix(view)).T
        on_detector = seen[:, :2] / seen[:, 2:]
        return ((on_detector - np.array(image.GetOrigin())[:2]) / np.array(image.GetSpacing())[:2])[:, ::-1]

    return misplacement_px(case, export, itk.array_view_from_image(volume).shape, model)


def odl_error_px(case, export):
    geometry, space = export.geometry, export.volume
    pixels = geometry.det_partition.grid

    def model(view, voxels):
        angle = geometry.angles[view]
        first, *others = (geometry.det_point_position(angle, pixels[at]) for at in ((0, 0), (1, 0), (0, 1)))
        points = np.stack(
            [axis[index] for axis, index in zip(space.grid.coord_vectors, voxels.T, strict=True)], 1
        )
        return hits(geometry.src_position(angle), first, [other - first for other in others], points)

    assert export.arrange(np.zeros((len(case.matrices), *case.shape))).shape == geometry.partition.shape
    return misplacement_px(case, export, space.shape, model)


def mbirjax_error_px(case, export):
    model = export.geometry
    p = model.get_geometry_parameters()
    shape, (views, rows, columns) = model.get_params(["recon_shape", "sinogram_shape"])
    angles, z_shifts = model.get_params("view_params_array").T

    def rays(view, voxels):
        # One length for all cases, so that JAX compiles once.
        padded = np.resize(voxels, (343, 3))
        sizes = p.delta_voxel, p.voxel_row_aspect, p.voxel_slice_aspect
        offset = p.recon_slice_offset - z_shifts[view]  # as its projectors do
        x, y, z = model.recon_ijk_to_xyz(*padded.T, *sizes, shape, offset, angles[view])
        u, v, _ = model.geometry_xyz_to_uv_mag(x, y, z, p.source_detector_dist, p.magnification)
        detector = p.delta_det_channel, p.delta_det_row, p.det_channel_offset, p.det_row_offset, rows, columns
        return np.transpose(model.detector_uv_to_mn(u, v, *detector))[: len(voxels)]

    assert export.arrange(np.zeros((len(case.matrices), *case.shape))).shape == (views, rows, columns)
    return misplacement_px(case, export, shape, rays)


ERRORS = {"astra": astra_error_px, "rtk": rtk_error_px, "odl": odl_error_px, "mbirjax": mbirjax_error_px}


def targets(*names):
    modules = {"rtk": "itk"}
    cases = [pytest.param(name, marks=pytest.mark.reconstructors(modules.get(name, name))) for name in names]
    return pytest.mark.parametrize("target", cases)


@targets(*ERRORS)
@pytest.mark.parametrize("kind", KINDS)
def test_voxels_land_on_their_true_pixels(target, kind):
    for seed in range(2):
        case = random_case(kind, seed, aligned=target == "mbirjax")
        export = exported(case, target)
        assert export.cost_px == 0
        assert ERRORS[target](case, export) < 0.001


@targets("astra", "rtk")
def test_per_view_geometry_is_exact(target):
    case = unchanged(calibration(motion=0.3))
    assert ERRORS[target](case, exported(case, target)) < 0.001


@targets("astra", "odl")
def test_shear_is_exact(target):
    case = unchanged(calibration(scanner(shear_deg=1.0)))
    assert ERRORS[target](case, exported(case, target)) < 0.001


@targets("odl", "mbirjax")
@pytest.mark.parametrize("sense", [1, -1])
def test_per_view_angle_errors_are_exact(target, sense):
    aligned, angles = scanner(slant=0, tilt=0, rotation=0), sense * 30.0 * np.arange(12)
    result = calibration(aligned, angles, per_view={})
    result.projection_matrices[:] = aligned.matrices(angles + np.random.default_rng(0).normal(0, 0.2, 12))
    case = unchanged(result)
    assert ERRORS[target](case, exported(case, target)) < 0.001


@targets("odl")
@pytest.mark.parametrize("sense", [1, -1])
def test_odl_follows_a_stage_that_moves_without_wobbling(target, sense):
    result = calibration(angles_deg=sense * (np.arange(12) * 137.5 % 360), per_view={})
    moves = np.random.default_rng(0).normal(0, 0.3, (12, 3, 1))
    result.projection_matrices[..., 3:] += result.projection_matrices[..., :3] @ moves
    case = unchanged(result)
    export = exported(case, target)
    assert export.cost_px == 0 and odl_error_px(case, export) < 0.001


@targets("odl")
def test_odl_takes_an_angle_that_occurs_twice(target):
    case = unchanged(calibration(angles_deg=[0, 90, 180, 270, 0]))
    assert odl_error_px(case, exported(case, target)) < 0.001


@targets("rtk", "odl", "mbirjax")
def test_what_cannot_be_expressed_costs_what_is_stated(target):
    cases = {
        "rtk": [unchanged(calibration(scanner(shear_deg=1.0)))],
        "odl": [unchanged(calibration(motion=0.3))],
        "mbirjax": [unchanged(calibration(motion=0.3)), *(random_case(kind, 7) for kind in KINDS)],
    }
    for case in cases[target]:
        export = exported(case, target)
        assert 0.5 * export.cost_px < ERRORS[target](case, export) <= export.cost_px
        assert f"off by up to {export.cost_px:g} px" in export.summary()


@targets("rtk")
@pytest.mark.parametrize("kind", KINDS)
def test_rtk_reads_the_xml(target, kind, tmp_path):
    from itk import RTK

    case = random_case(kind, 2)
    object.__setattr__(case.calibration, "findings", (warning("own", "--sod ?> <Projection> & ü\n-->"),))
    export = exported(case, target)
    assert rtk_error_px(case, export, RTK.read_geometry(str(export.save(tmp_path)))) < 0.001


@targets("odl", "mbirjax")
def test_the_script_gives_what_the_python_call_gives(target, tmp_path):
    case = random_case("golden", 2, aligned=True)
    export = exported(case, target)
    script = runpy.run_path(export.save(tmp_path))
    assert ERRORS[target](case, SimpleNamespace(grid=export.grid, as_zyx=export.as_zyx, **script)) < 0.001


@targets("astra")
@pytest.mark.parametrize("sense", [1, -1])
def test_astra_makes_the_same_vectors_from_its_own_circular_geometry(target, sense):
    import astra

    angles = sense * 30.0 * np.arange(12)
    result = calibration(scanner(slant=0, tilt=0, rotation=0, pixel_size=(0.5, 0.4)), angles)
    circular = astra.create_proj_geom("cone", 0.5, 0.4, 72, 96, -np.radians(angles), 120, 180)
    # ASTRA's own rows run upwards.
    own = astra.geom_postalignment(circular, [3.2, 4.5])["Vectors"] * np.repeat([1, 1, 1, -1], 3)
    assert exported(unchanged(result), target).geometry["Vectors"] == pytest.approx(own, abs=1e-9)
