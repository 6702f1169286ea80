"""What a scan has besides its views: the scanner's numbers, flats and darks, and what is left out."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace

from projcal.findings import note, warning
from projcal.scan import references
from projcal.scan.folder.neighbours import find_neighbours
from projcal.scan.folder.pick_series import Choice, FolderIndex, some_names
from projcal.scan.folder.pick_side_file import (
    about_camera_ratio,
    about_mirroring,
    fit_to_scan,
    listed_shifts,
    pick_side_file,
    unread_logs,
)
from projcal.scan.folder.roles import DARKS, FLATS
from projcal.scan.folder.stated_in_files import stated_nominal
from projcal.scan.formats.content import FileContent
from projcal.scan.scan import Scan
from projcal.scan.scanners.sidefile import SideFile


def read_scanner(
    scan: Scan, choice: Choice, folders: FolderIndex, contents: list[FileContent], *, angles_given: bool
) -> SideFile | None:
    """Give the scan the numbers of its side file, which is returned, or else those of its own files."""
    series, findings = choice.series, scan._findings
    stated, about_stated = stated_nominal(contents, series.pattern)
    side, warnings = _side_file(choice, folders, must_name_it=stated.sod is not None)
    findings += [warning("scanner-file", text) for text in warnings]
    if side is None:
        scan.nominal = stated
        findings += about_stated
    else:
        scan.nominal, angles, warnings = fit_to_scan(side, series, scan._order, scan.shape)
        scan.corrected, scan.white_level = side.corrected, side.white_level
        if scan.nominal.mirrored is None:
            scan.nominal = replace(scan.nominal, mirrored=stated.mirrored)
        shifts, about_shifts = listed_shifts(side, series, scan._order)
        scan._shifts = scan._shifts or shifts
        scan._other_paths |= side.paths
        findings += about_shifts
        findings += [warning("scanner-file", text) for text in warnings] + about_camera_ratio(scan.nominal)
    findings += about_mirroring(scan.nominal)
    if scan.nominal.file:
        said = f"Scanner: {scan.nominal.scanner or 'its numbers'}, from {scan.nominal.file}."
        findings.append(note("scanner", said))
    if side and angles is not None and scan.angles_deg is None and not angles_given:
        scan.angles_deg, scan.angles_source = angles, side.angles_file
        findings.append(note("angles", f"Angles: {side.angles_file}, since its steps are uneven."))
    return side


def _side_file(
    choice: Choice, folders: FolderIndex, *, must_name_it: bool
) -> tuple[SideFile | None, list[str]]:
    series = choice.series
    # A file from above the folder that was asked for must show that it belongs.
    found = [
        side
        for side in folders.side_files(series.folder)
        if side.path.is_relative_to(choice.root) or side.covers(series.folder) or series.is_named_in(side)
    ]
    if must_name_it:
        found = [side for side in found if series.is_named_in(side) or side.path == choice.side_file]
    side, warnings = pick_side_file(found, series, choice.side_file)
    if not found:
        warnings = unread_logs(series, folders.listing(series.folder).others)
    near = dict.fromkeys((series.folder, series.folder.parent, choice.root))
    return side, [text for folder in near for text in folders.side_warnings.get(folder, [])] + warnings


def read_neighbours(
    scan: Scan,
    choice: Choice,
    folders: FolderIndex,
    contents: list[FileContent],
    side: SideFile | None,
    *,
    replaced: Collection[str],
    taken: set[str],
    angles_given: bool,
) -> None:
    """Give the scan its flats and darks, but for the kinds that the user has `replaced` by files `taken`."""
    unused = {kind: f"{kind} that the scanner has applied" for kind in (FLATS, DARKS) if scan.corrected}
    unused |= {kind: f"{kind}, replaced by --{kind}" for kind in replaced}
    in_use = taken | {os.path.normpath(path) for content in contents for path in content.linked}
    if side:
        in_use |= side.paths
    # A stack may hold its own flats and darks, and a scanner's file may name them.
    for kind in (FLATS, DARKS):
        named = side.references.get(kind, []) if side else []
        own = [frame for content in contents for frame in getattr(content, kind)]
        own = own or [frame for path in named for frame in folders.headers.frames(path)]
        if own and kind not in unused:
            add_reference(scan, kind, *references.from_frames(own, scan.shape))
            unused[kind] = f"{kind}, but the scan has its own"
            in_use.update(named)
    around = find_neighbours(choice, folders, in_use, unused)
    for kind, paths in around.references.items():
        if paths:
            add_reference(scan, kind, *references.from_files(paths, kind, scan.shape, folders.headers))
    scan.left_out = around.left_out + around.other_files
    if around.left_out:
        # Beside a single file lie other people's scans, whose names must not travel with this one's result.
        counted = f"{len(around.left_out)} other files or folders beside it, which `projcal inspect` lists"
        which = counted if os.path.isfile(scan.source) else some_names(around.left_out)  # noqa: PTH113
        scan._findings.append(note("left-out", f"Left out: {which}."))
    if around.angle_lists and scan.angles_deg is None and not angles_given:
        said = f"Angles: an even step is fitted; --angles would use {around.angle_lists[0]} instead."
        scan._findings.append(note("angles", said))


def add_reference(scan: Scan, kind: str, reference: references.Reference | None, faults: list[str]) -> None:
    scan._references[kind] = reference
    if reference:
        scan._findings.append(note(kind, f"{kind.capitalize()}: {reference.label}."))
    if faults:
        more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
        scan._findings.append(warning("unusable-reference", f"Not used among the {kind}: {faults[0]}{more}."))
