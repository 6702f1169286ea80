"""The scan that an export describes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.geometry import Detector, Vectors, turn_matrices
from projcal.geometry.projection import rotation_about


@dataclass(frozen=True, kw_only=True, eq=False)
class Acquisition:
    """A detector, and the views taken with it.

    Attributes
    ----------
    angles_deg : (views,) array
    rigid : (3, 4) array
        The matrix at angle 0, without any per-view correction.
    moving : (views, 3, 4) array or None
        Each view's own matrix, where these are more than `rigid` turned by `angles_deg`.
    """

    detector: Detector
    angles_deg: np.ndarray
    rigid: np.ndarray
    moving: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.angles_deg)

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns) of a view."""
        return self.detector.rows, self.detector.columns

    @property
    def matrices(self) -> np.ndarray:
        """One (3, 4) matrix for each view."""
        return turn_matrices(self.rigid, self.angles_deg) if self.moving is None else self.moving

    @property
    def vectors(self) -> Vectors:
        """Source and detector in the object's frame, each (views, 3)."""
        return Vectors.from_matrices(self.matrices, self.detector)

    @property
    def rigid_vectors(self) -> Vectors:
        """Source and detector at angle 0, each (3,)."""
        return Vectors.from_matrices(self.rigid, self.detector)

    def select(self, views: np.ndarray | slice) -> Acquisition:
        """Only these views, in this order."""
        moving = None if self.moving is None else self.moving[views]
        return replace(self, angles_deg=self.angles_deg[views], moving=moving)

    def with_pixels(self, detector: Detector, old_to_new: np.ndarray) -> Acquisition:
        """The same rays on another grid of pixels. `old_to_new` (3, 3) acts on (x, y, 1)."""
        moving = None if self.moving is None else old_to_new @ self.moving
        return replace(self, detector=detector, rigid=old_to_new @ self.rigid, moving=moving)

    def with_readout(
        self, corner: tuple[int, int], size: tuple[int, int], binning: tuple[float, float] = (1, 1)
    ) -> Acquisition:
        """`size` new pixels of `binning` old ones each, from the old pixel `corner` on. All are (x, y)."""
        # Edges, not centres, stay put: the outer edge of the corner pixel is the new -0.5.
        mapping = np.diag([1 / binning[0], 1 / binning[1], 1])
        mapping[:2, 2] = (0.5 - np.array(corner)) / binning - 0.5
        width, height = self.detector.pixel_size
        pixel_size = width * binning[0], height * binning[1]
        return self.with_pixels(
            replace(self.detector, columns=size[0], rows=size[1], pixel_size=pixel_size), mapping
        )


def directions(vectors: Vectors) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors along the column step and along the row step."""
    across, down = vectors.column_step, vectors.row_step
    return (
        across / np.linalg.norm(across, axis=-1, keepdims=True),
        down / np.linalg.norm(down, axis=-1, keepdims=True),
    )


def turned(vectors: Vectors, angles_deg: np.ndarray) -> Vectors:
    """Each view's vectors turned about z by its own angle."""
    turns = rotation_about("z", angles_deg)
    return Vectors(**{name: (turns @ vector[..., None])[..., 0] for name, vector in vars(vectors).items()})
