"""The angles in an HDF5 file, in degrees."""

from __future__ import annotations

import numpy as np

from projcal.files.angles import are_radians
from projcal.findings import note
from projcal.scan.formats.hdf5.tree import Tree


def first_angles(tree: Tree, places: list[str], count: int) -> list[float] | None:
    """Those of the first of the datasets `places` that exists, if it has `count` of them."""
    for place in places:
        if (found := tree.values(place)) is None:
            continue
        values, unit = found
        if len(values) != count:
            tree.warn(f"{place} has {len(values)} angles for {count} frames, and is not used. Give --angles.")
            return None
        if not unit and are_radians(values):
            said = f"{place} has no unit and spans {np.ptp(values):.3g}, so it is taken as radians."
            tree.findings.append(note("projections", said))
            unit = "rad"
        return (np.degrees(values) if unit.lower().startswith("rad") else values).tolist()
    return None
