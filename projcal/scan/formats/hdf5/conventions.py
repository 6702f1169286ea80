"""What Data Exchange and NeXus keep around the dataset of the views: flats, darks, angles and lengths."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.content import FileContent, Statement, both_sides, length_mm
from projcal.scan.formats.hdf5.storage import frames_of
from projcal.scan.formats.hdf5.tree import Tree, text_attribute
from projcal.scan.formats.layout import DamagedError, Frame, damaged_frame

FLAT_NAMES = ("data_white", "flats", "flat", "white")
DARK_NAMES = ("data_dark", "darks", "dark")
_ANGLE_NAMES = ("theta", "rotation_angle", "angles")
_MOTOR = re.compile(r"theta(_value)?$")
_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image keys; any other marks a frame that is not to be used
_DETECTOR = "/measurement/instrument/detector"
_OPTICS = ("/measurement/instrument/objective", "/measurement/instrument/detection_system/objective")


def read_around(tree: Tree, name: str) -> FileContent:
    frames, group = frames_of(tree.dataset(name), tree), name.rpartition("/")[0]
    told: list[str] = []
    if tree.has(f"{group}/image_key"):
        content = _nexus(tree, group, frames, told)
    else:
        content = FileContent(
            frames,
            flats=_references(tree, group, FLAT_NAMES),
            darks=_references(tree, group, DARK_NAMES),
            angles_deg=_angles(tree, [f"{group}/{own}" for own in _ANGLE_NAMES], len(frames), told),
            stated=_exchange_statement(tree, told) if group.startswith("/exchange") else Statement(),
        )
    return content._replace(warnings=[f"{Path(frames[0].path).name}: {text}" for text in told])


def _references(tree: Tree, group: str, names: tuple[str, ...]) -> list[Frame]:
    for name in names:
        if (dataset := tree.dataset(f"{group}/{name}")) is not None:
            try:
                return frames_of(dataset, tree)
            except DamagedError as error:
                return [damaged_frame(dataset.file.filename, error)]
    return []


def _nexus(tree: Tree, group: str, frames: list[Frame], told: list[str]) -> FileContent:
    # ESRF's control key also sets apart the views that are taken on the way back, for alignment.
    keys, _ = (
        tree.values(f"{group}/image_key_control") or tree.values(f"{group}/image_key") or (np.zeros(0), "")
    )
    if len(keys) != len(frames):
        raise DamagedError(f"has {len(keys)} image keys for {len(frames)} frames")
    views, flats, darks = (np.flatnonzero(keys == key).tolist() for key in (_PROJECTION, _FLAT, _DARK))
    entry = group.partition("/instrument/")[0] if "/instrument/" in group else group.rpartition("/")[0]
    places = [f"{entry}/sample/rotation_angle", f"{entry}/data/rotation_angle", f"{group}/rotation_angle"]
    angles = _angles(tree, [*places, *_plotted_angles(tree, entry)], len(frames), told)
    # An invalid frame among the projections may stand for a view, and then only the angles tell.
    if views and angles is None and set(keys[views[0] : views[-1]]) - {_PROJECTION, _FLAT, _DARK}:
        told.append("it marks frames among the views as invalid, and states no angles. Give --angles.")
    none = Frame(
        frames[0].path, None, None, damage="holds only flats or darks", remedy="Give the scan's file."
    )
    unused = len(keys) - len(views) - len(flats) - len(darks)
    return FileContent(
        [frames[page] for page in views] or [none],
        flats=[frames[page] for page in flats],
        darks=[frames[page] for page in darks],
        angles_deg=[angles[page] for page in views] if angles and views else None,
        stated=_nexus_statement(tree, entry, group, told),
        notes=[f"Left out by their image keys: {unused} frames."] * bool(unused),
    )


def _plotted_angles(tree: Tree, entry: str) -> Iterator[str]:
    """Diamond keeps the angles only beside the link to the images, under the name of their motor."""
    for group in tree.members(entry):
        if tree.has(f"{group}/data"):
            names = [name for name in tree.members(group) if _MOTOR.search(name.rpartition("/")[2])]
            yield from names if len(names) == 1 else ()


def _angles(tree: Tree, places: list[str], count: int, told: list[str]) -> list[float] | None:
    for place in places:
        if (found := tree.values(place)) is None:
            continue
        values, unit = found
        if len(values) == count:
            return (np.degrees(values) if unit.lower().startswith("rad") else values).tolist()
        told.append(f"{place} has {len(values)} angles for {count} frames, and is not used. Give --angles.")
        break
    return None


def _length(tree: Tree, name: str, told: list[str], default_unit: str = "") -> float | None:
    """Without its sign, which in NeXus says on which side of the sample a thing stands."""
    if (found := tree.values(name)) is None:
        return None
    values: NDArray[np.float64] = np.abs(found[0])
    length = length_mm(np.median(values), found[1] or default_unit)
    if length is None and length_mm(np.median(values)):
        told.append(f"{name} has no known unit, and is not used. Give --pixel-size and --sod instead.")
    return length


def _nexus_statement(tree: Tree, entry: str, group: str, told: list[str]) -> Statement:
    instrument = f"{entry}/instrument"
    detector = group if group.startswith(instrument) else f"{instrument}/detector"
    sources = [
        name
        for name, own in tree.members(instrument).items()
        if text_attribute(own, "NX_class") == "NXsource"
    ]
    sod = _length(tree, f"{sources[0] if sources else instrument + '/source'}/distance", told)
    behind = _length(tree, f"{detector}/distance", told)
    pixel = both_sides(*(_length(tree, f"{detector}/{axis}_pixel_size", told) for axis in "xy"))
    return Statement(None, pixel, sod, sod + behind if sod and behind else None)


def _exchange_statement(tree: Tree, told: list[str]) -> Statement:
    """Data Exchange states the pixel of the chip, before binning and optics, and in metres by default."""
    sides = []
    for axis in "xy":
        side, binning = (
            _length(tree, f"{_DETECTOR}/pixel_size_{axis}", told, "m"),
            tree.values(f"{_DETECTOR}/binning_{axis}"),
        )
        sides.append(side and length_mm(side * (binning[0][0] if binning else 1)))
    pixel = both_sides(*sides)
    if pixel and any(map(tree.has, _OPTICS)):
        told.append("its pixel size is that of a camera behind a lens, and is not used. Give --pixel-size.")
        pixel = None
    sod = _length(tree, "/measurement/instrument/source/distance", told)
    behind = _length(tree, f"{_DETECTOR}/distance", told)
    return Statement(None, pixel, sod, sod + behind if sod and behind else None)
