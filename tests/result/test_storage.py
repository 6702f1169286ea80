"""`version1/` was written by the first release from a simulated scan. Never rewrite it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal.files.tracks import read_tracks

FROZEN = Path(__file__).parent / "version1"
CONTRACT = (
    "format version unit detector parameters vectors angles_deg projection_matrices markers rms_px warnings"
)


def stored():
    return json.loads((FROZEN / "geometry.json").read_text())


def loaded(tmp_path, content):
    (tmp_path / "geometry.json").write_text(json.dumps(content))
    return projcal.load(tmp_path / "geometry.json")


def assert_holds(written, expected):
    for name, vector in expected.pop("vectors").items():
        np.testing.assert_allclose(written["vectors"][name], vector, atol=1e-9)
    assert {key: written[key] for key in expected} == expected


def test_a_version_1_geometry_opens_and_is_written_back_whole(tmp_path):
    projcal.load(FROZEN).save(tmp_path)
    assert_holds(json.loads((tmp_path / "geometry.json").read_text()), stored())


def test_version_1_tracks_give_the_scanner_they_were_simulated_with():
    result = projcal.solve(read_tracks(FROZEN / "tracks.csv"), detector=(3000, 2000), pixel_size=0.1)
    assert result.parameters["sdd"].value == pytest.approx(1000, abs=1)
    assert set(result.markers) == {"top", "b", "c", "d", "low"}


def test_a_file_with_only_the_required_keys_opens(tmp_path):
    content = {key: stored()[key] for key in CONTRACT.split()}
    content["detector"] = {"columns": 3000, "rows": 2000, "pixel_size": [0.1, 0.1]}
    result = loaded(tmp_path, content)
    assert not result.doubtful and "5 markers in 12 views" in result.summary()


def test_unknown_keys_are_kept_at_every_depth(tmp_path):
    content = stored() | {"lab": {"room": 4}}
    content["detector"]["serial"], content["markers"][1]["metal"] = "A7", "tungsten"
    content["parameters"]["sdd"]["note"], content["parameters"]["pitch"] = "warm", {"value": 1}
    assert_holds(loaded(tmp_path, content).to_dict(), content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_does_no_harm(tmp_path, encoding):
    (tmp_path / "geometry.json").write_text(json.dumps(stored()), encoding=encoding)
    assert projcal.load(tmp_path).parameters == projcal.load(FROZEN).parameters


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"format": "other"}, "no projcal geometry"),
        ({"version": 2}, "newer"),
        ({"parameters": {}}, r"parameters\.sdd: "),
        ({"rms_px": float("nan")}, "rms_px: .* finite"),
        ({"distortion": {"polynomial": [[[0.0]], [[0.0, 1.0]]]}}, r"distortion\.polynomial"),
        ({"markers": [{"id": 0, "position": [1, 2]}]}, r"markers\.0\.position"),
        ({"voxel_size": {"value": float("inf"), "status": "given"}}, r"voxel_size\.value"),
        ({"detector": {"columns": 0, "rows": 9, "pixel_size": [1, 1]}}, "damaged: .*columns"),
        ({"detector": {"columns": 9, "rows": 9}}, "pixel_size"),
        ({"angles_deg": [0, 1]}, "projection_matrices must be 2 x 3 x 4"),
        ({"projection_matrices": np.zeros((12, 3, 4)).tolist()}, "projects nothing"),
    ],
)
def test_a_damaged_file_is_refused_with_the_field(tmp_path, change, cause):
    with pytest.raises(projcal.InputError, match=cause):
        loaded(tmp_path, stored() | change)


def test_a_missing_file_and_other_files_are_refused(tmp_path):
    with pytest.raises(projcal.InputError, match="Cannot read"):
        projcal.load(tmp_path)
    with pytest.raises(projcal.InputError, match="not JSON"):
        projcal.load(FROZEN / "tracks.csv")


junk = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "value", "nominal"]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("key", list(stored()))
@given(value=junk)
def test_any_value_in_any_key_is_refused_or_usable(tmp_path_factory, key, value):
    try:
        result = loaded(tmp_path_factory.getbasetemp(), stored() | {key: value})
    except projcal.InputError as error:
        assert "geometry.json" in str(error)
    else:
        assert "sdd" in result.summary() and json.dumps(result.to_dict(), allow_nan=False)


def test_a_file_name_that_is_no_unicode_comes_back(tmp_path):
    findings = (projcal.Finding(code="own", severity="warning", message="\udcff.tif is cut short."),)
    replace(projcal.load(FROZEN), findings=findings, provenance={"scan": "\udcff"}).save(tmp_path)
    assert projcal.load(tmp_path).findings == findings


def test_provenance_of_any_kind_is_stored_as_strict_json(tmp_path):
    provenance = {"settings": {"angles": np.arange(2), "flats": Path("f"), "sod": np.float32("nan")}}
    replace(projcal.load(FROZEN), provenance=provenance).save(tmp_path)
    assert projcal.load(tmp_path).provenance == {"settings": {"angles": [0, 1], "flats": "f", "sod": None}}
