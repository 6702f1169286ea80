"""What changed between two calibrations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from os import PathLike

from projcal.errors import InputError
from projcal.geometry.parameters import PARAMETERS
from projcal.result.calibration import Calibration
from projcal.result.contents import Parameter
from projcal.result.loading import load
from projcal.result.wording import unit_of, with_std

SIGNIFICANT = 3.0  # deviations; one of eight unchanged parameters passes it in 2 of 100 comparisons


@dataclass(frozen=True, kw_only=True)
class Change:
    """One parameter in two calibrations. It is not `comparable` if it was set differently on purpose."""

    before: Parameter
    after: Parameter
    unit: str
    comparable: bool = True

    @property
    def difference(self) -> float:
        return self.after.value - self.before.value

    @property
    def deviations(self) -> float | None:
        """The difference over its standard deviation. None if a side is assumed or neither is measured."""
        if not self.comparable:
            return None
        std = math.hypot(self.before.std or 0, self.after.std or 0)
        return (
            self.difference / std
            if std and "assumed" not in (self.before.status, self.after.status)
            else None
        )

    @property
    def significant(self) -> bool:
        return abs(self.deviations or 0) > SIGNIFICANT


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """The `changes` by parameter, and `notes` on what makes the two hard to compare."""

    changes: dict[str, Change]
    notes: tuple[str, ...] = ()

    @property
    def changed(self) -> list[str]:
        """The parameters that moved by more than three deviations."""
        return [name for name, change in self.changes.items() if change.significant]

    def summary(self) -> str:
        """A table, and the verdict."""
        rows = [["", "before", "after", "change", "deviations"]]
        for name, change in self.changes.items():
            sides = [
                with_std(side) + ("" if side.std else f" ({side.status})")
                for side in (change.before, change.after)
            ]
            score = (
                "-" if change.deviations is None else f"{change.deviations:+z.1f}{' *' * change.significant}"
            )
            rows.append([name, *sides, f"{change.difference:+z.3g} {change.unit}", score])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        verdict = f"Changed by more than {SIGNIFICANT:g} deviations: {', '.join(self.changed) or 'nothing'}."
        return "\n".join([*lines, verdict, *(f"Warning: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return self.summary()


def compare(
    before: Calibration | str | PathLike[str], after: Calibration | str | PathLike[str]
) -> Comparison:
    """Compare two calibrations, given as results, `geometry.json` files or their folders.

    Parameters
    ----------
    before, after : Calibration or path

    Returns
    -------
    Comparison
        The `changes` by parameter, and the names of those that `changed`. Print it for a table.

    Raises
    ------
    InputError
        If a file cannot be read, or one is in mm and the other in pixels.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.compare("testdata/scan/truth.json", result).changed
    []
    """
    first, second = (side if isinstance(side, Calibration) else load(side) for side in (before, after))
    if first.unit != second.unit:
        raise InputError("One calibration is in mm and the other in pixels. Give --pixel-size to both.")
    notes = [
        f"The {name} calibration is doubtful."
        for name, side in (("first", first), ("second", second))
        if side.doubtful
    ]
    if first.detector != second.detector:
        notes.append(
            "The detectors differ in size, pixel size, shear or mirroring, so shifts are not comparable."
        )
    if abs(first.parameters["rotation"].value - second.parameters["rotation"].value) > 90:
        notes.append(
            "The rotations lie on either side of ±90°, which flips the signs of slant, tilt and step."
        )
    views = len(first.angles_deg), len(second.angles_deg)
    if views[0] != views[1]:
        notes.append(f"The scans have {views[0]} and {views[1]} views, so their angle steps get no score.")
    changes = {
        name: Change(
            before=first.parameters[name],
            after=second.parameters[name],
            unit=unit_of(name, first),
            comparable=name != "angle_step" or views[0] == views[1],
        )
        for name in PARAMETERS
    }
    return Comparison(changes=changes, notes=tuple(notes))
