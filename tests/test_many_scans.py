"""A result is plain data, so a day's scans can be spread over processes."""

import copy
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import projcal
from projcal import qa
from projcal.simulation import make_scene, simulate_frames
from tests.extras import need

ROOT = Path(__file__).parents[1]
SMALL = {"detector": (240, 200), "views": 30, "markers": 4, "pixel_size": 0.4}


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_a_copy_is_whole_and_can_be_solved_again_and_drawn(duplicate, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    twin = duplicate(result)
    assert twin.to_dict() == result.to_dict() and twin.findings == result.findings
    pd.testing.assert_frame_equal(twin.tracks, result.tracks)
    assert list(projcal.solve_again(twin, drop_markers=[1]).markers) == [0, 2, 3, 4]
    assert min(pair.calibrated_sharpness for pair in qa.reconstruct_slices(twin)) > 0.9


@pytest.mark.parametrize("in_files", [False, True])
def test_a_pickled_result_holds_no_pixels(tmp_path, in_files):
    sizes = []
    for scale in (1, 2):
        options = SMALL | {"detector": (240 * scale, 200 * scale), "pixel_size": 0.4 / scale}
        frames, folder = simulate_frames(make_scene(**options)), tmp_path / str(scale)
        projcal.simulate(folder, **options, flats=2)
        pickled = pickle.dumps(projcal.calibrate(folder if in_files else frames))
        assert not projcal.solve_again(pickle.loads(pickled), sod=50).doubtful
        sizes.append(len(pickled))
    assert sizes[1] < frames[0].nbytes / 4 and sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize("heading", ["A process pool", "Dask"])
def test_the_docs_scripts_calibrate_a_day_of_scans(heading, tmp_path):
    if heading == "Dask":
        need("distributed")
    for name, options in {"a": {"sdd": 500}, "b": {"sdd": 700}, "c": {"markers": 0}}.items():
        projcal.simulate(tmp_path / "day" / name, **SMALL | options)
    page = (ROOT / "docs" / "many-scans.md").read_text(encoding="utf-8")
    (tmp_path / "day.py").write_text(re.search(rf"## {heading}\n.*?```python\n(.*?)```", page, re.DOTALL)[1])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    run = subprocess.run(
        [sys.executable, "day.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    found = {name: float(sdd) for name, sdd in re.findall(r"(\w) sdd ([\d.]+)", run.stdout)}
    assert found == {"a": pytest.approx(500, rel=2e-3), "b": pytest.approx(700, rel=2e-3)}
    assert "c refused: No markers found" in run.stdout
    assert projcal.load(tmp_path / "results" / "b").geometry.sdd == pytest.approx(700, rel=2e-3)
