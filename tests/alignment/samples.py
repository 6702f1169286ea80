"""Scans of samples without markers, rendered without projcal's simulator, and how far a result is off."""

import pickle
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

import projcal
from projcal.geometry import project
from tests.exporters.cases import scanner

RADIUS = 12.8  # mm: half the width of the field of view
KNOWN = {"pixel_size": 0.5, "sod": 80.0, "sdd": 200.0}
USUAL = {
    "columns": 128,
    "rows": 104,
    "sdd": 200.0,
    "sod": 80.0,
    "shift_h": 4.3,
    "shift_v": -3.1,
    "slant": 1.5,
}


def grains(rng, count, radius, height, attenuation):
    """Ellipsoids as (centre, semi-axes, attenuation), in units of RADIUS."""
    area, turn, z = rng.uniform([0, 0, -height], [1, 2 * np.pi, height], (count, 3)).T
    centres = np.c_[radius * np.sqrt(area) * np.cos(turn), radius * np.sqrt(area) * np.sin(turn), z]
    return [(centre, rng.uniform(0.03, 0.08, 3), attenuation) for centre in centres]


def lumps(rng):
    return [(rng.uniform(-0.25, 0.25, 3), rng.uniform(0.2, 0.35, 3), 0.7) for _ in range(4)] + grains(
        rng, 12, 0.55, 0.4, 2
    )


def core(rng, radius=0.7):
    return [((0.03, -0.02, 0), (radius, radius, 30), 0.8 / radius), *grains(rng, 40, radius - 0.1, 0.8, 1.5)]


def wide_core(rng):
    return core(rng, 1.4)


def cylinder(rng):
    return [((0, 0, 0), (0.6, 0.6, 30), 1.2)]


def discs(rng):
    return [((0.05, 0, z), (0.6, 0.6, 0.04), 1.5) for z in np.arange(-0.6, 0.61, 0.2)]


def rod(rng):
    return [((0.3, 0.1, 0), (0.2, 0.2, 30), 1.5)]


def nothing(rng):
    return []


def line_integrals(matrix, shape, bodies):
    """Exact chords along 2 x 2 rays per pixel."""
    image, inverse = np.zeros((2 * shape[0], 2 * shape[1])), np.linalg.inv(matrix[:, :3])
    corners = np.array(np.meshgrid(*[[-1, 1]] * 3)).reshape(3, -1).T
    for centre, axes, attenuation in bodies:
        centre, axes = RADIUS * np.array(centre), RADIUS * np.array(axes)
        box = 2 * project(matrix, centre + corners * np.minimum(axes, 3 * RADIUS))
        (left, top), (right, bottom) = np.clip([box.min(0) - 2, box.max(0) + 3], 0, image.shape[::-1]).astype(
            int
        )
        x, y = np.arange(left, right) / 2 - 0.25, np.arange(top, bottom)[:, None] / 2 - 0.25
        rays = [row[0] * x + row[1] * y + row[2] for row in inverse]
        start, scaled = (
            (-inverse @ matrix[:, 3] - centre) / axes,
            [ray / axis for ray, axis in zip(rays, axes, strict=True)],
        )
        square, along = (
            sum(ray**2 for ray in scaled),
            sum(ray * at for ray, at in zip(scaled, start, strict=True)),
        )
        reach = np.maximum(along**2 - square * (start @ start - 1), 0) * sum(ray**2 for ray in rays)
        image[top:bottom, left:right] += attenuation / RADIUS * 2 * np.sqrt(reach) / square
    return image.reshape(shape[0], 2, shape[1], 2).mean(axis=(1, 3))


@lru_cache(maxsize=8)
def rendered(pickled):
    """Many tests show the same bodies. Pickled, the arrays can be the cache's key."""
    matrices, shape, bodies = pickle.loads(pickled)
    return np.array([line_integrals(matrix, shape, bodies) for matrix in matrices])


@dataclass
class Sample:
    build: object = lumps
    changes: dict = field(default_factory=dict)
    angles: np.ndarray = field(default_factory=lambda: 4.0 * np.arange(90))
    photons: float = 20_000
    flats: bool = True
    hardening: float = 0.0
    mount: bool = False  # a bracket that stands still in the picture, and is not in the flats
    seed: int = 0
    shifts: np.ndarray | None = None  # (views, 2): by how much the picture lies to the right, and lower

    @property
    def geometry(self):
        return scanner(**USUAL | self.changes)

    @property
    def matrices(self):
        matrices = self.geometry.matrices(self.angles)
        if self.shifts is not None:
            matrices[:, :2] += self.shifts[..., None] * matrices[:, 2:]
        return matrices

    def counts(self):
        """The views, and a flat."""
        rng, detector = np.random.default_rng([12, self.seed]), self.geometry.detector
        shape, bodies = (detector.rows, detector.columns), self.build(rng)
        depths = rendered(pickle.dumps((self.matrices, shape, bodies))).copy()
        if self.mount:
            depths[:, -30:, 10:45] += 0.8
        passed = np.exp(-depths) * (1 - self.hardening) + np.exp(-4 * depths) * self.hardening
        passed = gaussian_filter(passed, (0, 0.6, 0.6)) * rng.normal(1, 0.02, (len(passed), 1, 1))
        y, x = np.indices(shape) / shape[1]
        gain = 40_000 * (1 - 0.2 * x - 0.3 * (y - 0.4) ** 2) * rng.normal(1, 0.02, shape[1])
        return np.uint16(
            gain * rng.poisson(self.photons * passed).clip(0, 1.5 * self.photons) / self.photons
        ), gain

    def scan(self):
        views, flat = self.counts()
        return projcal.open_scan(views, flats=flat if self.flats else None)

    def aligned(self, **options):
        known = KNOWN | {
            "pixel_size": self.geometry.detector.pixel_size,
            "sdd": self.geometry.sdd,
            "sod": self.geometry.sod,
        }
        return projcal.align(self.scan(), **known | options)

    def errors(self, result):
        """Blur in pixels and displacement in voxels, for points in the inner part of the field."""
        points = np.random.default_rng(0).uniform(-0.5, 0.5, (60, 3)) * RADIUS
        points[:, 2] -= self.geometry.shift_v * self.geometry.voxel_size * (abs(self.geometry.rotation) < 45)
        pixels, matrices = project(self.matrices, points), result.projection_matrices
        found = []
        for track in pixels.swapaxes(0, 1):
            planes = (matrices[:, :2] - track[:, :, None] * matrices[:, 2:]).reshape(-1, 4)
            found.append(np.linalg.lstsq(planes[:, :3], -planes[:, 3])[0])
        blur = np.sqrt(np.mean(np.sum((project(matrices, found) - pixels) ** 2, axis=-1)))
        ours, true = found - np.mean(found, axis=0), points - points.mean(axis=0)
        left, spread, right = np.linalg.svd(ours.T @ true)
        signs = [1, 1, np.linalg.det(left @ right)]  # a mirrored volume is a wrong one
        moved = spread @ signs / np.sum(ours**2) * ours @ (left * signs) @ right
        return blur, np.sqrt(np.mean(np.sum((moved - true) ** 2, axis=1))) / self.geometry.voxel_size


def assert_sound(sample, result, most_blur):
    """Sharp, not doubtful, and no worse than it says."""
    blur, displacement = sample.errors(result)
    print(f"blur {blur:.3f}, displacement {displacement:.3f}, stated {result.uncertainty}")
    assert not result.doubtful, result.warnings
    assert blur < most_blur
    assert blur < 2 * result.uncertainty.blur_voxels + 0.005
    assert displacement < 3 * result.uncertainty.displacement_voxels + 0.01
    upside_down = abs(result.geometry.rotation - sample.geometry.rotation) > 90
    for name in ("shift_h", "shift_v", "slant", "tilt", "rotation"):
        found, true = result.parameters[name], getattr(sample.geometry, name)
        if found.status == "measured" and not upside_down:
            assert abs(found.value - true) < 5 * found.std, name
