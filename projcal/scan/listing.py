"""What lies in a folder, and what a pattern matches."""

from __future__ import annotations

import glob
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from projcal.errors import InputError
from projcal.scan.formats.registry import TITLES, format_of, is_dicom, rank_of, split_ending

# What file servers and operating systems leave behind, besides names that start with a dot.
_LITTER = {"__macosx", "@eadir", "$recycle.bin", "thumbs.db", "desktop.ini", "system volume information"}


@dataclass
class Listing:
    """The names in one folder, in natural order."""

    path: Path
    images: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    litter: list[str] = field(default_factory=list)  # of images


def is_image(name: str) -> bool:
    return format_of(name) is not None


def natural_key(name: str) -> list[Any]:
    """Sorts proj_2 before proj_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.lower()))]


def list_folder(path: Path, *, required: bool = False) -> Listing:
    """A folder that cannot be listed counts as empty unless it is `required`."""
    listing = Listing(path)
    try:
        with os.scandir(path) as entries:
            for entry in entries:
                if _is_litter(entry.name):
                    listing.litter += [entry.name] * is_image(entry.name)
                elif entry.is_dir():
                    listing.folders.append(entry.name)
                # A broken link is a frame to be named; a pipe would block the reader.
                elif entry.is_file() or entry.is_symlink():
                    (listing.images if is_image(entry.name) else listing.others).append(entry.name)
    except OSError as error:
        if required:
            raise InputError(f"Cannot list {path}: {error.strerror}. Check its permissions.") from error
    for names in (listing.images, listing.others, listing.folders):
        names.sort(key=natural_key)
    return listing


def admit_dicom(listing: Listing) -> None:
    """Count those files among the images that have no ending, and that start as DICOM files do."""
    bare = [name for name in listing.others if not split_ending(name)[1] and name.upper() != "DICOMDIR"]
    paths = [listing.path / name for name in bare]
    if any(path.is_file() and is_dicom(str(path)) for path in paths[:2] + paths[-2:]):
        # One with a number in its name is a view even if it is damaged.
        found = {name for name in bare if re.search(r"\d", name) or is_dicom(str(listing.path / name))}
        listing.images = sorted([*listing.images, *found], key=natural_key)
        listing.others = [name for name in listing.others if name not in found]


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER


def resolve(source: str | os.PathLike[str]) -> list[Path]:
    """The path itself if it exists, else what it matches as a pattern. Never empty."""
    text = os.path.expanduser(os.fsdecode(source))  # noqa: PTH111
    if not text:
        raise InputError("The path is empty. Give a folder, a file with a stack, or a pattern.")
    path = Path(os.path.abspath(text)) if ".." not in text else Path(text).absolute()  # noqa: PTH100
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    # The folders that exist are taken literally, whatever brackets their names hold.
    base = next((parent for parent in path.parents if os.path.isdir(parent)), Path(path.anchor))  # noqa: PTH112
    pattern = str(path.relative_to(base))
    if not re.search(r"[*?[]", pattern) or "\0" in pattern:
        raise InputError(f"{source} does not exist. Check the path.")
    for attempt in (pattern.replace("[", "[[]"), pattern):
        matches = glob.glob(attempt, root_dir=base, recursive=True)  # noqa: PTH207
        if found := [name for name in matches if not any(map(_is_litter, name.split(os.sep)))]:  # noqa: PTH206
            return [base / name for name in sorted(found, key=natural_key)]
    raise InputError(f"{source} does not exist, and no file matches it as a pattern. Check the path.")


def image_files(paths: list[Path], *, raw: bool) -> list[str]:
    """Those with a known ending. If there is none, the DICOM files, or with `raw` all files."""
    known = [str(path) for path in paths if is_image(path.name)]
    return known or [str(path) for path in paths if path.is_file() and (raw or is_dicom(str(path)))]


def reference_files(value: Any, option: str, *, raw: bool = False) -> list[str] | None:
    """The image files that --flats or --darks name, or None if `value` is not made of paths."""
    sources = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(source, str | os.PathLike) for source in sources):
        return None
    files: list[str] = []
    for source in sources:
        paths = resolve(source)
        if len(paths) == 1 and paths[0].is_dir():
            admit_dicom(listing := list_folder(paths[0], required=True))
            images = [str(paths[0] / name) for name in listing.images]
        else:
            images = image_files(paths, raw=raw)
        if not images:
            raise InputError(f"--{option} {source} holds no images ({TITLES}). Check the path.")
        best = min(map(rank_of, images))
        files += [path for path in images if rank_of(path) == best]
    return files
