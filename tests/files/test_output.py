import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from projcal import OutputError
from projcal.files import output
from projcal.files.output import Output


def result(tag, *extras):
    files = {
        "geometry.json": f'{{"format": "projcal-geometry", "tag": "{tag}"}}',
        "tracks.csv": f"frame,marker,x,y,used,reason,x_fit,y_fit\n{tag}",
        "report.html": f"<!doctype html>\n<title>Calibrated · projcal {tag}</title>",
        "geometry_astra.txt": f"# Export to ASTRA: 30 views from {tag}",
    }
    return {name: files[name] for name in ("geometry.json", *extras)}


WHOLE = ("tracks.csv", "report.html", "geometry_astra.txt")


def held(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*") if path.is_file()}


def earlier(folder):
    return [held(aside) for aside in sorted(folder.glob("projcal-earlier/*"))]


def hidden(folder):
    return list(folder.rglob(".*"))


@pytest.fixture
def used(tmp_path):
    Output(tmp_path).write(result("old", *WHOLE))
    return tmp_path


def test_a_new_geometry_moves_the_whole_earlier_result_aside(used):
    (used / "notes.txt").write_text("mine")
    Output(used).write(result("new"))
    assert held(used) == result("new") | {"notes.txt": "mine"}
    assert earlier(used) == [result("old", *WHOLE)] and not hidden(used)


def test_the_same_geometry_keeps_what_belongs_to_it(used):
    Output(used).write(result("old"))
    assert held(used) == result("old", *WHOLE) and not earlier(used)


def test_new_tracks_do_not_stay_beside_an_old_geometry(used):
    tracks = {"tracks.csv": result("new", *WHOLE)["tracks.csv"]}
    Output(used).write(tracks)
    assert held(used) == tracks and earlier(used) == [result("old", *WHOLE)]


def test_overwrite_deletes_only_our_own_files(used):
    (used / "distortion.tif").write_text("mine")
    Output(used, overwrite=True).write(result("new"))
    assert held(used) == result("new") | {"distortion.tif": "mine"} and not earlier(used)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["geometry.json", *WHOLE])
def test_a_file_from_elsewhere_is_never_replaced(tmp_path, name, overwrite):
    (tmp_path / name).write_text("frame,marker,x,y,used\nmine")
    for attempt in (lambda own: own.check([name]), lambda own: own.write(result("new", *WHOLE))):
        with pytest.raises(OutputError, match=name):
            attempt(Output(tmp_path, overwrite=overwrite))
    assert list(held(tmp_path)) == [name] and not hidden(tmp_path)


def test_one_kind_of_file_does_not_replace_another(used):
    with pytest.raises(OutputError, match="another kind"):
        Output(used).write({"geometry.json": result("new", *WHOLE)["geometry_astra.txt"]})
    assert held(used) == result("old", *WHOLE)


def test_an_input_is_never_replaced_under_any_name(used):
    (used / "link").symlink_to(used)
    with pytest.raises(OutputError, match="input"):
        Output(used, [used / "link/geometry.json"], overwrite=True).write(result("new"))
    assert held(used) == result("old", *WHOLE)


def test_a_table_that_was_solved_is_kept_in_spite_of_overwrite(used):
    Output(used, [used / "tracks.csv"], overwrite=True).write(result("new", *WHOLE))
    assert earlier(used) == [result("old", *WHOLE)]


def test_a_file_that_arrives_during_the_run_is_not_replaced(tmp_path):
    with pytest.raises(OutputError), Output(tmp_path).drafting() as draft:
        (draft / "geometry.json").write_text(result("new")["geometry.json"])
        (tmp_path / "geometry.json").write_text("mine")
    assert held(tmp_path) == {"geometry.json": "mine"}


def test_runs_at_the_same_time_leave_one_whole_result_each(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda tag: Output(tmp_path).write(result(tag, *WHOLE)), range(8)))
    found = sorted([held(tmp_path), *earlier(tmp_path)], key=lambda files: files["geometry.json"])
    assert found == [result(tag, *WHOLE) for tag in range(8)] and not hidden(tmp_path)


def test_the_lock_of_a_killed_run_expires(used, monkeypatch):
    monkeypatch.setattr(output, "LOCK_SECONDS", 0.05)
    (used / ".projcal-lock").mkdir()
    Output(used).write(result("new"))
    assert held(used) == result("new") and not hidden(used)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.sets(st.sampled_from(WHOLE))), min_size=1, max_size=5))
def test_no_series_of_runs_loses_a_file_or_mixes_two_results(tmp_path_factory, runs):
    folder, written = tmp_path_factory.mktemp("runs"), set()
    for tag, extras in runs:
        Output(folder).write(result(tag, *extras))
        written |= set(result(tag, *extras).values())
        assert held(folder).items() <= result(tag, *WHOLE).items()
    assert written == {text for files in (held(folder), *earlier(folder)) for text in files.values()}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_the_earlier_result(used, monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OutputError if isinstance(error, OSError) else KeyboardInterrupt):
        Output(used).write(result("new", *WHOLE))
    assert held(used) == result("old", *WHOLE) and not hidden(used)


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_draft(tmp_path):
    program = (
        "import signal, sys; from projcal.files.output import Output\n"
        "with Output.of(sys.argv[1]).drafting() as draft:\n"
        "    (draft / 'half').touch(); signal.raise_signal(signal.SIGTERM)"
    )
    run = subprocess.run([sys.executable, "-c", program, tmp_path / "out"], check=False)
    assert run.returncode == 128 + signal.SIGTERM and not list(tmp_path.iterdir())


@pytest.fixture
def open_elsewhere(monkeypatch):
    """As on Windows, where a file that is open or mapped cannot be renamed."""
    rename = Path.rename

    def refusing(path, target):
        if path.name == "geometry.json" and not path.parent.name.startswith("."):
            raise PermissionError(errno.EACCES, "The file is in use", str(path), None, str(target))
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refusing)


@pytest.mark.usefixtures("used", "open_elsewhere")
def test_a_file_that_is_in_use_is_named_before_the_work(tmp_path):
    with pytest.raises(OutputError, match=r"geometry\.json: The file is in use"):
        Output(tmp_path).check(["geometry.json"])


@pytest.mark.usefixtures("used", "open_elsewhere")
def test_finished_files_that_cannot_take_their_places_are_kept_and_named(tmp_path):
    with pytest.raises(OutputError) as refusal:
        Output(tmp_path).write(result("new", *WHOLE))
    (draft,) = hidden(tmp_path)
    assert str(draft) in str(refusal.value) and held(draft) == result("new", *WHOLE)
    assert held(tmp_path) == result("old", *WHOLE)


def test_a_folder_in_the_way_is_refused_before_anything_changes(used):
    (used / "distortion.tif").mkdir()
    with pytest.raises(OutputError):
        Output(used).write(result("new") | {"distortion.tif": "new"})
    assert held(used) == result("old", *WHOLE)


def test_the_check_leaves_nothing_behind(tmp_path):
    Output(tmp_path / "new" / "out").check(needed_bytes=1000)
    assert not list(tmp_path.iterdir())


def test_the_check_finds_a_full_disk(tmp_path):
    with pytest.raises(OutputError, match="is full"):
        Output(tmp_path).check(needed_bytes=shutil.disk_usage(tmp_path).total + 1)


def test_the_check_finds_a_file_in_the_way(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(OutputError, match="is not a folder"):
        Output(tmp_path / "out" / "deeper").check()


def test_the_check_finds_a_folder_that_refuses_writing(tmp_path, monkeypatch):
    def refuse(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Permission bits do not bind root, so the refusal is simulated.
    monkeypatch.setattr(output, "TemporaryFile", refuse)
    with pytest.raises(OutputError, match="Permission denied"):
        Output(tmp_path).check()
