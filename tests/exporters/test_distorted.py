"""A detector's distortion is undone in the one resampling. The simulator's optics are the truth."""

from dataclasses import replace

import numpy as np
import pytest

import projcal
from projcal.cli import main
from projcal.exporters.pixel_shifts import PixelShifts
from projcal.geometry import project
from projcal.simulation import Optics
from projcal.simulation.optics import PixelGrid
from tests.exporters import stand_ins
from tests.exporters.bodies import HALF_FAN, LYING, TURN, WIDE_BODY, Body, Kind
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import write_scan
from tests.exporters.test_resampling import NEW, STORED, homography, resample
from tests.exporters.test_volumes import plain_fdk

LENS, INTENSIFIER = Optics(barrel_px=4), Optics(barrel_px=-4, swirl_px=2)
TILES = Optics(tile_px=22, gap_px=1.5)


def distorted(result, optics):
    """The calibration with these optics, and the true way from stored to ideal positions."""
    grid = PixelGrid(optics, result.geometry)
    return replace(result, distortion=grid.as_distortion()), grid.to_ideal


def fdk_error_percent(body, result, stack, **options):
    export = projcal.export(result, to="astra", fdk=True, **options)
    grid, views = export.grid, np.loadtxt(export.to_text().splitlines())
    voxels = grid.shape, grid.voxel_size, (grid.center_z, 0, 0)
    return body.error_percent(stand_ins.astra_fdk(export.arrange(stack).swapaxes(0, 1), views, voxels), grid)


def scan_through(kind, optics):
    result, to_ideal = distorted(kind.calibration, optics)
    shape = result.detector.rows, result.detector.columns
    return result, kind.body.line_integrals(result.projection_matrices, shape, to_ideal)


@pytest.mark.parametrize(
    ("kind", "optics"),
    [
        (Kind({}), INTENSIFIER),
        (Kind({}), TILES),
        (Kind({"sdd": 150.0, "sod": 60.0}, TURN[:72]), Optics(curve_radius_mm=35, barrel_px=4)),
        (Kind(HALF_FAN, body=WIDE_BODY), LENS),
        (Kind(HALF_FAN, body=WIDE_BODY, motion=0.1), INTENSIFIER),
        (Kind(LYING | {"rotation": 88.8, "mirrored": True}), INTENSIFIER),
        (Kind({"rows": 56, "rotation": 20.0}), replace(TILES, barrel_px=3)),
    ],
)
def test_fdk_gives_the_true_attenuation(kind, optics):
    result, stack = scan_through(kind, optics)
    error, ignored = (
        fdk_error_percent(kind.body, own, stack) for own in (result, replace(result, distortion=None))
    )
    print(f"{error:.2f} %, and {ignored:.2f} % with the distortion ignored")
    assert error < 1 and ignored > 3 * error


@pytest.mark.parametrize("motion", [0, 0.05])
def test_rectified_files_give_the_true_attenuation_and_have_no_distortion_left(tmp_path, motion):
    kind = Kind({}, motion=motion)
    result, stack = scan_through(kind, replace(TILES, barrel_px=-3))
    result = replace(result, provenance={"scan": str(write_scan(tmp_path / "scan", stack))})
    ideal = projcal.rectify(result, tmp_path / "scan", tmp_path / "out", fdk=True, counts=True)
    assert ideal.distortion is None and projcal.load(tmp_path / "out").distortion is None
    assert "distortion-undone" in [finding.code for finding in ideal.findings]
    assert kind.body.error_percent(*plain_fdk(tmp_path / "out")) < 1


def smooth(xy):
    return np.float32(1 + np.sin(xy[..., 0] / 19) * np.cos(xy[..., 1] / 17))


@pytest.mark.parametrize("optics", [Optics(barrel_px=9, swirl_px=4), Optics(tile_px=48, gap_px=2)])
@pytest.mark.parametrize(
    ("binning", "crop", "portion"),
    [
        (1, (0, 0, 192, 144), {}),
        (2, (10, 6, 170, 120), {}),
        (0.5, (50, 30, 100, 80), {}),
        (1, (0, 0, 192, 144), {"downsample": 2, "slices": (45, 55)}),
        (1, (7, 3, 180, 140), {"slices": (10, 20)}),
    ],
)
def test_each_pixel_gets_the_value_of_its_own_ray(optics, binning, crop, portion):
    result, to_ideal = distorted(calibration(scanner(columns=192, rows=144), [0, 120, 240]), optics)
    rows, columns = np.indices((int(crop[3] / binning), int(crop[2] / binning)))
    stored = (np.dstack([columns, rows]) + 0.5) * binning - 0.5 + crop[:2]
    export = projcal.export(result, to="matrices", binning=binning, crop=crop, **portion)
    image = export.arrange(np.array([smooth(to_ideal(stored))] * 3))[0]

    rows, columns = np.indices(image.shape)
    to_calibrated = result.projection_matrices[0, :, :3] @ np.linalg.inv(export.geometry[0, :, :3])
    rays = np.dstack([columns, rows, np.ones(image.shape)]) @ to_calibrated.T
    ideal = rays[..., :2] / rays[..., 2:]
    measured = ((ideal > np.add(crop[:2], 10)) & (ideal < np.add(crop[:2], crop[2:]) - 10)).all(axis=-1)
    # The slope is up to 0.06 per pixel, so this is a twentieth of one.
    assert measured.mean() > 0.4 and np.quantile(np.abs(image - smooth(ideal))[measured], 0.97) < 0.003


def bicubic(image, places):
    """Keys' cubic convolution, in one pass over 4 x 4 pixels."""
    taps = np.floor(places).astype(int)[..., None] + np.arange(-1, 3)
    far = np.abs(taps - places[..., None])
    weights = np.where(far < 1, 1.5 * far**3 - 2.5 * far**2 + 1, -0.5 * far**3 + 2.5 * far**2 - 4 * far + 2)
    values = image[taps[..., 1, :, None], taps[..., 0, None, :]]
    return np.einsum("...y,...yx,...x->...", weights[..., 1, :], values, weights[..., 0, :])


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn_deg", [0, 1.2, -4.5, 30, 60, -89, 178])
def test_it_is_as_sharp_as_one_bicubic_resampling(turn_deg, mirrored):
    grid = PixelGrid(Optics(barrel_px=6, swirl_px=3), scanner(columns=STORED[1], rows=STORED[0]))
    stored, to_ideal = np.dstack(np.indices(STORED, float)[::-1]), homography(turn_deg, mirrored)
    ideal = grid.to_ideal(stored)
    shifts = PixelShifts(np.float32(np.moveaxis(ideal - stored, -1, 0)))
    rays = np.dstack([*np.indices(NEW)[::-1], np.ones(NEW)]) @ to_ideal.T
    wanted, ours, theirs = rays[..., :2] / rays[..., 2:], [], []
    for cycles in [(0.03, 0.02), (0.3, 0), (0, 0.3), (0.2, 0.2), (0.2, -0.2)]:
        bent, true = (np.float32(np.cos(2 * np.pi * xy @ cycles)) for xy in (ideal, wanted))
        ours.append(np.std(resample(bent, to_ideal, NEW, shifts) - true))
        theirs.append(np.std(bicubic(bent, grid.to_stored(wanted)) - true))
    assert ours[0] < 1e-3 and np.mean(ours) < 1.03 * np.mean(theirs)


def test_a_geometry_file_states_what_it_cannot_hold(tmp_path, capsys):
    result, stack = scan_through(Kind({}, TURN[::10]), Optics(tile_px=22, gap_px=1.5))
    result.save(tmp_path)
    command = ["export", str(tmp_path / "geometry.json"), "--to", "astra", "--angle-step", "30"]
    assert main(command) == 0
    for text in (capsys.readouterr().out, (tmp_path / "geometry_astra.txt").read_text()):
        words = " ".join(text.replace("#", "").split())
        assert "stored projections are off by up to" in words and "--projections" in words
        assert "exactly" not in words

    scan, out = write_scan(tmp_path / "scan", stack), tmp_path / "views.npy"
    assert main([*command, "--for", str(scan), "--projections", str(out), "--as-calibrated"]) == 0
    said = capsys.readouterr().out
    assert "Warning" not in said and "distortion (up to 2.2 px) is undone" in said
    true = Body().line_integrals(result.projection_matrices, stack.shape[1:])
    assert np.std(np.load(out).swapaxes(0, 1) - true) < 0.3 * np.std(stack - true)


def test_a_geometry_that_goes_out_alone_is_the_plain_detector_closest_to_the_stored_pixels():
    result, _ = scan_through(Kind({}, TURN[::10]), Optics(barrel_px=3, center=(0.2, -0.1)))
    export = projcal.export(result, to="matrices")
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (200, 3)) * np.ptp(export.grid.bounds, axis=1) / 2
    points[:, 2] += export.grid.center_z
    stored = result.distortion.to_stored(project(result.projection_matrices, points))
    ideal, closest = (
        np.std(project(matrices, points) - stored)
        for matrices in (result.projection_matrices, export.geometry)
    )
    assert closest < 0.7 * ideal


def test_a_perfect_detector_is_not_resampled():
    result = replace(calibration(), distortion=projcal.geometry.Distortion(columns=96, rows=72))
    export, stack = projcal.export(result, to="matrices"), np.random.default_rng(0).random((12, 72, 96), "f4")
    assert not export.warnings and np.array_equal(export.arrange(stack), stack)
