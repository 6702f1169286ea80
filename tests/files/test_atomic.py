import errno
import os
import shutil
import signal
from pathlib import Path

import pytest

from projcal import OutputError
from projcal.files.atomic import check_writable, write_files

OLD = {"a.json": "old a", "b.csv": "old b"}


def held(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


@pytest.fixture
def update(tmp_path):
    write_files({tmp_path / name: text for name, text in OLD.items()})
    return {tmp_path / "a.json": "new ä", tmp_path / "c.html": b"new c", tmp_path / "b.csv": "new b"}


def test_all_files_are_replaced(tmp_path, update):
    write_files(update)
    assert held(tmp_path) == {"a.json": "new ä", "b.csv": "new b", "c.html": "new c"}


def failing(function, call, action):
    calls = []

    def wrapped(*args):
        calls.append(args)
        if len(calls) == call:
            action()
        return function(*args)

    return wrapped


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def interruptible():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("call", [1, 2, 3])
@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize(("action", "error"), [(full_disk, OutputError), (ctrl_c, KeyboardInterrupt)])
def test_a_failure_at_any_step_leaves_all_earlier_files(
    tmp_path, update, monkeypatch, call, owner, step, action, error
):
    monkeypatch.setattr(owner, step, failing(getattr(owner, step), call, action))
    with pytest.raises(error):
        write_files(update)
    assert held(tmp_path) == OLD


def test_a_folder_in_the_way_is_refused_before_anything_changes(tmp_path, update):
    (tmp_path / "c.html").mkdir()
    with pytest.raises(OutputError, match="is a folder"):
        write_files(update)
    (tmp_path / "c.html").rmdir()
    assert held(tmp_path) == OLD


def test_the_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "new" / "out", needed_bytes=1000)
    assert held(tmp_path) == {}


def test_the_check_finds_a_full_disk(tmp_path):
    with pytest.raises(OutputError, match="is full"):
        check_writable(tmp_path, needed_bytes=shutil.disk_usage(tmp_path).total + 1)


def test_the_check_finds_a_file_in_the_way(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(OutputError, match="is not a folder"):
        check_writable(tmp_path / "out" / "deeper", needed_bytes=0)


def test_the_check_finds_a_folder_that_refuses_writing(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Permission bits do not bind root, so the refusal is simulated.
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(OutputError, match="Permission denied"):
        check_writable(tmp_path, needed_bytes=0)
