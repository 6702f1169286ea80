"""Find the one series of projections that a path or pattern means."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from projcal.errors import InputError
from projcal.phrases import name_some
from projcal.scan.folder import roles
from projcal.scan.folder.series import Series, common_start, find_series
from projcal.scan.formats.headers import Headers
from projcal.scan.listing import Listing, is_image, list_folder, resolve
from projcal.scan.scanners import is_side_file, read_side_files
from projcal.scan.scanners.sidefile import SideFile

# Fewer images than this are test shots or extra views, unless there is nothing else.
_FEWEST_VIEWS = 8
# Labs take at most some dozens of flats; more than that may be a scan with "flat" in its name.
_MOST_FLATS = 50
# scan/, scan/Proj/ and day/scan/Proj/ are found; a whole disk is not searched.
_MAX_DEPTH, _MAX_FOLDERS = 2, 200
_MAX_LISTED = 6


@dataclass
class FolderIndex:
    """The folders seen so far, each listed once."""

    headers: Headers = field(default_factory=Headers)
    listings: dict[Path, Listing] = field(default_factory=dict)
    side_warnings: dict[Path, list[str]] = field(default_factory=dict)
    _series: dict[Path, list[Series]] = field(default_factory=dict)
    _side_files: dict[tuple[Path, bool], list[SideFile]] = field(default_factory=dict)

    def listing(self, folder: Path, *, required: bool = False) -> Listing:
        if folder not in self.listings:
            self.listings[folder] = list_folder(folder, required=required)
        return self.listings[folder]

    def series(self, folder: Path) -> list[Series]:
        if folder not in self._series:
            self._series[folder] = find_series(folder, self.listing(folder).images)
        return self._series[folder]

    def side_files(self, folder: Path) -> list[SideFile]:
        """Those in the folder, and those one folder up that can describe a subfolder."""
        above = self._read(folder.parent, not roles.names_projections(folder.name))
        own = self._read(folder, False)
        if roles.names_projections(folder.name):
            return own + above
        return own + [side for side in above if side.covers(folder)]

    def _read(self, folder: Path, from_above: bool) -> list[SideFile]:
        if (folder, from_above) not in self._side_files:
            found, warnings = read_side_files(folder, self.listing(folder).others, from_above=from_above)
            self._side_files[folder, from_above] = found
            if not from_above:
                self.side_warnings[folder] = warnings
        return self._side_files[folder, from_above]

    def size(self, series: Series) -> int:
        """The number of images. Only a short series can be made of stacks."""
        if len(series.names) >= _FEWEST_VIEWS:
            return len(series.names)
        return sum(len(self.headers.frames(path)) for path in series.paths())


@dataclass
class Choice:
    series: Series
    root: Path
    by_pattern: bool = False
    side_file: Path | None = None  # the one that the user pointed at


def choose_series(source: str | os.PathLike[str], folders: FolderIndex, taken: set[str]) -> Choice:
    """`taken` are the files that the user gave as flats or darks."""
    paths = resolve(source)
    path = paths[0]
    if len(paths) == 1 and path.is_dir():
        return Choice(_choose(_series_below(path, folders), path, folders, taken), path)
    if len(paths) == 1 and is_side_file(path.name):
        found = _series_below(path.parent, folders)
        own = [
            s for s in found if any(f.path == path and s.is_named_in(f) for f in folders.side_files(s.folder))
        ]
        own = [series for series in own if series.prefix.lower().startswith(path.stem.lower())] or own
        return Choice(_choose(own or found, path.parent, folders, taken), path.parent, side_file=path)
    if len(paths) == 1 and path.is_file() and is_image(path.name):
        # One frame stands for its series; a stack stands for itself.
        lone = len(folders.headers.frames(str(path))) == 1 and os.path.lexists(Path(source).expanduser())
        found = [series for series in folders.series(path.parent) if lone and path.name in series.names]
        return Choice((found or find_series(path.parent, [path.name]))[0], path.parent)
    images = [str(path) for path in paths if is_image(path.name)]
    if not images:
        if names := [path.name for path in paths if path.is_dir()]:
            raise InputError(f"{source} matches several folders: {some_names(names)}. Give one of them.")
        raise InputError(f"{source} is no TIFF or PNG image. Give a folder of those, or a multi-page TIFF.")
    root = Path(common_start(images).rpartition(os.sep)[0] + os.sep)
    start = len(os.path.join(root, ""))  # noqa: PTH118
    found = find_series(root, [image[start:] for image in images])
    return Choice(
        found[0] if len(found) == 1 else _choose(found, root, folders, taken), root, by_pattern=True
    )


def some_names(items: list[str]) -> str:
    return name_some(items, _MAX_LISTED)


def _series_below(root: Path, folders: FolderIndex) -> list[Series]:
    """The series in the folder and, unless it holds a scan itself, in the folders below."""
    folders.listing(root, required=True)
    found: list[Series] = []
    queue = [(root, 0)]
    for folder, depth in queue:
        here = folders.series(folder)
        found += here
        if depth == _MAX_DEPTH:
            continue
        has_scan = any(not roles.role(s.names[0]) and folders.size(s) >= _FEWEST_VIEWS for s in here)
        for name in folders.listing(folder).folders:
            stated = any(side.covers(folder / name) for side in folders.side_files(folder))
            ordinary = not has_scan and not (roles.role(name) and _is_plain_role(name, here))
            if stated or ordinary or roles.names_projections(name):
                queue.append((folder / name, depth + 1))
        if len(queue) > _MAX_FOLDERS:
            raise InputError(
                f"{root} holds many folders and no scan of its own. Give the folder of one scan."
            )
    if not found:
        raise _no_images(folders.listing(root))
    return found


def _is_plain_role(folder_name: str, beside: list[Series]) -> bool:
    """flats_before/ holds flats, but flat_panel_test/ may hold the scan."""
    references = roles.role(folder_name) in (roles.FLATS, roles.DARKS)
    return not references or bool(beside) or len(roles.own_words(folder_name)) == 1


def _no_images(listing: Listing) -> InputError:
    if not listing.others and not listing.folders:
        return InputError(
            f"{listing.path} is empty: it holds no images. Give the folder with the projections."
        )
    endings = Counter(Path(name).suffix.lower() or "other" for name in listing.others).most_common(3)
    held = [f"{count} {ending} file{'s' * (count > 1)}" for ending, count in endings]
    held += [f"{name}/" for name in listing.folders]
    return InputError(
        f"{listing.path} holds no projections as TIFF or PNG images, only {some_names(held)}. "
        "Give the folder with the projections, or convert them to TIFF."
    )


def _choose(found: list[Series], root: Path, folders: FolderIndex, taken: set[str]) -> Series:
    free = [series for series in found if not taken or not taken.issuperset(series.paths())]
    if not free:
        raise InputError(
            f"All images in {root} were given as flats or darks. Give those by a narrower pattern."
        )
    sized = [(series, folders.size(series)) for series in free if not _is_png_copy(series, free)]
    claimed = [(s, size) for s, size in sized if any(s.is_named_in(f) for f in folders.side_files(s.folder))]
    candidates = [(s, size) for s, size in claimed if size >= _FEWEST_VIEWS] or _by_name(sized, root)
    largest = max(size for _, size in candidates)
    rivals = [(series, size) for series, size in candidates if size >= min(_FEWEST_VIEWS, largest / 2)]
    if len(rivals) == 1:
        return rivals[0][0]
    if largest == 1:
        for frame in (folders.headers.frames(series.paths()[0])[0] for series, _ in rivals):
            if frame.damage:
                raise InputError(f"Cannot read {frame.path}: it {frame.damage}. Copy the scan again.")
        raise InputError(
            f"The images in {root} form no numbered series: {some_names([s.pattern for s, _ in rivals])}. "
            "Give the projections one name and a running number."
        )
    listed = [f"{(s.folder / s.pattern).relative_to(root)} ({size} images)" for s, size in rivals]
    raise InputError(
        f"{root} holds more than one series that could be the scan: {some_names(listed)}. Choose one by its "
        f'pattern or by any of its files, such as "{rivals[0][0].paths()[0]}".'
    )


def _is_png_copy(series: Series, found: list[Series]) -> bool:
    stem, _, ending = series.names[0].rpartition(".")
    return ending.lower() == "png" and any(
        other.names[0].startswith(stem + ".")
        and not other.names[0].lower().endswith(".png")
        and len(other.names) >= len(series.names)
        for other in found
        if other.folder == series.folder
    )


def _by_name(sized: list[tuple[Series, int]], root: Path) -> list[tuple[Series, int]]:
    """The series whose names do not say that they are something else."""
    kinds = [roles.role(series.names[0]) for series, _ in sized]
    plain = [pair for pair, kind in zip(sized, kinds, strict=True) if kind is None]
    series, largest = max(plain, key=lambda pair: pair[1], default=(None, 0))
    sample = roles.words(series.names[0]) if series and largest >= _FEWEST_VIEWS else []
    # In flat_panel_1 the word may name the sample.
    doubtful = [
        (series, size)
        for (series, size), kind in zip(sized, kinds, strict=True)
        if kind in (roles.FLATS, roles.DARKS) and len(roles.own_words(series.names[0], sample)) > 1
    ]
    if largest >= _FEWEST_VIEWS:
        return plain + [(series, size) for series, size in doubtful if size >= max(largest, _MOST_FLATS)]
    if long := [(series, size) for series, size in doubtful if size >= _FEWEST_VIEWS]:
        shared = min((roles.words(series.names[0]) for series, _ in long), key=len)
        return [(series, size) for series, size in long if not roles.role(series.names[0], shared)]
    if largest > 1 or (plain and not any(kinds)):
        return plain
    listed = [f"{s.pattern} ({kind or 'one image'})" for (s, _), kind in zip(sized, kinds, strict=True)]
    raise InputError(
        f"{root} holds no projections, only {some_names(listed)}. Give the folder with the projections; "
        "if one of these is the scan, give its pattern."
    )
