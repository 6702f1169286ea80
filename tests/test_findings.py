import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import Finding

FROZEN = Path(__file__).parent / "result" / "version1"
SOUND = projcal.load(FROZEN)
findings = st.builds(
    Finding,
    code=st.sampled_from(["a", "b"]),
    severity=st.sampled_from(["note", "warning", "doubt"]),
    message=st.text(max_size=9),
    views=st.lists(st.integers(0, 11), max_size=3),
)
distinct = st.lists(findings, max_size=5, unique_by=lambda finding: finding.message)


@given(distinct, distinct)
def test_warnings_and_the_flag_follow_the_findings_through_a_file(tmp_path_factory, first, second):
    result = replace(replace(SOUND, findings=first), findings=second)
    folder = tmp_path_factory.getbasetemp()
    result.save(folder)
    stored = json.loads((folder / "geometry.json").read_text())
    assert stored["warnings"] == [own["message"] for own in stored["findings"] if own["severity"] != "note"]
    assert stored["doubtful"] == any(finding.severity == "doubt" for finding in second)
    assert set(result.findings) == set(second) and projcal.load(folder).findings == result.findings


def test_a_doubtful_file_of_the_first_release_keeps_all_that_it_says(tmp_path):
    stored = json.loads((FROZEN / "geometry.json").read_text())
    stored |= {
        "doubtful": True,
        "warnings": ["Doubtful: Bent.", "Dim."],
        "provenance": {"notes": ["Flats: 2."]},
    }
    (tmp_path / "geometry.json").write_text(json.dumps(stored))
    result = projcal.load(tmp_path)
    assert [(own.code, own.severity) for own in result.findings] == [
        ("unspecified", severity) for severity in ("doubt", "warning", "note")
    ]
    assert all(result.to_dict()[key] == stored[key] for key in ("doubtful", "warnings", "provenance"))
    assert all(line in result.summary() for line in ("DOUBTFUL: Bent.", "Warning: Dim.", "Note: Flats: 2."))


@pytest.mark.parametrize("entry", [{"code": "a"}, {"code": "a", "severity": "grave", "message": ""}, 3])
def test_a_damaged_finding_is_refused(tmp_path, entry):
    (tmp_path / "geometry.json").write_text(json.dumps(SOUND.to_dict() | {"findings": [entry]}))
    with pytest.raises(projcal.InputError, match="findings"):
        projcal.load(tmp_path)
