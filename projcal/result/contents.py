"""What a calibration holds. The modules that store and show it build on this."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from projcal.findings import Finding, any_doubt, ranked, warnings_of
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", ranked(self.findings))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the doubts and warnings among the findings."""
        return warnings_of(self.findings)

    @property
    def doubtful(self) -> bool:
        """Whether there is a doubt, so that the result should not be used as it is."""
        return any_doubt(self.findings)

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
