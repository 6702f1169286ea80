"""What projcal takes a scan to be, as lines of text. For a place without a scan, what lies there."""

from __future__ import annotations

import os
from dataclasses import asdict

import numpy as np

from projcal.errors import InputError
from projcal.findings import Finding
from projcal.phrases import name_size, name_some, name_views, printable
from projcal.scan.folder import roles
from projcal.scan.folder.pick_series import FolderIndex
from projcal.scan.folder.series import Series
from projcal.scan.formats.content import Hints
from projcal.scan.formats.headers import Headers
from projcal.scan.listing import resolve
from projcal.scan.scan import Scan
from projcal.scan.scanners import is_side_file

_LABEL_WIDTH = 12
_SHOWN_VIEWS = 3
_MAX_SERIES = 40
_EVEN_DEG = 0.002
_IN_A_ROW = ("flats", "darks", "angles", "scanner", "left-out", "missing-views")  # codes of notes
_UNITS = {"pixel_size": " mm", "sod": " mm", "sdd": " mm", "angle_step": "°"}


def describe_scan(scan: Scan) -> str:
    frames = f"{scan.shape[1]} columns × {scan.shape[0]} rows, {scan.dtype}"  # may add a finding
    findings = scan.findings
    rows = {
        "Scan": [scan.source],
        "Views": _views(scan),
        "Frames": [frames],
        "Flats": _said(findings, "flats") or ["applied by the scanner" if scan.corrected else "none"],
        "Darks": _said(findings, "darks") or ["applied by the scanner" if scan.corrected else "none"],
        "Angles": _angles(scan) + _said(findings, "angles"),
        "Scanner": _scanner(scan),
        "Left out": scan.left_out or ["nothing"],
        "Notes": [own.text for own in findings if own.severity == "note" and own.code not in _IN_A_ROW],
        "Warnings": [own.message for own in findings if own.severity != "note"],
    }
    return _table(rows)


def _table(rows: dict[str, list[str]]) -> str:
    return "\n".join(
        f"{label + ':' if index == 0 else '':<{_LABEL_WIDTH}}{printable(line)}"
        for label, lines in rows.items()
        for index, line in enumerate(lines)
    )


def _said(findings: tuple[Finding, ...], code: str) -> list[str]:
    """The notes of one code, without the word that labels them."""
    texts = [own.text for own in findings if own.code == code and own.severity == "note"]
    return [text.removeprefix(f"{code.capitalize()}: ").removesuffix(".") for text in texts]


def _views(scan: Scan) -> list[str]:
    views = scan.views.tolist()
    lost = sorted(set(range(len(scan))) - set(views))
    count = f"{len(scan)}" + (f", of which missing or damaged: {name_views(lost)}" if lost else "")
    listed = [f"{view}: {scan.name(view)}" for view in dict.fromkeys([*views[:_SHOWN_VIEWS], views[-1]])]
    if len(views) > len(listed):
        listed.insert(-1, "...")
    return [count, *listed]


def _angles(scan: Scan) -> list[str]:
    if scan.angles_deg is None:
        return ["not listed; the step is measured"]
    angles, steps = scan.angles_deg, np.diff(scan.angles_deg)
    is_even = len(steps) and np.ptp(steps) < _EVEN_DEG
    course = f"in steps of {steps.mean():.6g}°" if is_even else "in uneven steps"
    first = ", ".join(f"{angle:.6g}°" for angle in angles[:_SHOWN_VIEWS])
    return [f"{first}, ... {angles[-1]:.6g}°, {course}"]


def _scanner(scan: Scan) -> list[str]:
    stated = {name: value for name, value in asdict(scan.nominal).items() if value is not None}
    if not stated:
        return ["no file states its numbers; give --pixel-size and --sod, and --sdd to align"]
    origin = ", from ".join(str(stated.pop(name)) for name in ("scanner", "file") if name in stated)
    mirroring = {True: ["mirrored"], False: ["not mirrored"], None: []}[stated.pop("mirrored", None)]
    lines = [
        f"{name.replace('_', ' ')} {name_size(value)}{_UNITS.get(name, '')}" for name, value in stated.items()
    ]
    return [origin if scan.nominal.scanner else f"from {origin}", *lines, *mirroring]


def describe_place(source: str | os.PathLike[str], hints: Hints) -> str:
    """Each series in a folder, or in that of a file, with what its first file holds."""
    folders = FolderIndex(Headers(hints))
    try:
        path = resolve(source)[0]
        folder = path if path.is_dir() else path.parent
        found, listing = folders.series(folder), folders.listing(folder)
        images = [_describe_series(series, folders) for series in found[:_MAX_SERIES]]
    except InputError:
        return ""
    rows = {
        "Folder": [str(folder)],
        "Images": images + [f"and {len(found) - _MAX_SERIES} more series"] * (len(found) > _MAX_SERIES),
        "Scanner": [name for name in listing.others if is_side_file(name)],
        "Not read": [name_some(others)]
        if (others := [n for n in listing.others if not is_side_file(n)])
        else [],
        "Folders": [name_some([f"{name}/" for name in listing.folders])] if listing.folders else [],
    }
    return _table(rows)


def _describe_series(series: Series, folders: FolderIndex) -> str:
    path = series.paths()[0]
    frames = folders.headers.frames(path)
    parts = [f"{len(series.names)} {folders.headers.format(path).title} file{'s' * (len(series.names) > 1)}"]
    if layout := frames[0].layout:
        parts.append(
            f"{len(frames)} frames of " * (len(frames) > 1)
            + f"{layout.shape[1]} × {layout.shape[0]} {layout.dtype}"
        )
    else:
        parts.append(f"{series.names[0]} {frames[0].damage}")
    if kind := roles.role(series.names[0]):
        parts.append(f"named like {kind}")
    return f"{series.pattern}: {', '.join(parts)}"
