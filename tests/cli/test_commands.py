import inspect
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import projcal
from projcal.cli import COMMANDS, build_parser, main
from projcal.cli.options import keywords

SCAN = str(Path(__file__).parents[2] / "testdata" / "scan")
EARLIER = '{"format": "projcal-geometry"}'
SCALE = ["--pixel-size", "0.4", "--sod", "100"]


def sdd(folder):
    return json.loads((folder / "geometry.json").read_text())["parameters"]["sdd"]["value"]


def test_calibrate_needs_nothing_but_the_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", SCAN]) == 0
    out = tmp_path / "projcal-out"
    assert {path.name for path in out.iterdir()} == {
        "geometry.json",
        "tracks.csv",
        "tracks.json",
        "report.html",
    }
    assert sdd(out) == pytest.approx(300 / 0.4, rel=2e-3)
    assert pd.read_csv(out / "tracks.csv")["used"].dtype == bool
    assert len(capsys.readouterr().out.splitlines()) <= 16


def test_track_prints_the_command_that_solves_its_tracks(tmp_path, capsys):
    assert main(["track", SCAN, "-o", str(tmp_path / "my tracks")]) == 0
    command = capsys.readouterr().out.split("Next: projcal ")[1].split("--pixel-size")[0]
    assert main([*shlex.split(command), *SCALE, "-o", str(tmp_path / "solved"), "--drop-markers", "2"]) == 0
    assert sdd(tmp_path / "solved") == pytest.approx(300, rel=2e-3)
    assert list(projcal.load(tmp_path / "solved" / "geometry.json").markers) == [0, 1, 3, 4]


def test_a_marker_distance_measures_sod(tmp_path):
    markers = projcal.load(f"{SCAN}/truth.json").markers
    length = sum((markers[0] - markers[4]) ** 2) ** 0.5
    flags = ["--pixel-size", "0.4", "--distance", f"0,4,{length}", "--no-report", "-o", str(tmp_path)]
    assert main(["calibrate", SCAN, *flags]) == 0
    sod = projcal.load(tmp_path / "geometry.json").parameters["sod"]
    assert (sod.status, sod.value) == ("measured", pytest.approx(100, rel=2e-3))


@pytest.mark.parametrize("name", ["missing", "empty"])
def test_no_scan_gives_one_message_and_no_output(name, tmp_path, capsys):
    (tmp_path / "empty").mkdir()
    assert main(["calibrate", str(tmp_path / name), "-o", str(tmp_path / "out")]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert name in message
    assert not (tmp_path / "out").exists()


def test_a_refusal_gets_a_report_and_leaves_the_earlier_geometry(tmp_path, capsys):
    projcal.simulate(tmp_path / "scan", detector=(200, 160), views=16, markers=3, layout="ring")
    out = tmp_path / "out"
    out.mkdir()
    (out / "geometry.json").write_text(EARLIER)
    assert main(["calibrate", str(tmp_path / "scan"), "-o", str(out)]) == 1
    assert "from an earlier run" in capsys.readouterr().err
    assert "one height" in (out / "report-refused.html").read_text(encoding="utf-8")
    assert (out / "geometry.json").read_text() == EARLIER


def test_ctrl_c_leaves_the_earlier_outputs(tmp_path, monkeypatch):
    def interrupt(task, done, total):
        if task == "measuring markers":
            raise KeyboardInterrupt

    monkeypatch.setattr("projcal.cli.calibrate.show_progress", interrupt)
    (tmp_path / "geometry.json").write_text(EARLIER)
    assert main(["calibrate", SCAN, "-o", str(tmp_path)]) == 130
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"geometry.json": EARLIER}


@pytest.mark.parametrize(
    "flags",
    ["--pixel-size 0", "--pixel-size 0,2", "--sod nan", "--region 9,9,1,1", "--fix tilt", "--drop-views 5-2"],
)
def test_an_unreadable_value_is_wrong_usage(flags, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", SCAN, *flags.split()])
    assert stop.value.code == 2
    assert flags.split()[0] in capsys.readouterr().err


def test_flags_become_the_keywords_of_calibrate():
    flags = "--fix tilt=0 --fix slant=-1 --drop-views 1,4-6 --distance 0,2,9.5,0.1 --flats none --no-report"
    given = keywords(build_parser().parse_args(["calibrate", "scan", *flags.split()]))
    inspect.signature(projcal.calibrate).bind(**given)
    assert given["fix"] == {"tilt": 0, "slant": -1}
    assert (given["drop_views"], given["distances"]) == ([1, 4, 5, 6], [("0", "2", 9.5, 0.1)])
    assert given["flats"] is given["report"] is False


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_needs_no_numpy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "projcal", *command.split(), "--help"]
    run = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert run.stdout.startswith(f"usage: projcal {command}")
    assert "numpy" not in run.stderr


def test_every_public_name_exists():
    assert [name for name in projcal.__all__ if getattr(projcal, name, None) is None] == []


def test_the_geometry_and_the_summary_do_not_wait_for_the_report(tmp_path, monkeypatch, capsys):
    (tmp_path / "report.html").write_text("<!doctype html><title>Calibrated · projcal another scan</title>")

    def interrupted(result):
        assert sdd(tmp_path) == result.geometry.sdd and result.summary() in capsys.readouterr().out
        raise KeyboardInterrupt

    monkeypatch.setattr("projcal.qa.report.page.render_report", interrupted)
    assert main(["calibrate", SCAN, *SCALE, "-o", str(tmp_path)]) == 130
    assert "without a report" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.glob("*.*")) == [
        "geometry.json",
        "tracks.csv",
        "tracks.json",
    ]
