"""The files that scanners write beside their projections, one module per make."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from projcal.errors import InputError
from projcal.scan.scanners import nikon, north_star, rx, skyscan, tescan, waygate
from projcal.scan.scanners.sidefile import SideFile

_MAKES = (nikon, skyscan, waygate, tescan, rx, north_star)
# Only these can name a subfolder for their projections.
_FROM_ABOVE = (nikon, rx, north_star)


def is_side_file(name: str) -> bool:
    return any(make.NAME.fullmatch(name.lower()) for make in _MAKES)


def read_side_files(
    folder: Path, names: Iterable[str], *, from_above: bool = False
) -> tuple[list[SideFile], list[str]]:
    """The side files among `names`, and a warning for each that cannot be read."""
    found, warnings = [], []
    for name in names:
        for make in _FROM_ABOVE if from_above else _MAKES:
            try:
                stated = make.read(folder / name) if make.NAME.fullmatch(name.lower()) else None
            except InputError as error:
                cause = str(error).replace(str(folder / name), name)
                warnings.append(f"{name} is not used: {cause} Give --pixel-size and --sod instead.")
                continue
            for side in stated if isinstance(stated, list) else filter(None, [stated]):
                side.nominal = replace(side.nominal, file=side.nominal.file or name)
                found.append(side)
    return found, warnings
