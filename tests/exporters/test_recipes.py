"""The recipes of docs/recipes.md, run as they stand there."""

import contextlib
import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

from projcal.exporters.targets import BY_NAME
from projcal.geometry import project
from tests.exporters.cases import scanner
from tests.exporters.pictures import assert_shows_sample, scan_of
from tests.exporters.recipes import block, run_commands, run_recipe
from tests.exporters.stand_ins import tigre_views, use_stand_ins

BEADS = [(6.5, 0, 4.4, 0.7, 1), (-2, 5, 1.5, 0.7, 1), (-5.5, -3, -1.2, 0.7, 1), (2, -6, -4, 0.7, 1)]


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    scan_of(folder / "beads", scanner(), -8.0 * np.arange(45), BEADS, noise=0.002)
    scan_of(folder / "sample", scanner(), -6.0 * np.arange(60))
    with contextlib.chdir(folder):
        run_commands("From scan folder to volume")
    return folder


@pytest.fixture
def lab(calibrated, monkeypatch):
    monkeypatch.chdir(calibrated)


@pytest.mark.parametrize("target", [name for name in BY_NAME if name != "plain"])
def test_every_target_has_a_recipe(target):
    assert f'to="{target}"' in block(target)
    compile(block(target), target, "exec")


@pytest.mark.parametrize(
    "target",
    [
        "matrices",
        pytest.param("rtk", marks=pytest.mark.reconstructors("itk")),
        pytest.param("mbirjax", marks=pytest.mark.reconstructors("mbirjax")),
    ],
)
def test_the_recipe_reconstructs_the_sample(lab, target):
    names = run_recipe(target)
    assert_shows_sample(names["volume"], names["export"].grid)


def test_the_simulated_scans_suit_the_recipes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands("Scans to try them on")
    run_commands("From scan folder to volume")
    names = run_recipe("matrices", downsample=4)
    assert len(names["projections"]) == 180 and names["volume"].max() > 0


def test_the_command_hands_over_what_python_does(lab, monkeypatch):
    use_stand_ins(monkeypatch)
    run_commands("In another environment")
    names, module = run_recipe("tigre"), runpy.run_path("geometry_tigre.py")
    assert np.array_equal(np.load("projections.npy"), names["projections"]) and "arrange" not in module
    assert np.array_equal(tigre_views(module["geometry"]), tigre_views(names["geometry"]))


def test_the_recipe_for_old_software_gives_the_distances(lab, capsys):
    run_commands("Old software")
    printed = re.search(r"Centre of rotation: column ([\d.]+)", capsys.readouterr().out)[1]
    columns, rows = project(scanner().matrices(0)[0], [[0, 0, 5], [0, 0, -5]]).T
    assert float(printed) == pytest.approx(np.interp(35.5, rows, columns), abs=0.1)
    numbers = tomllib.loads(Path("for-old-software/geometry_plain.txt").read_text())
    assert numbers["source_to_detector"] == pytest.approx(300, rel=0.01)
    assert numbers["angle_step_deg"] == pytest.approx(-6)
