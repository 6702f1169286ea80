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
from projcal.scan.folder.stated_series import as_stated
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.registry import TIFF, TITLES, Rank, format_of, rank_of, split_ending
from projcal.scan.listing import Listing, admit_dicom, image_files, list_folder, resolve
from projcal.scan.scanners import is_side_file, read_side_files
from projcal.scan.scanners.sidefile import SideFile

# Fewer images than this are test shots or extra views, unless there is nothing else.
_FEWEST_VIEWS = 8
# Labs take at most some dozens of flats; more than that may be a scan with "flat" in its name.
_MOST_FLATS = 50
# scan/, scan/Proj/ and day/scan/Proj/ are found; a whole disk is not searched.
_MAX_DEPTH, _MAX_FOLDERS = 2, 200
_MAX_LISTED = 6
_IF_RAW = "For raw pixels under another ending, give the file or a pattern, and --raw."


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
            admit_dicom(self.listing(folder))
            self._series[folder] = as_stated(find_series(folder, self.listing(folder).images), self.headers)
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
        if series.planes or len(series.names) >= _FEWEST_VIEWS:
            return len(series.planes or series.names)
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
    images = image_files(paths, raw=bool(folders.headers.hints.raw))
    if len(paths) == 1 and path.is_file() and images:
        # One frame stands for its series; a stack stands for itself.
        lone = len(folders.headers.frames(str(path))) == 1 and os.path.lexists(Path(source).expanduser())
        found = [
            series
            for series in folders.series(path.parent)
            if (lone or series.planes) and path.name in series.names
        ]
        return Choice((found or find_series(path.parent, [path.name]))[0], path.parent)
    if not images:
        if names := [path.name for path in paths if path.is_dir()]:
            raise InputError(f"{source} matches several folders: {some_names(names)}. Give one of them.")
        raise InputError(f"{source} is in no format that projcal reads ({TITLES}). {_IF_RAW}")
    root = Path(common_start(images).rpartition(os.sep)[0] + os.sep)
    start = len(os.path.join(root, ""))  # noqa: PTH118
    found = as_stated(find_series(root, [image[start:] for image in images]), folders.headers)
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
        has_scan = any(
            rank_of(series.names[0]) == Rank.USUAL and _is_scan(series, folders) for series in here
        )
        for name in folders.listing(folder).folders:
            stated = any(side.covers(folder / name) for side in folders.side_files(folder))
            ordinary = not has_scan and not (roles.role(name) and _is_plain_role(name, here))
            if stated or ordinary or roles.names_projections(name):
                queue.append((folder / name, depth + 1))
        if len(queue) > _MAX_FOLDERS:
            if any(_is_scan(series, folders) for series in folders.series(root)):
                return folders.series(root)
            raise InputError(
                f"{root} holds many folders and no scan of its own. Give the folder of one scan."
            )
    if not found:
        raise _no_images(folders.listing(root))
    return found


def _is_scan(series: Series, folders: FolderIndex) -> bool:
    return not roles.role(series.names[0]) and folders.size(series) >= _FEWEST_VIEWS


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
        f"{listing.path} holds no images that projcal reads ({TITLES}), only {some_names(held)}. "
        f"Give the folder with the projections. {_IF_RAW}"
    )


def _choose(found: list[Series], root: Path, folders: FolderIndex, taken: set[str]) -> Series:
    free = [series for series in found if not taken or not taken.issuperset(series.paths())]
    if not free:
        raise InputError(
            f"All images in {root} were given as flats or darks. Give those by a narrower pattern."
        )
    sized = [(series, folders.size(series)) for series in _contenders(free, folders)]
    if all(size < _FEWEST_VIEWS or roles.role(series.names[0]) for series, size in sized):
        _refuse_unreadable([series for series, _ in sized], folders)
    claimed = [(s, size) for s, size in sized if any(s.is_named_in(f) for f in folders.side_files(s.folder))]
    candidates = [(s, size) for s, size in claimed if size >= _FEWEST_VIEWS] or _by_name(sized, root)
    largest = max(size for _, size in candidates)
    rivals = [(series, size) for series, size in candidates if size >= min(_FEWEST_VIEWS, largest / 2)]
    if len(rivals) == 1:
        return rivals[0][0]
    if largest == 1:
        raise InputError(
            f"The images in {root} form no numbered series: {some_names([s.pattern for s, _ in rivals])}. "
            "Give the projections one name and a running number."
        )
    listed = [f"{(s.folder / s.pattern).relative_to(root)} ({size} images)" for s, size in rivals]
    raise InputError(
        f"{root} holds more than one series that could be the scan: {some_names(listed)}. Choose one by its "
        f'pattern or by any of its files, such as "{rivals[0][0].paths()[0]}".'
    )


def _contenders(found: list[Series], folders: FolderIndex) -> list[Series]:
    """Without copies and companions. Beside a scan of TIFFs, other formats are not even looked into."""
    found = [series for series in found if not (_is_png_copy(series, found) or _is_drift(series, found))]
    for rank in (Rank.USUAL, Rank.DATA):
        scans = [series for series in found if rank_of(series.names[0]) == rank and _is_scan(series, folders)]
        found = [series for series in found if not scans or not _gives_way(series, scans, rank)]
    linked: set[str] = set()
    for series in found:
        path = series.paths()[0]
        if rank_of(path) == Rank.DATA and os.path.normpath(path) not in linked:
            linked.update(map(os.path.normpath, folders.headers.content(path).linked))
    return [series for series in found if os.path.normpath(series.paths()[0]) not in linked] or found


def _gives_way(series: Series, scans: list[Series], rank: Rank) -> bool:
    """A stack keeps its claim against a scan that only lies in some subfolder."""
    own = rank_of(series.names[0])
    is_above = all(
        series.folder in scan.folder.parents and not roles.names_projections(scan.folder.name)
        for scan in scans
    )
    return own > rank and not (own == Rank.DATA and is_above)


def _refuse_unreadable(found: list[Series], folders: FolderIndex) -> None:
    """Where there is no scan, the largest file that cannot be read is likely to be it."""
    paths = [series.paths()[0] for series in found if not roles.role(series.names[0])]
    for path in sorted(paths, key=lambda path: -(Path(path).is_file() and Path(path).stat().st_size)):
        frames = folders.headers.frames(path)
        if len(frames) > 1:
            return
        if frames[0].damage:
            raise InputError(
                f"Cannot read {path}: it {frames[0].damage}. {frames[0].remedy or 'Copy the scan again.'}"
            )


def _is_png_copy(series: Series, found: list[Series]) -> bool:
    stem, ending = split_ending(series.names[0])
    return ending == "png" and any(
        other.names[0].startswith(stem + ".")
        and format_of(other.names[0]) is TIFF
        and len(other.names) >= len(series.names)
        for other in found
        if other.folder == series.folder
    )


def _is_drift(series: Series, found: list[Series]) -> bool:
    """Beside NAME.txrm, Zeiss keeps views at one angle in NAME_Drift.txrm."""
    stem, is_drift, _ = series.paths()[0].lower().rpartition("_drift.txrm")
    return bool(is_drift) and any(f"{stem}.txrm" in map(str.lower, other.paths()) for other in found)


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
