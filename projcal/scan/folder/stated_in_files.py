"""What the projections' own files state about the scan, gathered over the series."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from projcal.files.angles import RADIAN_SPAN
from projcal.findings import SEVERITIES, Finding, note, warning
from projcal.phrases import name_some
from projcal.scan.folder.ordering import Floats, Order
from projcal.scan.formats.content import FileContent, Shifts
from projcal.scan.scanners.sidefile import Nominal

_MAX_LISTED, _MAX_FINDINGS = 3, 6
# Distances that differ by more from file to file are no rounding.
_SAME_LENGTH = 1e-3


def stated_nominal(contents: list[FileContent], name: str) -> tuple[Nominal, list[Finding]]:
    """The lengths that all files agree on. `name` stands for the files."""
    statements = {own for content in contents if content.frames[0].layout for own in content.stated}
    lengths: dict[str, list[float]] = {}
    findings = []
    for key in ("pixel_size", "sod", "sdd"):
        values = np.array([np.ravel(value) for own in statements if (value := getattr(own, key))])
        if len(values) and (np.ptp(values, axis=0) > _SAME_LENGTH * values.min(axis=0)).any():
            span = f"from {values.min():g} to {values.max():g} mm"
            findings.append(warning("scanner-file", f"{name} states a {key} {span}, so it is not used."))
        elif len(values):
            lengths[key] = np.median(values, axis=0).tolist()
    sod, sdd = (lengths[key][0] if key in lengths else None for key in ("sod", "sdd"))
    if sod and sdd and sod >= sdd:
        said = f"{name} puts the object behind the detector, so its distances are not used."
        findings.append(warning("scanner-file", said))
        sod = sdd = None
    pixel = lengths.get("pixel_size")
    scanner = next((own.scanner for own in statements if own.scanner), None)
    steps, mirrorings = ({getattr(own, key) for own in statements} for key in ("angle_step", "mirrored"))
    nominal = Nominal(
        scanner=scanner,
        pixel_size=(pixel[0], pixel[1]) if pixel else None,
        sod=sod,
        sdd=sdd,
        angle_step=steps.pop() if len(steps) == 1 else None,
        mirrored=mirrorings.pop() if len(mirrorings) == 1 else None,
    )
    return nominal if nominal == Nominal() else replace(nominal, file=name), findings


def stated_shifts(contents: list[FileContent], order: Order, name: str) -> Shifts | None:
    """Those of all the files, by view."""
    first = next((content.shifts for content in contents if content.shifts), None)
    if first is None:
        return None
    px = np.zeros((order.count, 2))
    px[np.sort(order.views)] = np.concatenate(
        [own.shifts.px if own.shifts else np.zeros((len(own.frames), 2)) for own in contents]
    )
    return first._replace(px=px, origin=name)


def stated_angles(contents: list[FileContent], name: str) -> tuple[Floats | None, list[Finding]]:
    """One angle for each frame of the files in turn, NaN for those of a damaged file."""
    if all(content.angles_deg is None for content in contents):
        return None, []
    angles = np.concatenate([own.angles_deg or [np.nan] * len(own.frames) for own in contents])
    is_sound = np.array([frame.layout is not None for content in contents for frame in content.frames])
    angles[~is_sound] = np.nan
    known = angles[is_sound]
    if len(set(known)) == 1 and np.isfinite(known[0]):  # what a program writes that knows no angles
        return None, []
    if not np.isfinite(known).all():
        cause = "some are missing"
    elif np.ptp(known) <= RADIAN_SPAN:
        cause = f"they span only {np.ptp(known):.3g}, which is too little for a scan"
    else:
        return angles, []
    said = f"The angles in {name} are not used: {cause}. An even step is fitted, unless you give --angles."
    return None, [warning("scanner-file", said)]


def about_files(contents: list[FileContent], folder: Path) -> list[Finding]:
    """The readers' own remarks, and the other files that they were led to."""
    remarks = dict.fromkeys(finding for content in contents for finding in content.findings)
    findings = [
        own
        for severity in SEVERITIES
        for own in [own for own in remarks if own.severity == severity][:_MAX_FINDINGS]
    ]
    linked = [Path(os.path.normpath(path)) for content in contents for path in content.linked]
    home = Path(os.path.normpath(folder))
    if inside := [path.relative_to(home) for path in dict.fromkeys(linked) if path.is_relative_to(home)]:
        findings.append(note("linked-files", f"Also read, by a link: {name_some(inside, _MAX_LISTED)}."))
    if outside := [path.name for path in dict.fromkeys(linked) if not path.is_relative_to(home)]:
        said = f"A link leads out of the scan's folder, to {name_some(outside, _MAX_LISTED)}."
        findings.append(warning("linked-files", f"{said} Check that this belongs to the scan."))
    return findings
