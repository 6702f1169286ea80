"""`Export.read` holds the stack once, and has ways through for one that is too large."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest

import projcal
from projcal import ExportError, InputError, OutputError
from projcal.cli import main
from projcal.geometry import project
from projcal.scan import FrameError, Scan
from tests.exporters.bodies import TURN, USUAL_KINDS
from tests.exporters.cases import calibration, scanner

KIND = USUAL_KINDS["sideways"]._replace(angles=TURN[::10])


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(KIND.write(tmp_path))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def long_scan(views):
    counts = np.broadcast_to(
        np.random.default_rng(0).poisson(5000, (144, 192)).astype("u2"), (views, 144, 192)
    )
    return calibration(scanner(columns=192, rows=144), np.arange(views) * 360 / views), counts


@pytest.mark.parametrize(("target", "fdk"), [("astra", False), ("odl", False), ("tigre", True)])
def test_the_stack_is_held_once(target, fdk):
    result, counts = long_scan(600)
    export = projcal.export(result, to=target, fdk=fdk, as_calibrated=True)
    stack = export.read(counts)
    assert stack.nbytes < peak_bytes(lambda: export.read(counts, workers=2)) < 1.2 * stack.nbytes


def test_files_need_no_more_memory_for_more_views(tmp_path):
    result, counts = long_scan(600)
    export = projcal.export(result, to="astra", fdk=True, as_calibrated=True)
    for work in (
        lambda: export.read(counts, out=tmp_path / "stack.npy", workers=2),
        lambda: projcal.rectify(result, counts, tmp_path / "out", fdk=True, workers=2, as_calibrated=True),
    ):
        work()  # for its imports
        assert peak_bytes(work) < 0.25 * counts.size * 4


@pytest.mark.parametrize("target", ["astra", "odl", "leap"])
@pytest.mark.parametrize("options", [{}, {"fdk": True}, {"downsample": 2, "slices": (2, 5)}], ids=str)
def test_a_file_any_number_of_threads_and_ones_own_stack_give_the_same(lab, target, options):
    export = projcal.export(KIND.calibration, to=target, **options)
    stack, on_disk = export.read("sample", workers=1), export.read("sample", out="new/stack.npy", workers=3)
    assert isinstance(on_disk, np.memmap) and stack.flags.c_contiguous and stack.dtype == np.float32
    assert np.array_equal(on_disk, stack) and np.array_equal(np.load("new/stack.npy"), stack)
    assert export.arrange(KIND.stack) == pytest.approx(stack, abs=1e-3)


@pytest.mark.parametrize("target", ["astra", "odl", "leap"])
@pytest.mark.parametrize("rotation", [1.5, 88])
def test_views_that_are_prepared_together_and_in_strips_equal_those_prepared_alone(
    monkeypatch, target, rotation
):
    result = calibration(scanner(columns=48, rows=40, rotation=rotation), np.arange(127) * -1.7)
    stack = np.random.default_rng(0).random((127, 40, 48), np.float32)
    export = projcal.export(result, to=target, fdk=True)
    alone = export.arrange(stack)
    monkeypatch.setattr("projcal.exporters.projections.two_passes.STRIP_PIXELS", 500)
    assert export.read(stack, values="attenuation", workers=2) == pytest.approx(alone, abs=1e-5)


@pytest.mark.reconstructors("itk")
@pytest.mark.parametrize("out", [None, "stack.npy"])
def test_rtks_image_keeps_its_pixels_when_python_lets_go_of_it(lab, out):
    import itk

    export = projcal.export(KIND.calibration, to="rtk")
    copy = itk.AbsImageFilter.New(Input=export.read("sample", out=out))
    del export
    gc.collect()
    copy.Update()
    assert itk.array_from_image(copy.GetOutput()) == pytest.approx(KIND.stack, abs=1e-3)


@pytest.mark.reconstructors("itk")
def test_rtks_image_closes_its_file_when_nothing_holds_it(lab):
    """Windows cannot replace a file that is still mapped."""

    def is_mapped():
        return any(Path(own.path).name == "once.npy" for own in psutil.Process().memory_maps())

    image = projcal.export(KIND.calibration, to="rtk").read("sample", out="once.npy")
    assert is_mapped()
    del image
    gc.collect()
    assert not is_mapped()


@pytest.mark.parametrize("name", ["full", "sideways"])
def test_slices_take_only_the_rows_that_show_them_and_every_pixel_keeps_its_ray(name):
    result = USUAL_KINDS[name].calibration
    whole, part = (
        projcal.export(result, to="matrices", downsample=2, **more) for more in ({}, {"slices": (9, 11)})
    )
    assert part.grid.bounds[2] == pytest.approx(
        whole.grid.bounds[2, 0] + np.array([9, 11]) * part.grid.voxel_size
    )
    rows, columns = np.indices((len(TURN), result.detector.rows, result.detector.columns))[1:]
    rows, columns = part.arrange(rows)[0], part.arrange(columns)[0]
    assert rows.size < 0.8 * 64 * 32 / 4
    points = [[x, 0, z] for x in (-4, 4) for z in part.grid.bounds[2]]
    new = project(part.geometry, points)
    assert new.min() > 0 and (new < np.array(rows.shape[::-1]) - 1).all()
    assert 2 * new + [columns[0, 0], rows[0, 0]] == pytest.approx(project(result.projection_matrices, points))


def test_a_stack_that_will_not_fit_is_refused_before_it_is_read(lab, monkeypatch):
    monkeypatch.setattr("projcal.exporters.projections.stack.free_bytes", lambda: 50_000)
    export, steps = projcal.export(KIND.calibration, to="astra"), []
    with pytest.raises(ExportError, match=r"GB are free.*out=.*downsample=.*slices="):
        export.read("sample", progress=lambda *step: steps.append(step))
    assert not steps
    export.read("sample", out="stack.npy", progress=lambda *step: steps.append(step))
    assert steps == [("reading", done, 12) for done in range(1, 13)]


def test_a_stop_halfway_leaves_the_earlier_file(lab, tmp_path, monkeypatch):
    export, read = projcal.export(KIND.calibration, to="astra"), Scan.read
    before = np.array(export.read("sample", out="stack.npy"))

    def failing(self, view, *, keep=False):
        if view == 4 and not keep:
            raise FrameError("proj_0004.tif is cut short.")
        return read(self, view, keep=keep)

    monkeypatch.setattr(Scan, "read", failing)
    with pytest.raises(FrameError):
        export.read("sample", out="stack.npy")
    assert np.array_equal(np.load("stack.npy"), before) and not list(tmp_path.glob(".*"))


def test_bad_choices_are_refused(lab):
    for options in (
        {"fdk": "yes"},
        {"downsample": 0},
        {"downsample": 17},
        {"slices": 3},
        {"slices": (5, 5)},
        {"slices": (99, 100)},
    ):
        with pytest.raises(InputError):
            projcal.export(KIND.calibration, to="astra", **options)
    export = projcal.export(KIND.calibration, to="astra")
    for out, error in [
        ("calibration/geometry.json", InputError),
        (3, InputError),
        ("sample/a.npy", OutputError),
    ]:
        with pytest.raises(error):
            export.read("sample", out=out)


def test_each_flag_reaches_the_projections(lab, capsys):
    command = (
        "export calibration/geometry.json --to odl --fdk --downsample 2 --slices 3,6 --projections p.npy"
    )
    assert main(command.split()) == 1 and "--for" in capsys.readouterr().err
    assert main(f"{command} --for sample -o p.npy".split()) == 1 and "both" in capsys.readouterr().err
    assert main(f"{command} --for sample --flats none --open-beam 55000 --workers 1".split()) == 0
    assert "Warning: The scan holds counts and has no flats" in capsys.readouterr().out
    export = projcal.export(KIND.calibration, to="odl", fdk=True, downsample=2, slices=(3, 6))
    assert np.array_equal(
        np.load("p.npy"), export.read(projcal.open_scan("sample", flats=False), open_beam=55000)
    )


def test_a_terminal_shows_a_bar_and_a_log_does_not(lab, capsys, monkeypatch):
    export = projcal.export(KIND.calibration, to="astra")
    export.read("sample")
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    export.read("sample")
    projcal.rectify(KIND.calibration, "sample", "out")
    shown = capsys.readouterr().err
    assert "\rreading" in shown and "\rresampling" in shown
