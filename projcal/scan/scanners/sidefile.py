"""What a scanner's own file states, in one form for all makes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from projcal.scan.formats.registry import split_ending


@dataclass(frozen=True, kw_only=True)
class Nominal:
    """The geometry as the scanner states it. Each value is None where it is unknown.

    Attributes
    ----------
    scanner, file : str
        The make, and the name of the file that was read.
    pixel_size : (float, float)
        Width and height of a stored pixel in mm, binning included.
    sod, sdd : float
        From the source to the axis and to the detector, in mm.
    angle_step : float
        Degrees from one view to the next, without sign.
    views : int
        The stated number of projections; it can be off.
    camera_ratio : float
        Width over height of the camera's own pixels, where it is not 1 and the frames may not be corrected.
    mirrored : bool
        Whether the stored frames are mirror images of the view from the source.
    """

    scanner: str | None = None
    file: str | None = None
    pixel_size: tuple[float, float] | None = None
    sod: float | None = None
    sdd: float | None = None
    angle_step: float | None = None
    views: int | None = None
    camera_ratio: float | None = None
    mirrored: bool | None = None


@dataclass(kw_only=True)
class SideFile:
    path: Path
    nominal: Nominal
    stem: str  # a regular expression for the name of a projection, without its ending
    subfolder: str = ""
    shape: tuple[float | None, float | None] = (None, None)  # rows, columns
    voxel_mm: float | None = None
    pixel_doubtful: bool = False  # it follows from a voxel size that the user may have chosen
    corrected: bool = False  # the scanner has applied its flats and darks
    secondary: bool = False  # a copy or a summary; another file is better if there is one
    detector_mm: tuple[float, float] | None = None  # width, height
    angles_deg: dict[str, float] = field(default_factory=dict)  # by lower-case file stem
    references: dict[str, list[str]] = field(default_factory=dict)  # the paths of its flats and darks
    angles_file: str | None = None
    white_level: float | None = None  # the stored value of the open beam
    shifts_px: dict[str, tuple[float, float]] = field(
        default_factory=dict
    )  # x and y, by lower-case file stem
    shifts_file: Path | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def paths(self) -> set[str]:
        """Its own, and those of the tables that were read with it."""
        tables = (self.angles_file and self.path.with_name(self.angles_file), self.shifts_file)
        return {str(path) for path in (self.path, *tables) if path}

    def covers(self, folder: Path) -> bool:
        """Whether this is the subfolder that the file names."""
        named = bool(self.subfolder) and folder.name.lower() == self.subfolder.lower()
        return named and folder.parent == self.path.parent

    def claims(self, folder: Path, name: str) -> bool:
        """Whether the image `name` in `folder` is named as this file says."""
        stem = split_ending(name)[0]
        placed = not self.subfolder or self.covers(folder)
        return placed and bool(re.fullmatch(self.stem, stem, re.IGNORECASE))


def pair(x: float | None, y: float | None = None) -> tuple[float, float] | None:
    """A pixel size; square unless both sides are stated."""
    return (x, y or x) if x else None


def whole(value: float | None) -> int | None:
    return round(value) if value else None
