"""What a calibration found."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from projcal.geometry import Detector, Geometry, Vectors

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A value, its standard deviation (None where nothing was measured) and where it came from."""

    value: float
    std: float | None = None
    status: Literal["measured", "given", "assumed"]


@dataclass(frozen=True, kw_only=True, eq=False)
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
    doubtful : bool
        Whether the result should not be used as it is. The first warnings say why.
    per_view : dict or None
        Each view's corrections, if they were fitted.
    provenance : dict
        What was read, and with which settings.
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
    warnings: tuple[str, ...] = ()
    doubtful: bool = False
    method: str = "refined"
    per_view: dict[str, Any] | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    tracks: pd.DataFrame | None = None
    evidence: Any = None

    @property
    def geometry(self) -> Geometry:
        """The rigid scanner that `parameters` describe."""
        names = ("sdd", "sod", "shift_h", "shift_v", "slant", "tilt", "rotation")
        return Geometry(detector=self.detector, **{name: self.parameters[name].value for name in names})

    @property
    def view_vectors(self) -> Vectors:
        """Source and detector in the object's frame, each (views, 3)."""
        return Vectors.from_matrices(self.projection_matrices, self.detector)

    def to_dict(self) -> dict[str, Any]:
        """The content of `geometry.json`."""
        return {
            "format": "projcal-geometry",
            "version": 1,
            "unit": self.unit,
            "detector": asdict(self.detector) | {"pixel_size": list(self.detector.pixel_size)},
            "parameters": {name: asdict(parameter) for name, parameter in self.parameters.items()},
            "vectors": Vectors.from_matrices(self.projection_matrices[0], self.detector).to_dict(),
            "angles_deg": self.angles_deg.tolist(),
            "projection_matrices": self.projection_matrices.tolist(),
            "markers": [{"id": name, "position": place.tolist()} for name, place in self.markers.items()],
            "rms_px": self.rms_px,
            "warnings": list(self.warnings),
            "doubtful": self.doubtful,
            "method": self.method,
            "per_view": self.per_view,
            "provenance": self.provenance,
        }


def load(path: str | PathLike[str]) -> Calibration:
    """Read a `geometry.json`."""
    stored = json.loads(Path(path).read_text(encoding="utf-8"))
    detector = stored["detector"] | {"pixel_size": tuple(stored["detector"]["pixel_size"])}
    return Calibration(
        unit=stored["unit"],
        detector=Detector(**detector),
        parameters={name: Parameter(**entry) for name, entry in stored["parameters"].items()},
        angles_deg=np.array(stored["angles_deg"], float),
        projection_matrices=np.array(stored["projection_matrices"], float),
        markers={marker["id"]: np.array(marker["position"], float) for marker in stored["markers"]},
        rms_px=stored["rms_px"],
        warnings=tuple(stored["warnings"]),
        **{key: stored[key] for key in ("doubtful", "method", "per_view", "provenance") if key in stored},
    )
