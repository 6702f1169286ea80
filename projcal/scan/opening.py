"""Open a scan: choose the series, order it, check every header, and read what lies beside it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from projcal.errors import InputError
from projcal.findings import note, warning
from projcal.plain_data import as_settings
from projcal.scan import references
from projcal.scan.folder.neighbours import find_neighbours
from projcal.scan.folder.ordering import Order, order_series
from projcal.scan.folder.pick_series import Choice, FolderIndex, choose_series, some_names
from projcal.scan.folder.pick_side_file import fit_to_scan, pick_side_file, unread_logs
from projcal.scan.folder.roles import DARKS, FLATS
from projcal.scan.folder.view_angles import match_angles
from projcal.scan.formats.frames import ArrayFrames, FileFrames, check_frames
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
) -> Scan:
    """Find the projections of a scan and check their headers. No pixels are read yet.

    Parameters
    ----------
    source : path, pattern, Scan, or array of shape (views, rows, columns)
        A path may be a folder, a multi-page TIFF, one file of a series, or a scanner's own file.
    flats, darks : path, pattern, list of those, array, or False, optional
        Replace those found by name; False uses none. An array is (rows, columns) or a stack.
    angles : path or sequence, optional
        One angle per view, in degrees.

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
    if isinstance(source, Scan):
        if not given and angles is None:
            return source
        replaced = {*given, *(() if angles is None else ("angles", "coarse-angles"))}
        findings = [finding for finding in source._findings if finding.code not in replaced]
        scan = replace(source, _references=dict(source._references), _findings=findings)
    elif isinstance(source, str | os.PathLike):
        scan = _open_files(source, given, angles_given=angles is not None)
    else:
        scan = _open_array(source)
    for kind, value in given.items():
        _add_reference(scan, kind, *references.from_option(value, kind, scan.shape))
    if angles is not None:
        scan.angles_deg, scan.angles_source, said = match_angles(angles, scan._order)
        scan._findings.append(note("angles", said))
    scan.settings = scan.settings | as_settings(flats=flats, darks=darks, angles=angles)
    return scan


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


def _open_files(source: str | os.PathLike[str], given: dict[str, Any], *, angles_given: bool) -> Scan:
    folders = FolderIndex()
    taken = {path for kind, value in given.items() for path in reference_files(value, kind) or ()}
    choice = choose_series(source, folders, taken)
    series = choice.series
    if (
        0
        < len(rest := [at for at, path in enumerate(series.paths()) if path not in taken])
        < len(series.names)
    ):
        series = choice.series = series.subset(rest)
    files = order_series(series, angles_given=angles_given)
    frames, order = _frames(choice, files, folders)
    origin = str(series.folder / series.pattern)
    warnings = check_frames(frames, origin)
    if len(frames) == 1:
        raise InputError(f"{origin} is a single image. Give a folder of projections or a multi-page TIFF.")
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
    _read_surroundings(scan, choice, folders, given, taken, angles_given)
    return scan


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
    side, warnings = pick_side_file(found, series, choice.side_file)
    if not found:
        warnings = unread_logs(series, folders.listing(series.folder).others)
    near = dict.fromkeys((series.folder, series.folder.parent, choice.root))
    unread = [text for folder in near for text in folders.side_warnings.get(folder, [])]
    findings = scan._findings
    findings += [warning("scanner-file", text) for text in (*unread, *warnings)]
    unused = {kind: f"{kind}, replaced by --{kind}" for kind in given}
    if side:
        scan.nominal, angles, warnings = fit_to_scan(side, series, scan._order, scan.shape)
        findings += [warning("scanner-file", text) for text in warnings]
        findings.append(note("scanner", f"Scanner: {scan.nominal.scanner}, from {scan.nominal.file}."))
        if angles is not None and scan.angles_deg is None and not angles_given:
            scan.angles_deg, scan.angles_source = angles, side.angles_file
            findings.append(note("angles", f"Angles: {side.angles_file}, since its steps are uneven."))
        scan.corrected = side.corrected
        if side.corrected:
            unused = {kind: f"{kind} that the scanner has applied" for kind in (FLATS, DARKS)} | unused
    around = find_neighbours(choice, folders, taken, unused)
    for kind, paths in around.references.items():
        _add_reference(scan, kind, *references.from_files(paths, scan.shape, folders.headers))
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
