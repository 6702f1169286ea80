"""Follow voxels through a target's ray model, from its volume array to its projection array."""

import itertools

import numpy as np
from scipy.ndimage import map_coordinates

import projcal
from projcal.geometry import project


def hits(source, first_pixel, steps, points):
    """Where rays through `points` (n, 3) meet a detector, (n, 2), counted in its two `steps`."""
    systems = [np.stack([*steps, source - point], 1) for point in np.asarray(points, float)]
    return np.linalg.solve(np.array(systems), (source - first_pixel)[:, None])[:, :2, 0]


def misplacement_px(case, export, volume_shape, model, *, view_axis=0):
    """The largest distance between the true pixel of a voxel and the one that the target would use.

    `model(view, voxels)` takes indices (n, 3) into the target's volume array, of `volume_shape`, and
    gives positions (n, 2) along the other two axes of its projection array. `as_zyx` and `arrange` are
    fed with arrays that hold their own indices, so they are tested along with the geometry.
    """
    grid = export.grid
    numbered = export.as_zyx(np.arange(np.prod(volume_shape)).reshape(volume_shape))
    assert numbered.shape == grid.shape
    zyx = np.array(list(itertools.product(*(np.linspace(0, n - 1, 7).astype(int) for n in grid.shape))))
    points = (zyx - (np.array(grid.shape) - 1) / 2)[:, ::-1] * grid.voxel_size + [0, 0, grid.center_z]
    inside = np.hypot(*points.T[:2]) <= grid.radius - grid.voxel_size
    points, voxels = (
        points[inside],
        np.stack(np.unravel_index(numbered[tuple(zyx[inside].T)], volume_shape), 1),
    )

    indices = np.indices((len(case.matrices), *case.shape))
    views, rows, columns = (np.moveaxis(np.array(export.arrange(each)), view_axis, 0) for each in indices)
    worst = 0
    for view in range(len(views)):
        truth = project(case.matrices[int(views[view, 0, 0])], points)
        seen = ((truth > 0.01) & (truth < np.array(case.shape[::-1]) - 1.01)).all(1)
        assert seen.sum() >= 20
        positions = np.asarray(model(view, voxels), float)[seen].T
        stored = [
            map_coordinates(ramp[view], positions, float, 1, mode="nearest") for ramp in (columns, rows)
        ]
        worst = max(worst, np.linalg.norm(np.transpose(stored) - truth[seen], axis=1).max())
    return worst


def exported(case, target):
    return projcal.export(case.calibration, to=target, **case.options)


def vector_model(rows, columns, vectors, voxel_position):
    """ASTRA's documented cone_vec: source, detector centre, then the steps to the next column and row."""

    def model(view, voxels):
        source, center, u, v = np.reshape(vectors[view], (4, 3))
        first = center - (columns - 1) / 2 * u - (rows - 1) / 2 * v
        return hits(source, first, (v, u), voxel_position(voxels))

    return model


def centred(shape_zyx, size_zyx, center_zyx):
    """Positions (x, y, z) of indices into a (z, y, x) array whose middle is at `center_zyx`."""
    return lambda voxels: ((voxels - (np.array(shape_zyx) - 1) / 2) * size_zyx + center_zyx)[:, ::-1]
