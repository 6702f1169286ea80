import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile

import projcal
from projcal import simulation
from projcal.cli import main
from tests.extras import need

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def execute(number, folder, *needs, then=None):
    """Run a notebook as it is, and return what its last cell printed."""
    need("nbclient", "ipykernel", *needs)
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOKS[number - 1], 4)
    notebook.cells += [nbformat.v4.new_code_cell(then)] if then else []
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        assert not [output for output in outputs if output.get("name") == "stderr"]
        pictures = sum("image/png" in output.get("data", {}) for output in outputs)
        assert pictures == cell.source.count("qa.plot_") + cell.source.count("plt.show()")
    return notebook.cells[-1].outputs[0].text


def test_notebooks_are_stored_without_outputs_and_take_the_path_in_their_first_cell():
    assert len(NOTEBOOKS) == 4
    for path in NOTEBOOKS:
        code = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
        assert code[0]["source"][0].startswith("SCAN = None")
        assert not any(cell["outputs"] or cell["execution_count"] for cell in code)


@pytest.mark.notebooks
def test_the_first_notebook_finds_the_true_geometry(tmp_path):
    execute(1, tmp_path)
    (found,), (truth,) = (map(projcal.load, tmp_path.rglob(name)) for name in ("geometry.json", "truth.json"))
    assert found.geometry.sdd == pytest.approx(truth.geometry.sdd, abs=0.3)
    assert found.geometry.shift_h == pytest.approx(truth.geometry.shift_h, abs=0.02)


@pytest.mark.notebooks
def test_the_second_notebook_ends_with_a_command_that_mends_its_scan(tmp_path, monkeypatch):
    command = execute(2, tmp_path, "ipywidgets")
    assert "--drop-markers 1 --drop-views 50-54" in command
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(command)[1:], "--no-report"]) == 0
    result = projcal.load("projcal-out/geometry.json")
    assert not result.doubtful and result.rms_px < 0.1
    assert result.geometry.shift_h == pytest.approx(simulation.make_scene().geometry.shift_h, abs=0.05)


@pytest.mark.notebooks
@pytest.mark.reconstructors
def test_the_third_notebook_reconstructs_the_simulated_sample(tmp_path):
    probe = """
steel = [solid for solid in scene.objects if solid.attenuation > 1]
screw = np.average([part.center for part in steel], 0, [part.diameter**2 * part.length for part in steel])
print([export.grid.bounds[:, 0].tolist(), export.grid.voxel_size, screw.tolist()])
"""
    corner, voxel, screw = json.loads(execute(3, tmp_path, "itk", then=probe))
    volume = tifffile.imread(next(tmp_path.rglob("volume.tif")))
    steel = np.maximum(volume - 0.3 * volume.max(), 0)
    densest = (np.average(np.argwhere(steel), 0, steel[steel > 0])[::-1] + 0.5) * voxel + corner
    np.testing.assert_allclose(densest, screw, atol=voxel / 2)


@pytest.mark.notebooks
def test_the_fourth_notebook_finds_the_axis_of_the_simulated_sample(tmp_path):
    assert "report.html" in execute(4, tmp_path, then="print(*projcal.write(result, OUT))")
    (found,) = map(projcal.load, tmp_path.rglob("geometry.json"))
    assert found.parameters["shift_h"].value == pytest.approx(5.5, abs=0.1) and not found.doubtful
