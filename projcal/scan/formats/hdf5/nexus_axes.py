"""The detector's flips and the sample's translations in NXtomo, turned into terms of the stored picture.

NeXus has z along the beam, y upwards, and so x to the left as seen from the source. Older files from ESRF
have x along the beam, z upwards and y to the left.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.content import Shifts, Statement, as_positive, both_sides, length_mm
from projcal.scan.formats.hdf5.tree import Tree, text_attribute

Flips = tuple[bool, bool]  # left for right, and top for bottom

_STILL_PX = 0.05  # an encoder's last digit flickers by less
_MOST_OF_FRAME = 0.25  # moved further, the views would have too little in common
_EXACT_PX = 0.25


def _left_up_along(tree: Tree, entry: str) -> str:
    """The letters of the axes. ESRF's writer names its system, or had a version below 2 before it did."""
    system, version = (tree.attribute(entry, key) for key in ("NeXus_Coordinate_System", "version"))
    is_esrf = system.upper() == "ESRF" if system else (as_positive(version) or 2) < 2
    return "yzx" if is_esrf else "xyz"


def detector_flips(tree: Tree, entry: str, detector: str) -> Flips | None:
    """None where the file does not say. Half a turn about the beam is both flips at once."""
    older = [tree.dataset(f"{detector}/{axis}_flipped") for axis in "xy"]
    turns = tree.members(f"{detector}/transformations")
    if not turns:
        flags = [own is not None and own.dtype.kind in "biu" and bool(np.all(own[()])) for own in older]
        return None if older == [None, None] else (flags[0], flags[1])
    half_turns = dict.fromkeys("xyz", 0)
    for name, turn in turns.items():
        vector, found = np.abs(np.ravel(turn.attrs.get("vector", ()))), tree.values(name)
        if found and len(vector) == 3 and text_attribute(turn, "transformation_type") == "rotation":
            angle = found[0][0] if found[1].lower().startswith("rad") else np.radians(found[0][0])
            half_turns["xyz"[vector.argmax()]] += bool(np.cos(angle) < -0.99)
    about_left, about_up, about_beam = (half_turns[axis] for axis in _left_up_along(tree, entry))
    return (about_up + about_beam) % 2 == 1, (about_left + about_beam) % 2 == 1


def translation_shifts(
    tree: Tree,
    entry: str,
    is_view: NDArray[np.bool_],
    stated: Statement,
    flips: Flips | None,
    shape: tuple[int, int],
) -> Shifts | None:
    """What brings each view back to the sample's place in the first, where a shift can do that."""
    left, up, along = (
        _travel_mm(tree, f"{entry}/sample/{axis}_translation", is_view)
        for axis in _left_up_along(tree, entry)
    )
    if np.ptp(along) > 1e-4 * (stated.sod or np.inf):
        tree.warn(
            f"the sample travels {np.ptp(along):.3g} mm along the beam, which is not corrected.",
            "stated-shifts",
        )
    travel = np.column_stack([left, up])
    if not travel.any():
        return None
    moves = f"the sample is translated by up to {np.ptp(travel, axis=0).max():.3g} mm between the views"
    at_sample = both_sides(*(tree.length(f"{entry}/sample/{axis}_pixel_size") for axis in "xy"))
    if not (pixel := at_sample or stated.pixel_size):
        tree.warn(
            f"{moves}. No pixel size is stated, so the views are not shifted back. "
            "calibrate measures such motion, but a sample's volume is blurred by it.",
            "stated-shifts",
        )
        return None
    magnification = stated.sdd / stated.sod if stated.sdd and stated.sod and not at_sample else 1
    # The picture of a sample that went left or up has to go to higher columns or rows.
    px = travel * magnification / pixel * np.where(flips or (False, False), -1, 1)
    if (span := np.ptp(px, axis=0)).max() < _STILL_PX:
        return None
    # In a cone beam, what is nearer to the source moves further in the picture.
    half_fan = shape[1] * stated.pixel_size[0] / 2 / stated.sdd if stated.pixel_size and stated.sdd else 0
    residual_px = span.max() * half_fan
    is_steady = any(own.any() and abs(np.sign(np.diff(own)).mean()) > 0.9 for own in px.T)
    if (span > _MOST_OF_FRAME * np.array(shape[::-1])).any() or (is_steady and residual_px > _EXACT_PX):
        tree.warn(
            f"{moves}, as in a helical scan. No shift of the views can undo that, so none is applied. "
            "calibrate measures such travel.",
            "stated-shifts",
        )
        return None
    remark = "The file does not say whether those translations carry the axis along, as is assumed."
    if residual_px > _EXACT_PX:
        remark += f" Away from the axis, the cone beam leaves up to {residual_px:.2g} px."
    return Shifts(px, tree.name, "likely" if at_sample or stated.sdd else "open", remark)


def _travel_mm(tree: Tree, name: str, is_view: NDArray[np.bool_]) -> NDArray[np.float64]:
    """From the first view on. The sample is moved out of the beam for flats, so only the views count."""
    values, unit = tree.values(name) or (np.zeros(1), "")
    still = np.zeros(np.count_nonzero(is_view))
    if len(values) == len(is_view):
        values = values[is_view]
    if not np.ptp(np.nan_to_num(values)):
        return still
    if len(values) == len(still) and np.isfinite(values).all() and (unit_mm := length_mm(1, unit)):
        return (values - values[0]) * unit_mm
    tree.warn(
        f"{name} varies, but gives no length for each view, so the views are not shifted back.",
        "stated-shifts",
    )
    return still
