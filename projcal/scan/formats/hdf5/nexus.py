"""What NXtomo keeps around its frames: their kinds, angles and exposure times, and the scanner's lengths."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from projcal.findings import note
from projcal.scan.formats.content import FileContent, Statement, as_positive, both_sides
from projcal.scan.formats.hdf5.angles import first_angles
from projcal.scan.formats.hdf5.nexus_axes import detector_flips, translation_shifts
from projcal.scan.formats.hdf5.tree import Tree, text_attribute
from projcal.scan.formats.layout import DamagedError, Frame

_MOTOR = re.compile(r"theta(_value)?$")
_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image keys; any other marks a frame that is not to be used


def read_nexus(tree: Tree, group: str, frames: list[Frame]) -> FileContent:
    # ESRF's control key also sets apart the views that are taken on the way back, for alignment.
    keys, _ = (
        tree.values(f"{group}/image_key_control") or tree.values(f"{group}/image_key") or (np.zeros(0), "")
    )
    if len(keys) != len(frames):
        raise DamagedError(f"has {len(keys)} image keys for {len(frames)} frames")
    views, flats, darks = (np.flatnonzero(keys == key).tolist() for key in (_PROJECTION, _FLAT, _DARK))
    entry = group.partition("/instrument/")[0] if "/instrument/" in group else group.rpartition("/")[0]
    detector = group if "/instrument/" in group else f"{entry}/instrument/detector"
    places = [f"{entry}/sample/rotation_angle", f"{entry}/data/rotation_angle", f"{group}/rotation_angle"]
    angles = first_angles(tree, [*places, *_plotted_angles(tree, entry)], len(frames))
    # An invalid frame among the projections may stand for a view, and then only the angles tell.
    if views and angles is None and set(keys[views[0] : views[-1]]) - {_PROJECTION, _FLAT, _DARK}:
        tree.warn("it marks frames among the views as invalid, and states no angles. Give --angles.")
    if unused := len(keys) - len(views) - len(flats) - len(darks):
        tree.findings.append(note("projections", f"Left out by their image keys: {unused} frames."))
    none = Frame(
        frames[0].path, None, None, damage="holds only flats or darks", remedy="Give the scan's file."
    )
    frames, flips = _timed(tree, detector, frames), detector_flips(tree, entry, detector)
    stated = _statement(tree, entry, detector)._replace(mirrored=flips and flips[0] != flips[1])
    layout = frames[0].layout
    return FileContent(
        [frames[page] for page in views] or [none],
        flats=[frames[page] for page in flats],
        darks=[frames[page] for page in darks],
        angles_deg=[angles[page] for page in views] if angles and views else None,
        stated=[stated],
        shifts=translation_shifts(tree, entry, keys == _PROJECTION, stated, flips, layout.shape)
        if views and layout
        else None,
    )


def _timed(tree: Tree, detector: str, frames: list[Frame]) -> list[Frame]:
    times, unit = tree.values(f"{detector}/count_time") or (np.zeros(0), "")
    if len(times) != len(frames):
        return frames
    seconds = times / 1000 if unit.lower().startswith(("ms", "milli")) else times
    return [frame._replace(exposure_s=as_positive(own)) for frame, own in zip(frames, seconds, strict=True)]


def _plotted_angles(tree: Tree, entry: str) -> Iterator[str]:
    """Diamond keeps the angles only beside the link to the images, under the name of their motor."""
    for group in tree.members(entry):
        if tree.has(f"{group}/data"):
            names = [name for name in tree.members(group) if _MOTOR.search(name.rpartition("/")[2])]
            yield from names if len(names) == 1 else ()


def _statement(tree: Tree, entry: str, detector: str) -> Statement:
    instrument = f"{entry}/instrument"
    sources = [
        name
        for name, own in tree.members(instrument).items()
        if text_attribute(own, "NX_class") == "NXsource"
    ]
    sod = tree.length(f"{sources[0] if sources else instrument + '/source'}/distance")
    behind = tree.length(f"{detector}/distance")
    pixel = both_sides(*(tree.length(f"{detector}/{axis}_pixel_size") for axis in "xy"))
    return Statement(None, pixel, sod, sod + behind if sod and behind else None)
