"""Exact projections of balls, as a scanner would store them."""

import numpy as np
import tifffile

# x, y, z, radius (mm) and attenuation (1/mm). No mirror or turn maps them onto themselves.
SAMPLE = [(4, 1, 2, 2.0, 0.2), (-1, -4, -2.5, 1.6, 0.2), (-3, 3, 0.5, 1.3, 0.2)]


def line_integrals(matrices, shape, balls=SAMPLE):
    rows, columns = np.indices(shape)
    stack = np.zeros((len(matrices), *shape), np.float32)
    for image, matrix in zip(stack, matrices, strict=True):
        inverse = np.linalg.inv(matrix[:, :3])
        source, rays = -inverse @ matrix[:, 3], np.stack([columns, rows, np.ones(shape)], -1) @ inverse.T
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        for *center, radius, attenuation in balls:
            offset = center - source
            image += (
                2 * attenuation * np.sqrt(np.maximum(radius**2 - offset @ offset + (rays @ offset) ** 2, 0))
            )
    return stack


def write_scan(folder, stack, *, leave_out=(), noise=0.0):
    folder.mkdir(parents=True)
    rng = np.random.default_rng(0)
    for view, image in enumerate(stack):
        if view not in leave_out:
            counts = 50_000 * (np.exp(-image) + rng.normal(0, noise, image.shape))
            tifffile.imwrite(folder / f"proj_{view:04d}.tif", np.rint(counts).astype(np.uint16))
    tifffile.imwrite(folder / "flat_0000.tif", np.full(stack.shape[1:], 50_000, np.uint16))
    return folder


def scan_of(folder, geometry, angles_deg, balls=SAMPLE, **options):
    shape = geometry.detector.rows, geometry.detector.columns
    return write_scan(folder, line_integrals(geometry.matrices(angles_deg), shape, balls), **options)


def assert_shows_sample(volume, grid):
    """Each ball is where it belongs, to a fifth of a voxel, with its attenuation."""
    assert volume.shape == grid.shape
    zyx = (np.moveaxis(np.indices(grid.shape), 0, -1) - (np.array(grid.shape) - 1) / 2) * grid.voxel_size
    points = zyx[..., ::-1] + [0, 0, grid.center_z]
    for *center, radius, attenuation in SAMPLE:
        distance = np.linalg.norm(points - center, axis=-1)
        assert abs(volume[distance < radius / 2].mean() / attenuation - 1) < 0.1
        near = distance < radius + 0.8
        found = np.average(points[near], axis=0, weights=volume[near])
        assert np.linalg.norm(found - center) < 0.2 * grid.voxel_size
