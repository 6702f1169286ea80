"""The scan that an export describes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.exporters.helix import Helix, lifted
from projcal.exporters.pixel_shifts import PixelShifts
from projcal.geometry import Detector, Vectors, project
from projcal.geometry.projection import rotation_about, turn_matrices
from projcal.result import Calibration

# An axis leans if the beam and the detector's normal both rise by more. Less is a misalignment.
LEANING_DEG = 10.0
# A difference below this is rounding, not geometry.
EXACT_PX = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Acquisition:
    """A detector, and the views taken with it.

    Attributes
    ----------
    angles_deg : (views,) array
    rigid : (3, 4) array
        The matrix at angle 0, without any travel or per-view correction.
    moving : (views, 3, 4) array or None
        Each view's own matrix, where these are more than `rigid` turned by `angles_deg` and travelling.
    helix : Helix or None
        The travel along the axis. `moving` includes it.
    shifts : PixelShifts or None
        The detector's distortion. The matrices then lead to ideal positions.
    """

    detector: Detector
    angles_deg: np.ndarray
    rigid: np.ndarray
    moving: np.ndarray | None = None
    helix: Helix | None = None
    shifts: PixelShifts | None = None

    @classmethod
    def of(cls, calibration: Calibration) -> Acquisition:
        """The scan that `calibration` describes, on its ideal detector. The matrices tell if it moves."""
        matrices, angles = calibration.projection_matrices, calibration.angles_deg
        scan = cls(
            detector=calibration.detector,
            angles_deg=angles,
            rigid=turn_matrices(matrices[0], -angles[0])[0],
            helix=Helix.of(calibration),
        )
        # The corners of a cube that fills the picture
        side = calibration.geometry.voxel_size * min(scan.shape)
        corners = side * (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5)
        if np.abs(project(matrices, corners) - project(scan.matrices, corners)).max() < EXACT_PX:
            return scan
        return replace(scan, rigid=calibration.geometry.matrices(0)[0], moving=matrices)

    @classmethod
    def as_stored(cls, calibration: Calibration) -> Acquisition:
        """The same with its distortion."""
        distortion = calibration.distortion
        shifts = PixelShifts(distortion.to_map()) if distortion and distortion.moves_pixels else None
        return replace(cls.of(calibration), shifts=shifts)

    def __len__(self) -> int:
        return len(self.angles_deg)

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns) of a view."""
        return self.detector.rows, self.detector.columns

    @property
    def matrices(self) -> np.ndarray:
        """One (3, 4) matrix for each view."""
        if self.moving is not None:
            return self.moving
        return lifted(turn_matrices(self.rigid, self.angles_deg), self.heights)

    @property
    def heights(self) -> np.ndarray:
        """(views,): how far the object has travelled along the axis."""
        return self.helix.heights(self.angles_deg) if self.helix else np.zeros(len(self))

    @property
    def is_circular(self) -> bool:
        """Whether every view is `rigid`, turned by its angle."""
        return self.moving is None and self.helix is None

    @property
    def lean_deg(self) -> float:
        """By how much the beam rises, if the axis leans as in laminography. Else 0."""
        vectors = self.rigid_vectors
        ways = vectors.detector_center - vectors.source, np.cross(vectors.column_step, vectors.row_step)
        beam, normal = (float(np.degrees(np.arctan2(z, np.hypot(x, y)))) for x, y, z in ways)
        return beam if min(abs(beam), abs(normal)) > LEANING_DEG else 0.0

    @property
    def suits_fdk(self) -> bool:
        """Whether the source circles in one plane near the sample's."""
        return self.helix is None and not self.lean_deg

    def picture_box(self, *, inner: bool) -> np.ndarray:
        """[[left, top], [right, bottom]]: the ideal box that the picture fills, or else that holds it."""
        if self.shifts:
            return self.shifts.box(inner=inner)
        return np.array([[0, 0], self.shape[::-1]]) - 0.5

    def without_distortion(self) -> Acquisition:
        """The ideal detector that the matrices refer to, with as many pixels."""
        return replace(self, shifts=None)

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
        """The same rays on another grid of ideal pixels. `old_to_new` (3, 3) acts on (x, y, 1)."""
        moving = None if self.moving is None else old_to_new @ self.moving
        return replace(self, detector=detector, rigid=old_to_new @ self.rigid, moving=moving, shifts=None)

    def with_readout(
        self, corner: tuple[int, int], size: tuple[int, int], binning: tuple[float, float] = (1, 1)
    ) -> Acquisition:
        """`size` new pixels of `binning` old ones each, from the old pixel `corner` on. All are (x, y)."""
        # Edges, not centres, stay put: the outer edge of the corner pixel is the new -0.5.
        mapping = np.diag([1 / binning[0], 1 / binning[1], 1])
        mapping[:2, 2] = (0.5 - np.array(corner)) / binning - 0.5
        width, height = self.detector.pixel_size
        pixel_size = width * binning[0], height * binning[1]
        detector = replace(self.detector, columns=size[0], rows=size[1], pixel_size=pixel_size)
        shifts = self.shifts and self.shifts.with_readout(corner, size, binning)
        return replace(self.with_pixels(detector, mapping), shifts=shifts)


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
