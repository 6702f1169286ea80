from dataclasses import replace
from pathlib import Path

import pytest

import projcal
from projcal import Parameter
from projcal.cli import main

FROZEN = Path(__file__).parent / "version1"


def with_parameters(**parameters):
    result = projcal.load(FROZEN)
    return replace(result, parameters=result.parameters | parameters)


def measured(value, std):
    return Parameter(value=value, std=std, status="measured")


def test_the_summary_rounds_to_the_deviation_and_compares_with_the_scanner():
    summary = with_parameters(sdd=measured(990.98765, 0.0321)).summary()
    assert "990.988 ± 0.032 mm" in summary and "-1.00 % from the scanner's 1001" in summary
    assert "given by --pixel-size" in summary and len(summary.splitlines()) <= 16


def test_the_summary_says_what_an_assumed_sod_means():
    assert "lengths are not" in with_parameters(sod=Parameter(value=1000, status="assumed")).summary()


def test_control_characters_in_names_do_not_reach_the_terminal():
    summary = replace(projcal.load(FROZEN), provenance={"scan": "a\x1b[2J\nb"}).summary()
    assert summary.startswith(r"a\x1b[2J\nb: ")


def test_a_change_is_given_in_units_and_in_deviations():
    before = with_parameters(sdd=measured(1000, 0.3), tilt=Parameter(value=0, status="assumed"))
    comparison = projcal.compare(before, with_parameters(sdd=measured(1002, 0.4), tilt=measured(2, 0.01)))
    assert (comparison.changes["sdd"].difference, comparison.changes["sdd"].deviations) == pytest.approx(
        (2, 4)
    )
    assert comparison.changes["tilt"].deviations is None and comparison.changed == ["sdd"]


def test_different_units_are_refused_and_different_detectors_noted():
    result = projcal.load(FROZEN)
    with pytest.raises(projcal.InputError, match="pixels"):
        projcal.compare(result, replace(result, unit="pixel"))
    other = replace(result, detector=replace(result.detector, rows=10))
    assert "detectors differ" in projcal.compare(result, other).summary()


def test_the_command_compares_two_files(tmp_path, capsys):
    with_parameters(shift_h=measured(0, 0.01)).save(tmp_path)
    assert main(["compare", str(FROZEN / "geometry.json"), str(tmp_path)]) == 0
    assert "3 deviations: shift_h." in capsys.readouterr().out
    assert main(["compare", str(FROZEN), str(tmp_path / "none.json")]) == 1


def test_another_number_of_views_is_no_change_of_the_scanner():
    before = with_parameters(angle_step=measured(30, 0.001))
    after = with_parameters(angle_step=measured(60, 0.001))
    assert projcal.compare(before, after).changed == ["angle_step"]
    comparison = projcal.compare(before, replace(after, angles_deg=after.angles_deg[::2]))
    assert comparison.changed == [] and "12 and 6 views" in comparison.summary()


def test_the_summary_gives_units_and_no_command_for_a_file_it_does_not_know():
    summary = projcal.load(FROZEN).summary()
    assert "displaces by 0.63 voxels." in summary and "projcal export" not in summary
