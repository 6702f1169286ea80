"""`f5800c1/` was written by that release from simulated scans. Never rewrite it.

`knocked` has 30 views at listed angles, the first four shifted and the last one blank. Its scanner has an
sdd of 600 mm. `helical` has a travel and a barrel distortion.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import projcal
from tests.result.test_storage import assert_holds

FROZEN = Path(__file__).parent / "f5800c1"
TABLE = FROZEN / "knocked" / "tracks.csv"


def told(result):
    return [(finding.code, finding.severity, finding.views) for finding in result.findings]


@pytest.mark.parametrize("name", ["knocked", "helical"])
def test_a_geometry_opens_and_is_written_back_whole(name):
    stored = json.loads((FROZEN / name / "geometry.json").read_text())
    assert stored["findings"] and (name == "knocked" or (stored["travel"] and stored["distortion"]))
    assert_holds(projcal.load(FROZEN / name).to_dict(), stored)


@pytest.mark.parametrize("read", [Path, pd.read_csv, projcal.load_tracks])
def test_a_table_with_a_compressed_record_opens_whole_and_is_stored_in_plain_form(read, tmp_path):
    earlier = projcal.load(TABLE.parent)
    first = projcal.solve(read(TABLE), pixel_size=0.4, sod=200)
    projcal.write(first, tmp_path, report=False)
    for result in (first, projcal.solve(tmp_path, pixel_size=0.4, sod=200)):
        assert told(result) == told(earlier) and result.doubtful
        assert result.detector == earlier.detector and result.geometry.sdd == pytest.approx(600, abs=0.5)
        np.testing.assert_allclose(result.angles_deg, earlier.angles_deg)
    record = json.loads((tmp_path / "tracks.json").read_text())
    assert record["provenance"]["scan"] == "beads" and record["shadows"] and record["missed"]
    assert not [path.name for path in tmp_path.iterdir() if "/data/lab" in path.read_text()]
    assert pd.read_csv(tmp_path / "tracks.csv")["scan_record"].unique().tolist() == [record["id"]]


@pytest.mark.parametrize(
    ("edit", "code"),
    [
        (lambda t: t.assign(scan_record=t["scan_record"].str[:100]), "scan-record-damaged"),
        (lambda t: t[t["scan_record"] == "."], "scan-record-missing"),
        (lambda t: t.assign(frame=t["frame"] - 4), "frames-renumbered"),
    ],
)
def test_what_was_done_to_a_compressed_record_is_named(edit, code):
    result = projcal.solve(edit(pd.read_csv(TABLE)), detector=(320, 256))
    assert code in [finding.code for finding in result.findings]
