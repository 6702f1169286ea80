"""Source and detector as vectors, and the way to and from projection matrices."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from projcal.geometry.detector import Detector


@dataclass(frozen=True, kw_only=True, eq=False)
class Vectors:
    """Source and detector in the object's frame. Each field is (3,), or (views, 3)."""

    source: np.ndarray
    detector_center: np.ndarray
    column_step: np.ndarray
    row_step: np.ndarray

    @classmethod
    def from_matrices(cls, matrices: ArrayLike, detector: Detector) -> Vectors:
        """The vectors behind `matrices` (..., 3, 4) of any scale and sign (Graetz, section 2.3.2).

        The pixel size sets the detector's distance, and the origin lies in front of the source.
        """
        matrices = np.asarray(matrices, float)
        rays = np.linalg.inv(matrices[..., :3])
        source = -(rays @ matrices[..., 3:])[..., 0]
        lengths = np.linalg.norm(rays[..., :2], axis=-2)
        scale = np.sqrt(np.prod(detector.pixel_size) / lengths.prod(axis=-1)) * np.sign(matrices[..., 2, 3])
        rays = rays * scale[..., None, None]
        return cls(
            source=source,
            detector_center=source + rays @ np.array([*detector.center, 1]),
            column_step=rays[..., 0],
            row_step=rays[..., 1],
        )

    def matrices(self, detector: Detector) -> np.ndarray:
        """Projection matrices (..., 3, 4) whose third coordinate is 0 at the source, 1 on the detector."""
        x, y = detector.center
        first_pixel = self.detector_center - x * self.column_step - y * self.row_step
        inverse = np.linalg.inv(np.stack([self.column_step, self.row_step, first_pixel - self.source], -1))
        return np.concatenate([inverse, -inverse @ self.source[..., None]], axis=-1)

    def to_dict(self) -> dict[str, list]:
        """The fields as plain lists."""
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}
