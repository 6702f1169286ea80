"""Replace files whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from projcal.errors import OutputError

__all__ = ["check_writable", "write_files"]


def check_writable(folder: str | os.PathLike[str], *, needed_bytes: int = 0) -> None:
    """Refuse a folder that cannot take `needed_bytes`. It need not exist yet, and is not made."""
    try:
        place = Path(folder).absolute()
        while not os.path.lexists(place) and place != place.parent:
            place = place.parent
        if not place.is_dir():
            raise OutputError(f"Cannot write to {folder}: {place} is not a folder. {_ELSEWHERE}")
        usage = shutil.disk_usage(place)
        # Some network and virtual file systems report no size at all.
        if usage.total and usage.free < needed_bytes:
            raise OutputError(
                f"The disk of {folder} is full: {usage.free / 1e6:.1f} MB are free and "
                f"{needed_bytes / 1e6:.1f} MB are needed. {_MAKE_ROOM}"
            )
        # Permission bits miss quotas, access lists and read-only mounts; only writing tells.
        probe = _hidden_name(place)
        try:
            probe.write_bytes(b"\0")
        finally:
            _remove(probe)
    except (OSError, ValueError) as error:
        raise _refusal(folder, error) from error


def write_files(contents: Mapping[Path, str | bytes], *, remove: Iterable[Path] = ()) -> None:
    """Write all of the files, or leave all of them as they were. Text is stored as UTF-8.

    Every file is written beside its place first. If one cannot be moved in, or Ctrl-C comes
    meanwhile, those already moved are taken back. The files in `remove` go in the same step.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            try:
                target = Path(os.path.realpath(path))
                if target.exists() and not target.is_file():
                    raise OutputError(f"Cannot write {path}: it is a folder or a device. {_ELSEWHERE}")
                target.parent.mkdir(parents=True, exist_ok=True)
                _write_draft(drafts.setdefault(target, _hidden_name(target.parent)), target, content)
            except (OSError, ValueError) as error:
                raise _refusal(path, error) from error
        _move_in(dict.fromkeys(remove) | drafts)
    finally:
        for draft in drafts.values():
            _remove(draft)


@contextmanager
def replacing_file(path: Path) -> Iterator[BinaryIO]:
    """For a file too large to hold: an open draft that takes the place of `path` if all goes well."""
    draft = _hidden_name(path.parent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise _refusal(path, error) from error
    finally:
        _remove(draft)


_ELSEWHERE = "Choose another place with -o."
_MAKE_ROOM = "Free some space, or choose another place with -o."


def _write_draft(draft: Path, target: Path, content: str | bytes) -> None:
    with draft.open("wb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(target, draft)


def _move_in(drafts: Mapping[Path, Path | None]) -> None:
    earlier: dict[Path, Path] = {}
    moved: list[Path] = []
    with _held_interrupts() as interrupts:
        try:
            for target, draft in drafts.items():
                try:
                    if target.exists():
                        earlier[target] = _hidden_name(target.parent)
                        _second_name(target, earlier[target])
                    if draft:
                        draft.replace(target)
                    else:
                        target.unlink()
                except OSError as error:
                    raise _refusal(target, error) from error
                moved.append(target)
            if interrupts:
                raise KeyboardInterrupt
        except BaseException:
            for target in moved:
                with suppress(OSError):
                    if target in earlier:
                        earlier.pop(target).replace(target)
                    else:
                        target.unlink()
            raise
        finally:
            for copy in earlier.values():
                _remove(copy)


@contextmanager
def _held_interrupts() -> Iterator[list[int]]:
    """Collect Ctrl-C instead of raising it between two renames."""
    received: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield received
        return
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _second_name(path: Path, name: Path) -> None:
    try:
        os.link(path, name)
    except OSError:
        shutil.copy2(path, name)


def _hidden_name(folder: Path) -> Path:
    return folder / f".{os.urandom(12).hex()}.part"


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _refusal(path: str | os.PathLike[str], error: Exception) -> OutputError:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return OutputError(f"The disk of {path} is full. {_MAKE_ROOM}")
    return OutputError(f"Cannot write to {path}: {getattr(error, 'strerror', None) or error}. {_ELSEWHERE}")
