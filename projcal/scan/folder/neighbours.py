"""What lies around the projections: flats, darks, and things that are left out."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from projcal.scan.folder import roles
from projcal.scan.folder.pick_series import Choice, FolderIndex
from projcal.scan.folder.series import Series
from projcal.scan.formats.registry import Rank, format_of, rank_of
from projcal.scan.scanners import is_side_file

_ANGLE_LIST = re.compile(r".*(angle|theta).*\.(txt|csv|dat)|.*_ctdata\.txt|.*\.(ang|pcp|pcj)", re.IGNORECASE)


@dataclass
class Neighbours:
    references: dict[str, list[str]] = field(default_factory=lambda: {roles.FLATS: [], roles.DARKS: []})
    left_out: list[str] = field(default_factory=list)
    other_files: list[str] = field(default_factory=list)  # which are no images
    angle_lists: list[str] = field(default_factory=list)


def find_neighbours(
    choice: Choice, folders: FolderIndex, taken: set[str], unused: dict[str, str]
) -> Neighbours:
    """`taken` are files in use. `unused` says, for flats or darks, why those in the folder are not."""
    chosen = choice.series
    own = set(chosen.paths()) | taken
    used_folders = {chosen.folder, *(Path(path).parent for path in taken)}
    shared = roles.words(chosen.names[0])
    homes = [chosen.folder]
    if roles.names_projections(chosen.folder.name) or chosen.folder.parent == choice.root:
        homes.append(chosen.folder.parent)
    found = Neighbours()
    sorted_out: list[tuple[Series, str | None]] = []
    for home in homes:
        listing = folders.listing(home)
        for series in folders.series(home) if not own.issuperset(_paths(home, listing.images)) else ():
            if rest := [index for index, path in enumerate(series.paths()) if path not in own]:
                sorted_out.append((series.subset(rest), roles.role(series.names[0], shared)))
        for name in listing.folders:
            kind = roles.role(name, shared)
            if kind in found.references and len(roles.own_words(name, shared)) == 1:
                inside = [
                    series for series in folders.series(home / name) if not own.issuperset(series.paths())
                ]
                sorted_out += [(series, roles.role(series.names[0], shared) or kind) for series in inside]
            elif home / name not in used_folders and home in (choice.root, chosen.folder):
                found.left_out.append(f"{name}/" + f" ({kind or 'a subfolder'})")
        if listing.litter:
            found.left_out.append(f"{len(listing.litter)} hidden files")
        found.other_files += [
            f"{name} ({_what_else(name)})" for name in listing.others if str(home / name) not in taken
        ]
        found.angle_lists += filter(_ANGLE_LIST.fullmatch, listing.others)
    # Where several scans share a folder, each has the flats that carry its name.
    stem = re.sub(r"[0-9]*$", "", chosen.prefix).lower()
    named = {kind for series, kind in sorted_out if stem and series.prefix.lower().startswith(stem)}
    left_out = []
    for series, kind in sorted_out:
        if kind in found.references and kind not in unused:
            if kind in named and not series.prefix.lower().startswith(stem):
                kind = f"{kind} of another scan"
            elif _is_second_choice(series, [own for own, its in sorted_out if its == kind], chosen):
                kind = f"{kind} in another format"
            else:
                found.references[kind] += series.paths()
                continue
        elif kind is None and format_of(series.names[0]) != format_of(chosen.names[0]):
            kind = "in another format than the projections"
        left_out.append(_describe(series, chosen.folder, unused.get(kind or "", kind)))
    found.left_out[:0] = left_out
    return found


def _is_second_choice(series: Series, alike: list[Series], projections: Series) -> bool:
    """flat.jpg beside flat.tif is a preview, and flat.raw beside flat.mhd its pixels."""

    def distance(other: Series) -> int:
        name = other.names[0]
        return -1 if format_of(name) == format_of(projections.names[0]) else rank_of(name)

    return distance(series) == Rank.PHOTO or distance(series) > min(map(distance, alike))


def _what_else(name: str) -> str:
    if _ANGLE_LIST.fullmatch(name):
        return "a list of angles, used only with --angles"
    return "a scanner's file or a log that is not used" if is_side_file(name) else "no image"


def _paths(folder: Path, names: list[str]) -> list[str]:
    return Series(folder, names, []).paths()


def _describe(series: Series, home: Path, kind: str | None) -> str:
    place = f"{series.folder.name}/" if series.folder not in (home, home.parent) else ""
    count = f"{len(series.names)} files, " if len(series.names) > 1 else ""
    return f"{place}{series.pattern} ({count}{kind or 'not of the series'})"
