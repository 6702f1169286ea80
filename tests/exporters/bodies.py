"""A uniform ellipsoid, scans of every kind that show it, and how far a volume is from it."""

import json
from typing import NamedTuple

import numpy as np

from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import write_scan

ATTENUATION = 0.1  # per mm


class Body(NamedTuple):
    center: tuple = (0.5, -0.4, 0.3)
    semi_axes: tuple = (4.4, 3.6, 2.2)
    judged_height: float = np.inf  # above and below the centre, for a body that leaves the picture

    def line_integrals(self, matrices, shape, to_ideal=np.asarray):
        """Exact chords, averaged over 2 x 2 rays per pixel."""
        rows, columns = np.indices((2 * shape[0], 2 * shape[1])) / 2 - 0.25
        pixels, stack = np.dstack([to_ideal(np.dstack([columns, rows])), np.ones(rows.shape)]), []
        for matrix in matrices:
            inverse = np.linalg.inv(matrix[:, :3])
            rays = pixels @ inverse.T
            rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True) / self.semi_axes
            start = (-inverse @ matrix[:, 3] - self.center) / self.semi_axes
            square = np.sum(rays**2, axis=-1)
            chords = 2 * np.sqrt(np.maximum((rays @ start) ** 2 - square * (start @ start - 1), 0)) / square
            stack.append(ATTENUATION * chords.reshape(shape[0], 2, shape[1], 2).mean(axis=(1, 3)))
        return np.array(stack, np.float32)

    def error_percent(self, volume, grid):
        """The RMS error of the voxels that lie three or more inside the surface."""
        assert volume.shape == grid.shape
        indices = np.moveaxis(np.indices(grid.shape), 0, -1)[..., ::-1]
        points = grid.bounds[:, 0] + (indices + 0.5) * grid.voxel_size
        core = np.array(self.semi_axes) - 3 * grid.voxel_size
        inside = np.linalg.norm((points - self.center) / core, axis=-1) < 1
        inside &= np.isfinite(volume) & (np.abs(points[..., 2] - self.center[2]) < self.judged_height)
        assert inside.sum() > 100
        return 100 * np.sqrt(np.mean((volume[inside] / ATTENUATION - 1) ** 2))


WIDE_BODY = Body(semi_axes=(7.5, 6.0, 2.2))  # reaches past the narrow side of a half-fan scan
TURN = 3.0 * np.arange(120)


class Kind(NamedTuple):
    """A scan: what differs from `scanner`, its angles, the views that are missing, and its motion."""

    changes: dict
    angles: np.ndarray = TURN
    body: Body = Body()
    missing: tuple = ()
    motion: float = 0.0

    @property
    def calibration(self):
        small = {"columns": 64, "rows": 32, "shift_v": -1.3}
        return calibration(scanner(**small | self.changes), self.angles, motion=self.motion)

    @property
    def stack(self):
        result = self.calibration
        return self.body.line_integrals(
            result.projection_matrices, (result.detector.rows, result.detector.columns)
        )

    def write(self, folder):
        """The folders that the recipes name. The calibration is of the sample's own scan, angles and all."""
        content = self.calibration.to_dict() | {"provenance": {"scan": str(folder / "sample")}}
        (folder / "calibration").mkdir(parents=True)
        (folder / "calibration" / "geometry.json").write_text(json.dumps(content))
        write_scan(folder / "sample", self.stack, leave_out=self.missing)
        return folder


LYING = {"columns": 32, "rows": 64, "shift_h": -1.3, "shift_v": 3.2}
HALF_FAN = {"columns": 56, "shift_h": 17.4}
USUAL_KINDS = {
    "full": Kind({}),
    "half-fan": Kind(HALF_FAN | {"rotation": 0.0}, body=WIDE_BODY),
    "half-fan turned": Kind(HALF_FAN | {"shift_h": -17.4, "rotation": 2.0}, body=WIDE_BODY),
    "short": Kind({}, 2.0 * np.arange(104)),
    "nearly full": Kind({}, TURN[:106]),
    "overshooting": Kind({}, 3.1 * np.arange(132)),
    "mirrored": Kind({"mirrored": True}, TURN[:70]),
    "clockwise": Kind({}, -TURN[:70]),
    "sideways": Kind(LYING | {"rotation": 88.8}),
    "a mix": Kind(
        {"columns": 32, "rows": 56, "shift_h": -1.3, "shift_v": 17.4, "rotation": -88.0, "mirrored": True},
        -3.0 * np.arange(140),
        WIDE_BODY,
        missing=(7, 30, 31),
    ),
    "moving": Kind(HALF_FAN, body=WIDE_BODY, motion=0.1),
}
