"""What a calibration found, and the ways to store and show it."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from projcal.errors import InputError
from projcal.files.output import Output
from projcal.result.cells import result_html
from projcal.result.contents import Contents
from projcal.result.distortion_file import MAP_NAME, to_tiff
from projcal.result.storage import to_json, to_stored
from projcal.result.summary import summarize


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Contents):
    """A scanner's geometry, with its uncertainty. It can be pickled and copied.

    Attributes
    ----------
    unit : str
        "mm", or "pixel" when no pixel size was known.
    detector : Detector
    parameters : dict of Parameter
        sdd, sod, shift_h, shift_v, slant, tilt, rotation and angle_step.
    angles_deg : (views,) array
        By how much the object has turned about +z in each view.
    projection_matrices : (views, 3, 4) array
        From (x, y, z, 1) in the object's frame to (column, row, 1).
    rms_px : float
        The root mean square distance of the used sightings from their fitted places.
    markers : dict
        The position (3,) of each marker, by id.
    findings : tuple of Finding
        All that the stages noticed, the gravest first.
    voxel_size : Parameter or None
        The width of a pixel at the axis.
    uncertainty : Uncertainty or None
    sightings : dict or None
        How many were "used", of a "total".
    per_view : dict or None
        Each view's corrections, if they were fitted.
    travel : Parameter or None
        On a helical scan, how far the object rises while the stage makes one turn. The matrices include it.
    distortion : projcal.geometry.Distortion or None
        If it was fitted. The matrices then refer to ideal positions, not to the stored pixels.
    provenance : dict
        What was read, and with which settings.
    extra : dict
        Keys of a loaded file that this release does not know. They are written back.
    tracks : DataFrame or None
        The content of `tracks.csv`. Not part of `geometry.json`.
    evidence : projcal.tracking.Evidence or None
        The scan and what was seen in it, for pictures. Not part of `geometry.json`.
    """

    def to_dict(self) -> dict[str, Any]:
        """The content of `geometry.json`."""
        return to_stored(self)

    def files(self, folder: str | PathLike[str]) -> dict[Path, str | bytes]:
        """What `save` writes, by path."""
        if not isinstance(folder, str | PathLike):
            raise InputError(f"The output folder must be a path, not {folder!r}.")
        files: dict[Path, str | bytes] = {Path(folder, "geometry.json"): to_json(self.to_dict())}
        if self.tracks is not None:
            from projcal.files.tracks import tracks_files  # `load` needs no pandas

            files |= tracks_files(self.tracks, folder)
        if self.distortion is not None:
            files[Path(folder, MAP_NAME)] = to_tiff(self.distortion)
        return files

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `geometry.json`, and the tracks and `distortion.tif` where there are any.

        An earlier result in `folder` is moved to `projcal-earlier/` there, or with `overwrite` deleted.
        """
        files = {path.name: content for path, content in self.files(folder).items()}
        read = self.evidence.scan.paths if self.evidence else ()
        Output.of(folder, read, overwrite).write(files)

    def summary(self) -> str:
        """The result in a dozen lines, doubts first."""
        return summarize(self)

    def _repr_html_(self) -> str:
        return result_html(self)

    def __repr__(self) -> str:
        return self.summary()
