"""What a calibration found."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from projcal.errors import InputError
from projcal.files.atomic import write_files
from projcal.findings import Finding, any_doubt, matching_verdict, ranked, warnings_of
from projcal.geometry import Detector, Geometry, Vectors
from projcal.geometry.parameters import RIGID_PARAMETERS

if TYPE_CHECKING:
    import pandas as pd

DOUBT = "Doubtful: "  # begins each warning that makes a result doubtful


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A value, its standard deviation (None where nothing was measured) and where it came from."""

    value: float
    std: float | None = None
    status: Literal["measured", "given", "assumed"]


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """What the remaining uncertainty does to points in the field of view (root mean squares).

    Attributes
    ----------
    blur_voxels : float
        How far the rays through a point miss each other, motion that was not corrected included.
    displacement_voxels : float
        How far a point is out of place. The error of a given or assumed sod is not in it.
    """

    blur_voxels: float
    displacement_voxels: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration:
    """A scanner's geometry, with its uncertainty.

    Attributes
    ----------
    unit : str
        "mm", or "pixel" when no pixel size was known.
    parameters : dict
        sdd, sod, shift_h, shift_v, slant, tilt, rotation and angle_step.
    angles_deg : (views,) array
    projection_matrices : (views, 3, 4) array
    markers : dict
        The position (3,) of each marker, by id.
    findings : tuple of Finding
        All that the stages noticed, the gravest first.
    warnings : tuple of str
        The messages of the doubts and warnings among the findings.
    doubtful : bool
        Whether there is a doubt, so that the result should not be used as it is.
    voxel_size : Parameter or None
        The width of a pixel at the axis.
    uncertainty : Uncertainty or None
    sightings : dict or None
        How many were "used", of a "total".
    per_view : dict or None
        Each view's corrections, if they were fitted.
    provenance : dict
        What was read, and with which settings.
    extra : dict
        Keys of a loaded file that this release does not know. They are written back.
    tracks : DataFrame or None
        The content of `tracks.csv`. Not part of `geometry.json`.
    evidence : projcal.tracking.Evidence or None
        The scan and what was seen in it, for pictures. Not part of `geometry.json`.
    """

    unit: str
    detector: Detector
    parameters: dict[str, Parameter]
    angles_deg: np.ndarray
    projection_matrices: np.ndarray
    markers: dict[int | str, np.ndarray] = field(default_factory=dict)
    rms_px: float = 0.0
    findings: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()
    doubtful: bool = False
    method: str = "refined"
    voxel_size: Parameter | None = None
    uncertainty: Uncertainty | None = None
    sightings: dict[str, int] | None = None
    per_view: dict[str, Any] | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)
    tracks: pd.DataFrame | None = None
    evidence: Any = None
    # `replace` passes the old warnings along with new findings. This tells them from ones that a caller set.
    _derived: tuple[tuple[str, ...], bool] = ((), False)

    def __post_init__(self) -> None:
        findings = ranked(self.findings)
        if (tuple(self.warnings), self.doubtful) != self._derived:
            findings = matching_verdict(findings, self.warnings, self.doubtful)
        warnings, doubtful = warnings_of(findings), any_doubt(findings)
        vars(self).update(
            findings=findings, warnings=warnings, doubtful=doubtful, _derived=(warnings, doubtful)
        )

    @property
    def geometry(self) -> Geometry:
        """The rigid scanner that `parameters` describe."""
        return Geometry(
            detector=self.detector, **{name: self.parameters[name].value for name in RIGID_PARAMETERS}
        )

    @property
    def view_vectors(self) -> Vectors:
        """Source and detector in the object's frame, each (views, 3)."""
        return Vectors.from_matrices(self.projection_matrices, self.detector)

    def to_dict(self) -> dict[str, Any]:
        """The content of `geometry.json`."""
        from projcal.result.storage import to_stored

        return to_stored(self)

    def files(self, folder: str | PathLike[str]) -> dict[Path, str]:
        """What `save` writes, by path."""
        from projcal.files.tracks import tracks_to_csv
        from projcal.result.storage import to_json

        if not isinstance(folder, str | PathLike):
            raise InputError(f"The output folder must be a path, not {folder!r}.")
        files = {Path(folder, "geometry.json"): to_json(self.to_dict())}
        if self.tracks is not None:
            files[Path(folder, "tracks.csv")] = tracks_to_csv(self.tracks)
        return files

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `geometry.json` and, if there are tracks, `tracks.csv`: both or neither."""
        write_files(self.files(folder))

    def summary(self) -> str:
        """The result in a dozen lines, doubts first."""
        from projcal.result.summary import summarize

        return summarize(self)

    def _repr_html_(self) -> str:
        from projcal.qa.report.cells import result_html

        return result_html(self)

    def __repr__(self) -> str:
        return self.summary()
