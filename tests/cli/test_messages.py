"""What the commands say around their results."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import projcal
from projcal.cli import COMMANDS, main
from projcal.findings import doubt, warning
from projcal.phrases import quoted

SCAN = str(Path(__file__).parents[2] / "testdata" / "scan")
FROZEN = Path(__file__).parents[1] / "result" / "version1"


@pytest.fixture(scope="module")
def tracks():
    return projcal.track(SCAN)


@pytest.fixture
def solve(tracks, tmp_path):
    tracks.to_csv(tmp_path / "tracks.csv", index=False)
    detector = "{}x{}".format(*tracks.attrs["detector"])
    return ["solve", str(tmp_path), "--detector", detector, "-o", str(tmp_path / "my out")]


def test_solve_takes_a_folder_and_its_next_step_can_be_pasted(solve, tmp_path, capsys):
    assert main([*solve, "--no-report"]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1].split(": projcal ")[1])) == 0
    assert (tmp_path / "my out" / "geometry_astra.txt").is_file()


def test_it_says_where_an_earlier_result_went(solve, tmp_path, caplog):
    main([*solve, "--no-report", "--to", "astra"])
    main([*solve, "--no-report", "--drop-markers", "1"])
    (export,) = (tmp_path / "my out").rglob("geometry_astra.txt")
    assert export.parent.parent.name == "projcal-earlier" and str(export.parent) in caplog.text


def test_a_terminal_is_told_of_the_start_and_of_the_report(solve, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(solve)
    assert [line for line in capsys.readouterr().err.split("\r") if line.strip()] == [
        "starting...",
        "writing the report...",
    ]


def test_track_prints_its_doubts_first(tracks, tmp_path, monkeypatch, capsys):
    doubted = tracks.copy()
    doubted.attrs |= {
        "findings": [doubt("a", "Views are missing.").to_dict(), warning("b", "Dim.").to_dict()]
    }
    monkeypatch.setattr("projcal.pipeline.calibrating.track", lambda *_, **__: doubted)
    main(["track", SCAN, "-o", str(tmp_path)])
    assert capsys.readouterr().out.startswith("DOUBTFUL: Views are missing.\nWarning: Dim.\n")


@pytest.mark.skipif(os.name == "nt", reason="a closed pipe is another error there")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_leaves_causes_no_noise(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "projcal", "compare", FROZEN, FROZEN]
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], COMMANDS),
        (["calibrate", "scan", "--sid", "600"], ["usage: projcal calibrate", "--sid"]),
        (["track", *[__file__] * 9], ["usage: projcal track", "and 4 more", "in quotes"]),
    ],
)
def test_wrong_usage_gets_a_hint(arguments, words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    message = capsys.readouterr().err
    assert stop.value.code == 2 and all(word in message for word in words)


@pytest.mark.parametrize(
    ("command", "present", "absent"),
    [("solve", "shear or angle_step", "scanner's file"), ("combine", "FOLDER [FOLDER", "OUT [OUT")],
)
def test_help_describes_its_own_command(command, present, absent, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert present in text and absent not in text


def test_a_scan_without_markers_is_not_offered_for_calibration(tmp_path, capsys):
    assert main(["simulate", str(tmp_path), "--markers", "0", "--views", "4", "--detector", "64x48"]) == 0
    assert "calibrate" not in capsys.readouterr().out.replace(str(tmp_path), "")


def test_on_windows_a_suggested_command_is_quoted_for_its_shell(monkeypatch):
    monkeypatch.setattr("projcal.phrases.os", SimpleNamespace(name="nt"))
    assert quoted(r"out\geometry.json", r"my scans\beads") == r'out\geometry.json "my scans\beads"'
