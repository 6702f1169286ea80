import shlex
import sys

import pytest

import projcal
from projcal import qa
from projcal.cli import main


@pytest.fixture
def explorer(scan_folder):
    return qa.Explorer(scan_folder, pixel_size=0.4, sod=200)


@pytest.mark.notebooks
def test_dropping_markers_and_views_reads_no_frame_but_the_one_on_show(explorer):
    scan = explorer.result.evidence.scan
    before = scan.bytes_read
    explorer.controls["drop_markers"].value, explorer.controls["drop_views"].value = "2", "10-13"
    explorer.controls["solve"].click()
    used = explorer.outcome.tracks.query("used")
    assert set(used["marker"]) == {0, 1, 3, 4} and set(range(48)) - set(used["frame"]) == {10, 11, 12, 13}
    assert explorer.outcome.evidence.scan is scan and scan.bytes_read - before <= 2 * 240 * 200
    explorer.controls["drop_markers"].value = ""
    assert len(explorer.result.markers) == 5


@pytest.mark.notebooks
def test_each_control_shows_at_once_and_ends_up_in_the_command(explorer, tmp_path):
    changes = {"view": 9, "marker_size": 7, "threshold": 8, "rows": (0, 150), "columns": (5, 239)}
    for name, value in changes.items():
        shown = bytes(explorer._frame.value)
        explorer.controls[name].value = value
        assert name == "threshold" or bytes(explorer._frame.value) != shown
    explorer.controls["drop_views"].value = "3"
    command = explorer.command_line()
    assert "--marker-size 7 --threshold 8 --region 5,0,239,150" in command and "--drop-views 3" in command
    assert main([*shlex.split(command)[1:], "-o", str(tmp_path), "--no-report"]) == 0
    assert projcal.load(tmp_path / "geometry.json").parameters == explorer.result.parameters
    assert explorer.result.tracks.query("used")["y"].max() <= 150


@pytest.mark.notebooks
def test_a_refused_scan_opens_and_can_be_mended(scan_folder):
    explorer = qa.Explorer(scan_folder, threshold=1e6)
    assert isinstance(explorer.outcome, projcal.MarkerError) and len(explorer._frame.value)
    explorer.controls["threshold"].value = 5
    assert len(explorer.result.markers) == 5


@pytest.mark.notebooks
def test_mistyped_choices_are_explained_and_give_no_stale_result(explorer):
    for name, text, words in (("drop_views", "9-x", "0,41-45"), ("drop_markers", "77", "77")):
        explorer.controls[name].value = text
        explorer.controls["solve"].click()
        assert words in explorer._status.value + explorer._summary.value
        with pytest.raises(projcal.InputError, match=words):
            explorer.command_line()
        explorer.controls[name].value = ""


def test_without_ipywidgets_the_message_says_what_to_install(scan_folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(projcal.InputError, match="pip install ipywidgets"):
        qa.Explorer(scan_folder)


@pytest.mark.notebooks
def test_a_saved_notebook_shows_the_pictures_and_the_result(explorer):
    saved = explorer._repr_mimebundle_()["text/html"]
    assert saved.count("data:image/png;base64,") == 3 and explorer.result._repr_html_() in saved
