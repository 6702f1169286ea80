"""What lies around views that have no image keys: in Data Exchange, in CIL's files, or in any group."""

from __future__ import annotations

import numpy as np

from projcal.findings import note
from projcal.scan.formats.content import FileContent, Shifts, Statement, as_positive, both_sides, length_mm
from projcal.scan.formats.hdf5.angles import first_angles
from projcal.scan.formats.hdf5.storage import frames_of
from projcal.scan.formats.hdf5.tree import Tree
from projcal.scan.formats.layout import DamagedError, Frame, damaged_frame

FLAT_NAMES = ("data_white", "flats", "flat", "white")
DARK_NAMES = ("data_dark", "darks", "dark")
_ANGLE_NAMES = ("theta", "rotation_angle", "angles")
_DETECTOR = "/measurement/instrument/detector"
_OPTICS = ("/measurement/instrument/objective", "/measurement/instrument/detection_system/objective")
_PLAN = "/process/acquisition/rotation"
# By the corner of the first pixel, which CIL states as seen from the source.
_IS_MIRRORED = {"top-left": False, "bottom-right": False, "top-right": True, "bottom-left": True}


def read_exchange(tree: Tree, name: str, frames: list[Frame]) -> FileContent:
    group = name.rpartition("/")[0]
    places = [*(f"{group}/{own}" for own in _ANGLE_NAMES), f"{group.rpartition('/')[0]}/config/angles"]
    angles = first_angles(tree, places, len(frames))
    stated = Statement(mirrored=_IS_MIRRORED.get(tree.attribute(name, "panel_origin")))
    if group.startswith("/exchange"):
        stated = _statement(tree)
        if not any(map(tree.values, places)):
            angles, step = _planned_angles(tree, len(frames))
            stated = stated._replace(angle_step=step)
    return FileContent(
        frames,
        flats=_references(tree, group, FLAT_NAMES),
        darks=_references(tree, group, DARK_NAMES),
        angles_deg=angles,
        stated=[stated],
        shifts=_shifts(tree, group, len(frames), stated),
    )


def _references(tree: Tree, group: str, names: tuple[str, ...]) -> list[Frame]:
    for name in names:
        if (dataset := tree.dataset(f"{group}/{name}")) is not None:
            try:
                return frames_of(dataset, tree)
            except DamagedError as error:
                return [damaged_frame(dataset.file.filename, error)]
    return []


def _planned_angles(tree: Tree, count: int) -> tuple[list[float] | None, float | None]:
    """The angles and the step that tomoscan was asked for. It writes theta only after a scan has ended."""
    start, step, planned = (
        tree.values(f"{_PLAN}/{key}") for key in ("rotation_start", "rotation_step", "num_angles")
    )
    if step is None or not as_positive(abs(step[0][0])):
        return None, None
    first, step_deg = (
        0.0 if own is None else float(np.degrees(own[0][0]) if own[1].startswith("rad") else own[0][0])
        for own in (start, step)
    )
    if planned is not None and planned[0][0] != count:
        tree.warn(
            f"it has no theta, and {count} views where {planned[0][0]:g} were planned. Only the planned step "
            "is used. If views were lost before the last, give --angles."
        )
        return None, abs(step_deg)
    tree.findings.append(
        note("projections", "There is no theta, so the planned start and step stand for it.")
    )
    return (first + step_deg * np.arange(count)).tolist(), abs(step_deg)


def _shifts(tree: Tree, group: str, count: int, stated: Statement) -> Shifts | None:
    """Data Exchange states them in pixels by default, and does not define their sign."""
    px = np.zeros((count, 2))
    for axis, letter in enumerate("xy"):
        if (found := tree.values(name := f"{group}/data_shift_{letter}")) is None or not np.ptp(found[0]):
            continue
        values, unit = found
        per_unit = 1.0 if unit.lower() in ("", "px", "pixel", "pixels") else None
        if stated.pixel_size and (unit_mm := length_mm(1, unit)):
            per_unit = unit_mm / stated.pixel_size[axis]
        if per_unit and len(values) == count and np.isfinite(values).all():
            px[:, axis] = -per_unit * values
        else:
            tree.warn(f"{name} gives no shift in pixels for each view, and is not applied.", "stated-shifts")
    return Shifts(px, tree.name, "open")


def _statement(tree: Tree) -> Statement:
    """Data Exchange states the pixel of the chip, before binning and optics, and in metres by default."""
    sides = []
    for axis in "xy":
        side = tree.length(f"{_DETECTOR}/pixel_size_{axis}", "m")
        binning = tree.values(f"{_DETECTOR}/binning_{axis}")
        sides.append(side and length_mm(side * (binning[0][0] if binning else 1)))
    pixel = both_sides(*sides)
    if pixel and any(map(tree.has, _OPTICS)):
        tree.warn("its pixel size is that of a camera behind a lens, and is not used. Give --pixel-size.")
        pixel = None
    sod = tree.length("/measurement/instrument/source/distance")
    behind = tree.length(f"{_DETECTOR}/distance")
    return Statement(None, pixel, sod, sod + behind if sod and behind else None)
