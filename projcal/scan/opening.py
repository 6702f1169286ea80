"""Open a scan: choose the series, order it, check every header, and read what lies beside it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from projcal.arguments import check_type
from projcal.errors import InputError
from projcal.findings import note, warning
from projcal.plain_data import as_settings
from projcal.scan import references
from projcal.scan.folder.ordering import Order
from projcal.scan.folder.pick_series import Choice, FolderIndex, choose_series, some_names
from projcal.scan.folder.roles import DARKS, FLATS
from projcal.scan.folder.series import Series
from projcal.scan.folder.stated_in_files import about_files, stated_angles, stated_shifts
from projcal.scan.folder.stated_order import order_files
from projcal.scan.folder.view_angles import match_angles
from projcal.scan.formats.content import FileContent, Hints
from projcal.scan.formats.frames import ArrayFrames, FileFrames, check_frames, of_one_type
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.layout import Frame
from projcal.scan.limits import check_view_count
from projcal.scan.listing import reference_files
from projcal.scan.scan import Scan
from projcal.scan.surroundings import add_reference, read_neighbours, read_scanner

PathName: TypeAlias = str | os.PathLike[str]
ScanSource: TypeAlias = PathName | Scan | ArrayLike
ReferenceSource: TypeAlias = PathName | Sequence[PathName] | ArrayLike | Literal[False] | None
AngleSource: TypeAlias = PathName | ArrayLike | None


def open_scan(
    source: ScanSource,
    *,
    flats: ReferenceSource = None,
    darks: ReferenceSource = None,
    angles: AngleSource = None,
    raw: str | None = None,
    dataset: str | None = None,
) -> Scan:
    """Find the projections of a scan and check their headers. No pixels are read yet.

    Parameters
    ----------
    source : path, pattern, Scan, or array of shape (views, rows, columns)
        A path may be a folder, a file that holds a stack, one file of a series, or a scanner's own file.
    flats, darks : path, pattern, list of those, array, or False, optional
        Replace those found by name; False uses none. An array is (rows, columns) or a stack.
    angles : path or sequence, optional
        One angle per view, in degrees.
    raw : str, optional
        Columns, rows and type of raw files, and if need be their byte order and the bytes before the
        pixels, such as "900x700,uint16,big,offset=512". By default from the name or a side file.
    dataset : str, optional
        The views' dataset in an HDF5 file that holds several, such as "/entry/data/data".

    Returns
    -------
    Scan

    Examples
    --------
    >>> scan = projcal.open_scan("testdata/scan")
    >>> len(scan), scan.read(0).shape
    (30, (160, 200))
    """
    given = {kind: value for kind, value in ((FLATS, flats), (DARKS, darks)) if value is not None}
    headers = Headers(checked_hints(raw, dataset))
    if isinstance(source, Scan):
        if not given and angles is None:
            return source
        replaced = {*given, *(() if angles is None else ("angles", "coarse-angles", "uneven-times"))}
        findings = [finding for finding in source._findings if finding.code not in replaced]
        scan = replace(source, _references=dict(source._references), _findings=findings)
    elif isinstance(source, str | os.PathLike):
        scan = _open_files(source, given, headers, angles_given=angles is not None)
    else:
        scan = _open_array(source)
    for kind, value in given.items():
        add_reference(scan, kind, *references.from_option(value, kind, scan.shape, headers))
    if angles is not None:
        scan.angles_deg, scan.angles_source, said = match_angles(angles, scan._order, scan.name)
        scan._findings.append(note("angles", said))
        if isinstance(angles, str | os.PathLike):
            scan._other_paths |= {str(Path(angles).expanduser().absolute())}
        scan.left_out = [own for own in scan.left_out if not own.startswith(f"{scan.angles_source} (")]
    scan.settings = scan.settings | as_settings(
        flats=flats, darks=darks, angles=angles, raw=raw, dataset=dataset
    )
    return scan


def checked_hints(raw: str | None, dataset: str | None) -> Hints:
    for name, value in (("raw", raw), ("dataset", dataset)):
        if value is not None:
            check_type(name, value, str)
    if raw is not None:
        from projcal.scan.formats.raw.description import from_flag

        from_flag(raw)
    return Hints(raw, dataset)


def _open_array(source: Any) -> Scan:
    if isinstance(source, list | tuple) and all(isinstance(item, np.ndarray) for item in source):
        if len({item.shape for item in source}) > 1:
            raise InputError("The frames are of mixed sizes. Give frames of one size.")
        source = np.array(source)
    if not isinstance(getattr(source, "dtype", None), np.dtype):
        raise InputError(
            f"A scan cannot be a {type(source).__name__}. Give a path, a pattern, or a NumPy array "
            "of shape (views, rows, columns)."
        )
    frames = ArrayFrames(source, "The array")
    return Scan("array", frames, Order(np.array(frames.views)))


def _open_files(
    source: str | os.PathLike[str], given: dict[str, Any], headers: Headers, *, angles_given: bool
) -> Scan:
    folders, is_raw = FolderIndex(headers), bool(headers.hints.raw)
    taken = {path for kind, value in given.items() for path in reference_files(value, kind, raw=is_raw) or ()}
    choice = choose_series(source, folders, taken)
    series = choice.series
    rest = [at for at, path in enumerate(series.paths()) if path not in taken]
    if 0 < len(rest) < len(series.names):
        series = choice.series = series.subset(rest)
    origin = str(series.folder / series.pattern)
    check_view_count(len(series.names), series.pattern)
    contents = [headers.content(path) for path in series.paths()]
    if not any(frame.layout for content in contents for frame in content.frames):
        check_frames(dict(enumerate(content.frames[0] for content in contents)), origin)  # says why
    if series.planes:
        files, frames = Order(np.arange(len(contents))), _stated_frames(series, headers)
        order = Order(np.arange(len(frames)))
    else:
        files = order_files(series, contents, angles_given=angles_given)
        frames, order = _frames(choice, files, folders)
    frames = of_one_type(frames)
    warnings = check_frames(frames, origin)
    if len(frames) == 1:
        raise InputError(f"{origin} is a single image. Give a folder of projections, or a stack.")
    scan = Scan(os.fsdecode(source), FileFrames(frames), order)
    findings = scan._findings
    findings += [warning("damaged-frames", text) for text in warnings]
    findings += [note("projections", text) for text in (_projections_note(scan, choice), *files.notes)]
    if missing := np.setdiff1d(np.arange(order.count), order.views, assume_unique=True).tolist():
        said = f"Missing views, by the gaps in the numbering: {some_names(list(map(str, missing)))}."
        findings.append(note("missing-views", said, missing))
    contents = [contents[file] for file in np.argsort(files.views)]
    findings += about_files(contents, series.folder)
    scan._other_paths = frozenset(series.paths()).union(*(content.other_paths for content in contents))
    scan._shifts = stated_shifts(contents, order, series.pattern)
    scan.logarithms = next((own.logarithms for own in contents if own.frames[0].layout), None)
    if not angles_given:
        _take_own_angles(scan, contents, series.pattern)
    side = read_scanner(scan, choice, folders, contents, angles_given=angles_given)
    read_neighbours(
        scan, choice, folders, contents, side, replaced=given, taken=taken, angles_given=angles_given
    )
    return scan


def _take_own_angles(scan: Scan, contents: list[FileContent], name: str) -> None:
    """Those inside the files are exact, and beat those in their names."""
    order, findings = scan._order, scan._findings
    stated, about_stated = stated_angles(contents, name)
    findings += about_stated
    if stated is not None:
        scan.angles_deg = Order(np.sort(order.views)).per_view(stated, np.isfinite(stated))
        scan.angles_source = name
        findings.append(note("angles", f"Angles: as stated in {name}."))
    elif order.angles_deg is not None:
        scan.angles_deg, scan.angles_source = order.per_view(order.angles_deg), "file names"
        findings.append(note("angles", "Angles: from the file names."))
        findings += [warning("coarse-angles", text) for text in order.warnings]
    elif order.pause:
        findings.append(warning("uneven-times", order.pause))


def _frames(choice: Choice, files: Order, folders: FolderIndex) -> tuple[dict[int, Frame], Order]:
    """The frame of each view. In stacks the views are the pages, not the files."""
    series = choice.series
    paths, ranks = series.paths(), np.argsort(files.views)
    frames: dict[int, Frame] = {}
    pages: list[Frame] = []
    for index in ranks.tolist():
        held = folders.headers.frames(paths[index])
        if len(held) > 1 and len(paths) > 1 and not (choice.by_pattern and files.count == len(paths)):
            raise InputError(
                f"{series.names[index]} holds {len(held)} images, so the files of {series.pattern} may be "
                "separate scans or parts of one. Give one file, or join parts that are numbered without "
                f'gaps by the pattern "{series.folder / series.pattern}".'
            )
        frames[int(files.views[index])] = held[0]
        pages += held
        check_view_count(len(pages), series.pattern)
    if len(pages) == len(paths):
        return frames, files
    for frame in pages:
        if frame.damage and len(paths) > 1 and frame.path != pages[-1].path:
            raise InputError(
                f"{Path(frame.path).name} {frame.damage}, so the views after it cannot be numbered. "
                "Copy it again."
            )
    return dict(enumerate(pages)), Order(np.arange(len(pages)))


def _stated_frames(series: Series, headers: Headers) -> dict[int, Frame]:
    """The frame of each view, where the files say which of their pages it is."""
    paths = dict(zip(series.names, series.paths(), strict=True))
    held = {(name, own.page or 0): own for name, path in paths.items() for own in headers.frames(path)}
    return {
        view: held.get((name, page))
        or Frame(str(series.folder / Path(name).name), page, None, damage="is missing")
        for view, (name, page) in enumerate(series.planes)
    }


def _projections_note(scan: Scan, choice: Choice) -> str:
    views = scan.views
    place = (
        "" if choice.series.folder == choice.root else f" in {choice.series.folder.relative_to(choice.root)}/"
    )
    ends = (
        choice.series.pattern
        if len(choice.series.names) == 1
        else f"{scan.name(views[0])} to {scan.name(views[-1])}"
    )
    return f"Projections: {len(views)}{place}, {ends}."
