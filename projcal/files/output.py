"""The one rule for every output: nothing is lost.

A file that was read, or that projcal did not write, is never replaced. One of projcal's own is moved to
`projcal-earlier/`, and deleted only with `overwrite`. A new geometry takes the whole earlier result with it,
so that a report or an export never lies beside another geometry than its own.
"""

from __future__ import annotations

import errno
import filecmp
import logging
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile

from projcal.arguments import check_switch
from projcal.errors import InputError, OutputError
from projcal.files.own_files import GEOMETRY, TRACKS, TRUTH, kind_of, result_files, scan_files

EARLIER = "projcal-earlier"
LOCK_SECONDS = (
    20.0  # a run holds the lock for a few renames, so an older one is that of a run that was killed
)

_ELSEWHERE = "Choose another place with -o."
_MAKE_ROOM = "Free some space, or choose another place with -o."


@dataclass(frozen=True)
class Output:
    """A folder to write to. `read` are the files that the results are made from."""

    folder: Path
    read: Collection[Path] = ()
    overwrite: bool = False

    @classmethod
    def of(cls, folder: object, read: Iterable[Path] = (), overwrite: bool = False) -> Output:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"The output must be a path, not {folder!r}.")
        return cls(Path(folder), tuple(read), check_switch("overwrite", overwrite))

    def check(self, names: Iterable[str] = (), needed_bytes: int = 0) -> None:
        """Refuse now what would be refused after the work. The folder need not exist, and is not made."""
        with self._naming_failures():
            self._check_room(needed_bytes)
            for path in self._in_the_way(dict.fromkeys(names)):
                path.rename(path)  # Windows refuses this for a file that is open or mapped

    def write(self, contents: Mapping[str, str | bytes]) -> None:
        """Write files by their names. Text is stored as UTF-8."""
        with self.drafting() as draft:
            for name, content in contents.items():
                with (draft / name).open("wb") as file:
                    file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """A hidden folder, whose files take their places if all goes well and are removed if not."""
        draft, is_new = self.folder / f".projcal-{os.urandom(8).hex()}", not self.folder.exists()
        is_finished = False
        with _ending_by_exception(), self._naming_failures():
            try:
                draft.mkdir(parents=True)
                yield draft
                try:
                    self._move_in(draft)
                except OSError as error:
                    is_finished = True
                    raise OutputError(
                        f"Cannot put {error.filename} in its place: {error.strerror}. Another program may "
                        f"have a file open there. The finished files are in {draft}; move them yourself."
                    ) from error
            finally:
                if not is_finished:
                    shutil.rmtree(draft, ignore_errors=True)
                if is_new:
                    with suppress(OSError):
                        self.folder.rmdir()  # only if it is empty

    def _move_in(self, draft: Path) -> None:
        drafts = {path.name: path for path in draft.iterdir()}
        with _locked(self.folder):
            self._clear_away(self._in_the_way(drafts))
            # The geometry comes last, so that a part of a result is never taken for a whole one.
            for name in sorted(drafts, key=lambda name: name == GEOMETRY):
                if not (self.folder / name).exists():
                    drafts[name].rename(self.folder / name)

    def _in_the_way(self, drafts: Mapping[str, Path | None]) -> set[Path]:
        """Our own files that must go. Refuses any other. A draft is None if it is not written yet."""
        frames, paths = scan_files(self.folder), set()
        for name, draft in drafts.items():
            if not os.path.lexists(path := self.folder / name):
                continue
            if draft and path.is_file() and filecmp.cmp(draft, path, shallow=False):
                continue
            if path not in frames and not (kind_of(path) and kind_of(path) == kind_of(draft or path)):
                cause = "is a file of another kind" if kind_of(path) else "was not written by projcal"
                raise OutputError(f"{path} {cause}, and is never replaced. Move it away. {_ELSEWHERE}")
            paths.add(path)
        leading = self.folder / (GEOMETRY if GEOMETRY in drafts else TRACKS)
        if leading.name in drafts and (leading in paths or not leading.exists()):
            paths |= result_files(self.folder)
        if TRUTH in drafts and self.folder / TRUTH in paths:
            paths |= frames
        for path in self._read_among(paths):
            # Solving a table rewrites it with the fitted places. The one that was read is kept.
            if kind_of(path) != "tracks":
                raise OutputError(f"{path} is an input of this run, and is never replaced. {_ELSEWHERE}")
        return paths

    def _read_among(self, paths: Collection[Path]) -> set[Path]:
        read = {os.path.realpath(path) for path in self.read} if paths else set()
        return {path for path in paths if os.path.realpath(path) in read}

    def _clear_away(self, paths: set[Path]) -> None:
        kept = paths if self._read_among(paths) or not self.overwrite else set()
        for path in paths - kept:
            path.unlink()
        if kept:
            aside = _new_folder(self.folder / EARLIER, max(path.stat().st_mtime for path in kept))
            for path in sorted(kept, key=lambda path: path.name != GEOMETRY):
                path.rename(aside / path.name)
            logging.getLogger("projcal").warning("Moved the earlier output to %s.", aside)

    def _check_room(self, needed_bytes: int) -> None:
        place = next(path for path in (self.folder, *self.folder.absolute().parents) if os.path.lexists(path))
        if not place.is_dir():
            raise OutputError(f"Cannot write to {self.folder}: {place} is not a folder. {_ELSEWHERE}")
        usage = shutil.disk_usage(place)
        # Some network and virtual file systems report no size at all.
        if usage.total and usage.free < needed_bytes:
            raise OutputError(
                f"The disk of {self.folder} is full: {usage.free / 1e9:.3g} GB are free and "
                f"{needed_bytes / 1e9:.3g} GB are needed. {_MAKE_ROOM}"
            )
        # Permission bits miss quotas, access lists and read-only mounts; only writing tells.
        with TemporaryFile(dir=place) as probe:
            probe.write(b"\0")

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise OutputError(f"The disk of {self.folder} is full. {_MAKE_ROOM}") from error
            place = error.filename if error.filename2 else self.folder
            raise OutputError(f"Cannot write to {place}: {error.strerror or error}. {_ELSEWHERE}") from error


def _new_folder(parent: Path, seconds: float) -> Path:
    """Named after that time."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(seconds))
    names = (stamp if number == 1 else f"{stamp}_{number}" for number in count(1))
    folder = next(parent / name for name in names if not (parent / name).exists())
    folder.mkdir(parents=True)
    return folder


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Against other runs. Making a folder succeeds for only one of them, on network drives too."""
    lock, deadline = folder / ".projcal-lock", time.monotonic() + LOCK_SECONDS
    while time.monotonic() < deadline:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(0.02)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


@contextmanager
def _ending_by_exception() -> Iterator[None]:
    """SIGTERM, as from a batch system, would end the process with its drafts still on the disk."""
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
