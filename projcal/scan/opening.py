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
from projcal.scan.folder.neighbours import find_neighbours
from projcal.scan.folder.ordering import Order
from projcal.scan.folder.pick_series import Choice, FolderIndex, choose_series, some_names
from projcal.scan.folder.pick_side_file import about_camera_ratio, fit_to_scan, pick_side_file, unread_logs
from projcal.scan.folder.roles import DARKS, FLATS
from projcal.scan.folder.stated_in_files import about_files, stated_angles, stated_nominal
from projcal.scan.folder.stated_order import order_files
from projcal.scan.folder.view_angles import match_angles
from projcal.scan.formats.content import FileContent, Hints
from projcal.scan.formats.frames import ArrayFrames, FileFrames, check_frames
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.layout import Frame
from projcal.scan.limits import check_view_count
from projcal.scan.listing import reference_files
from projcal.scan.scan import Scan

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
        _add_reference(scan, kind, *references.from_option(value, kind, scan.shape, headers))
    if angles is not None:
        scan.angles_deg, scan.angles_source, said = match_angles(angles, scan._order, scan.name)
        scan._findings.append(note("angles", said))
        scan.left_out = [
            own for own in scan.left_out if not own.startswith(f"{Path(scan.angles_source).name} (")
        ]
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
    if (
        0
        < len(rest := [at for at, path in enumerate(series.paths()) if path not in taken])
        < len(series.names)
    ):
        series = choice.series = series.subset(rest)
    check_view_count(len(series.names), series.pattern)
    contents = [headers.content(path) for path in series.paths()]
    if not any(frame.layout for content in contents for frame in content.frames):
        check_frames(
            {file: own.frames[0] for file, own in enumerate(contents)}, str(series.folder / series.pattern)
        )
    files = order_files(series, contents, angles_given=angles_given)
    frames, order = _frames(choice, files, folders)
    origin = str(series.folder / series.pattern)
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
    if order.angles_deg is not None and not angles_given:
        scan.angles_deg, scan.angles_source = order.per_view(order.angles_deg), "file names"
        findings.append(note("angles", "Angles: from the file names."))
        findings += [warning("coarse-angles", text) for text in order.warnings]
    if order.pause and not angles_given:
        findings.append(warning("uneven-times", order.pause))
    in_order = [contents[file] for file in np.argsort(files.views)]
    findings += about_files(in_order, series.folder)
    if not angles_given:
        _take_stated_angles(scan, in_order, series.pattern)
    taken |= {os.path.normpath(path) for content in contents for path in content.linked}
    _read_surroundings(scan, choice, folders, in_order, given, taken, angles_given)
    return scan


def _take_stated_angles(scan: Scan, contents: list[FileContent], name: str) -> None:
    """Those inside the files are exact, and beat those in their names."""
    angles, findings = stated_angles(contents, name)
    if angles is not None:
        known = np.isfinite(angles)
        scan.angles_deg = Order(np.sort(scan._order.views)).per_view(angles, known)
        scan.angles_source = name
        scan._findings[:] = [
            own for own in scan._findings if own.code not in ("angles", "coarse-angles", "uneven-times")
        ]
        findings.append(note("angles", f"Angles: as stated in {name}."))
    scan._findings += findings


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


def _read_surroundings(
    scan: Scan,
    choice: Choice,
    folders: FolderIndex,
    contents: list[FileContent],
    given: dict[str, Any],
    taken: set[str],
    angles_given: bool,
) -> None:
    series = choice.series
    # A file from above the folder that was asked for must show that it belongs.
    found = [
        side
        for side in folders.side_files(series.folder)
        if side.path.is_relative_to(choice.root) or side.covers(series.folder) or series.is_named_in(side)
    ]
    stated, about_lengths = stated_nominal(contents, series.pattern)
    if stated.sod:  # then a file that names other projections has no say
        found = [side for side in found if series.is_named_in(side) or side.path == choice.side_file]
    side, warnings = pick_side_file(found, series, choice.side_file)
    if not found:
        warnings = unread_logs(series, folders.listing(series.folder).others)
    near = dict.fromkeys((series.folder, series.folder.parent, choice.root))
    unread = [text for folder in near for text in folders.side_warnings.get(folder, [])]
    findings = scan._findings
    findings += [warning("scanner-file", text) for text in (*unread, *warnings)]
    unused = {kind: f"{kind}, replaced by --{kind}" for kind in given}
    # A stack may hold its own flats and darks, and a scanner's file may name them.
    own = {
        kind: [frame for content in contents for frame in getattr(content, kind)] for kind in (FLATS, DARKS)
    }
    if side:
        taken = taken | {str(side.path), str(side.path.with_name(side.angles_file or side.path.name))}
        own |= {
            kind: [f for path in paths for f in folders.headers.frames(path)]
            for kind, paths in side.references.items()
        }
        scan.nominal, angles, warnings = fit_to_scan(side, series, scan._order, scan.shape)
        findings += [warning("scanner-file", text) for text in warnings]
        findings += about_camera_ratio(scan.nominal)
        findings.append(note("scanner", f"Scanner: {scan.nominal.scanner}, from {scan.nominal.file}."))
        if angles is not None and scan.angles_deg is None and not angles_given:
            scan.angles_deg, scan.angles_source = angles, side.angles_file
            findings.append(note("angles", f"Angles: {side.angles_file}, since its steps are uneven."))
        scan.corrected = side.corrected
        if side.corrected:
            unused = {kind: f"{kind} that the scanner has applied" for kind in (FLATS, DARKS)} | unused
    else:
        scan.nominal = stated
        findings += about_lengths
        if scan.nominal.file:
            findings.append(
                note("scanner", f"Scanner: {scan.nominal.scanner or 'its numbers'}, from {series.pattern}.")
            )
    for kind, frames in own.items():
        if frames and kind not in unused:
            _add_reference(scan, kind, *references.from_frames(frames, scan.shape))
            unused[kind] = f"{kind}, but the scan has its own"
    around = find_neighbours(choice, folders, taken, unused)
    for kind, paths in around.references.items():
        if paths:
            _add_reference(scan, kind, *references.from_files(paths, kind, scan.shape, folders.headers))
    scan.left_out = around.left_out + around.other_files
    if around.left_out:
        findings.append(note("left-out", f"Left out: {some_names(around.left_out)}."))
    if around.angle_lists and scan.angles_deg is None and not angles_given:
        said = f"Angles: an even step is fitted; --angles would use {around.angle_lists[0]} instead."
        findings.append(note("angles", said))


def _add_reference(scan: Scan, kind: str, reference: references.Reference | None, faults: list[str]) -> None:
    scan._references[kind] = reference
    if reference:
        scan._findings.append(note(kind, f"{kind.capitalize()}: {reference.label}."))
    if faults:
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        scan._findings.append(warning("unusable-reference", f"Not used among the {kind}: {faults[0]}{more}."))
