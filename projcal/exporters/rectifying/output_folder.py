"""The folder that `rectify` writes: never the scan's, never another's, and replaced whole."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from projcal.errors import InputError, OutputError
from projcal.exporters.sample_exposure import RECTIFIED
from projcal.files.atomic import check_writable

_OWN_FILE = re.compile(r"proj_\d+\.tif|geometry\.json|geometry_[a-z]+\.(txt|xml|py)")


def checked_folder(out: Any, source: str) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out is {out!r}. Give the name of a folder.")
    check_writable(out)
    folder, origin = Path(os.path.realpath(out)), Path(os.path.realpath(source))
    if folder.is_relative_to(origin) or origin.is_relative_to(folder):
        raise OutputError(f"{out} overlaps the scan, which is only read. Choose another folder with -o.")
    try:
        names = [path.name for path in folder.iterdir()] if folder.exists() else []
        ours = all(map(_OWN_FILE.fullmatch, names)) and "geometry.json" in names
        replaceable = not names or (
            ours and f'"{RECTIFIED}":'.encode() in (folder / "geometry.json").read_bytes()
        )
    except OSError as error:
        raise OutputError(f"Cannot read {out}: {error.strerror}. Choose another folder with -o.") from error
    if not replaceable:
        raise OutputError(f"{out} holds files that `rectify` did not write. Choose a new folder with -o.")
    return folder


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A draft folder that takes the place of `folder` if all goes well, and is removed if not."""
    draft, earlier = (folder.with_name(f".{os.urandom(12).hex()}.part") for _ in range(2))
    try:
        draft.mkdir(parents=True)
        yield draft
        if folder.exists():
            folder.rename(earlier)
        draft.rename(folder)
    except OSError as error:
        raise OutputError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room, or choose another with -o."
        ) from error
    finally:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        for leftover in (draft, earlier):
            shutil.rmtree(leftover, ignore_errors=True)
