import inspect
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import projcal
from projcal.cli import build_parser, main
from projcal.cli.simulate import _FLAGS
from projcal.simulation import make_scene, simulate_frames
from projcal.simulation.grading import errors_in_deviations

ROOT = Path(__file__).parents[2]
SMALL = {"detector": (96, 80), "views": 4, "marker_diameter": 0.4}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("compression", [None, "deflate", "lzw", "packbits"])
@pytest.mark.parametrize(("stack", "values"), [(False, "counts"), (True, "attenuation"), (True, "negative")])
def test_files_hold_the_frames_and_the_truth(tmp_path, compression, stack, values):
    scene = make_scene(**SMALL, compression=compression, stack=stack, values=values, wobble=1)
    truth = projcal.simulate(tmp_path, scene)
    frames = np.reshape([tifffile.imread(path) for path in sorted(tmp_path.glob("*.tif"))], (4, 80, 96))
    np.testing.assert_array_equal(frames, simulate_frames(scene))
    stored = projcal.load(tmp_path / "truth.json")
    assert stored.geometry == scene.geometry
    assert {parameter.status for parameter in stored.parameters.values()} == {"given"}
    np.testing.assert_array_equal(stored.projection_matrices, truth.projection_matrices)


def test_uneven_angles_are_listed(tmp_path):
    projcal.simulate(tmp_path, replace(make_scene(**SMALL), angles_deg=[0, 137.5, 275, 52.5]))
    assert np.loadtxt(tmp_path / "angles.txt").tolist() == [0, 137.5, 275, 52.5]


def test_an_earlier_scan_is_replaced_whole_and_only_on_request(tmp_path):
    projcal.simulate(tmp_path, **SMALL, flats=1)
    before = contents(tmp_path)
    with pytest.raises(projcal.OutputError, match="--overwrite"):
        projcal.simulate(tmp_path, **SMALL, seed=1)
    assert contents(tmp_path) == before
    projcal.simulate(tmp_path, **SMALL, stack=True, overwrite=True)
    assert set(contents(tmp_path)) == {"scan.tif", "truth.json"}


@pytest.mark.parametrize("name", ["proj_00000.tif", "truth.json"])
def test_other_files_are_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(projcal.OutputError, match=name):
        projcal.simulate(tmp_path, **SMALL, overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


def test_an_interrupt_leaves_the_earlier_scan_whole(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    projcal.simulate(tmp_path, **SMALL)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        projcal.simulate(tmp_path, **SMALL, seed=1, overwrite=True, progress=interrupt)
    assert contents(tmp_path) == before


def test_a_scan_too_large_for_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(projcal.OutputError, match="GB are free"):
        projcal.simulate(tmp_path / "scan", detector=(16384, 16384), views=100_000, values="attenuation")
    assert not any(tmp_path.iterdir())


def test_mistakes_end_in_one_message(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["simulate", str(tmp_path / "file")]) == 1
    assert main(["simulate", str(tmp_path / "new"), "--sod", "700"]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 2
    with pytest.raises(projcal.InputError, match="no option beads"):
        projcal.simulate(tmp_path / "new", beads=3)


def test_each_flag_is_a_keyword_and_states_its_true_default():
    keywords = inspect.signature(make_scene).parameters
    helps = {flag[2:].replace("-", "_"): text for flags in _FLAGS.values() for flag, _, text in flags}
    assert helps.keys() == keywords.keys() | {"overwrite"}
    stated = [
        f"--{name.replace('_', '-')}={match[1]}"
        for name, text in helps.items()
        if (match := re.search(r"\(default: (\S+)\)", text))
    ]
    options = vars(build_parser().parse_args(["simulate", "folder", *stated]))
    del options["folder"], options["run"]
    assert len(options) > 20 and make_scene(**options) == make_scene()


@pytest.mark.parametrize("name", ["scan", "sample"])
def test_the_test_data_is_what_its_readme_makes(tmp_path, name):
    kept = ROOT / "testdata" / name
    command = shlex.split(
        re.search(rf"projcal (simulate testdata/{name} .*)", (kept.parent / "README.md").read_text())[1]
    )
    assert main([str(tmp_path) if word == f"testdata/{name}" else word for word in command]) == 0
    assert contents(tmp_path).keys() == contents(kept).keys()
    assert sum(map(len, contents(kept).values())) < 2e6
    again, stored = (projcal.load(folder / "truth.json") for folder in (tmp_path, kept))
    np.testing.assert_allclose(again.projection_matrices, stored.projection_matrices, atol=1e-9)
    frames = [tifffile.imread(folder / "proj_00007.tif").astype(int) for folder in (tmp_path, kept)]
    assert np.abs(frames[0] - frames[1]).mean() < 1


def test_the_demo_finds_the_truth_and_can_be_run_twice(tmp_path, capsys):
    for _ in range(2):
        assert main(["demo", "-o", str(tmp_path)]) == 0
    assert re.search(r"sdd \(mm\) +600\.0* +(599|600)\.\d+ ±", capsys.readouterr().out)
    truth, result = projcal.load(tmp_path / "scan" / "truth.json"), projcal.load(tmp_path / "geometry.json")
    errors = errors_in_deviations(truth, result)
    assert len(errors) == 7 and max(errors.values()) < 5
    assert (tmp_path / "report.html").exists()
