"""What each field of `geometry.json` may hold."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field, NonNegativeFloat, PositiveFloat, PositiveInt, StrictInt

from projcal.findings import Finding
from projcal.geometry import Seam
from projcal.result.contents import Parameter, Uncertainty

MatrixRow = tuple[float, float, float, float]


class _Detector(BaseModel, allow_inf_nan=False):
    columns: PositiveInt
    rows: PositiveInt
    pixel_size: tuple[PositiveFloat, PositiveFloat]
    shear_deg: float = 0.0
    mirrored: bool = False


class _Distortion(BaseModel, allow_inf_nan=False):
    polynomial: tuple[list[list[float]], list[list[float]]]
    seams: tuple[Seam, ...] = ()
    kinds: tuple[str, ...] = ()
    covered: list[tuple[float, float]] = []


class _Marker(BaseModel, allow_inf_nan=False):
    id: StrictInt | str
    position: tuple[float, float, float]


class _Sightings(BaseModel):
    used: int
    total: int


class StoredGeometry(BaseModel, allow_inf_nan=False):
    version: float = Field(ge=1)
    unit: Literal["mm", "pixel"]
    detector: _Detector
    parameters: dict[str, Parameter]
    angles_deg: list[float] = Field(min_length=1)
    projection_matrices: list[tuple[MatrixRow, MatrixRow, MatrixRow]]
    rms_px: NonNegativeFloat
    markers: list[_Marker] = []
    findings: list[Finding] | None = None
    warnings: list[str] = []
    doubtful: bool = False
    method: str = "refined"
    voxel_size: Parameter | None = None
    travel: Parameter | None = None
    uncertainty: Uncertainty | None = None
    sightings: _Sightings | None = None
    distortion: _Distortion | None = None
    per_view: dict[str, Any] | None = None
    provenance: dict[str, Any] = {}
