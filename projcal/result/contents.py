"""What a calibration holds. The modules that store and show it build on this."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from projcal.findings import Finding, any_doubt, matching_verdict, ranked, warnings_of
from projcal.geometry import Detector, Distortion, Geometry, Vectors
from projcal.geometry.parameters import RIGID_PARAMETERS

if TYPE_CHECKING:
    import pandas as pd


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
class Contents:
    """The fields of a `Calibration`, which describes them."""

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
    travel: Parameter | None = None
    distortion: Distortion | None = None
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
