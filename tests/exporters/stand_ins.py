"""Stand-ins for the targets that need a GPU: what each takes, and the weights of its FDK.

They follow each target's source, and share no code with projcal. A view is the 12 numbers of ASTRA's
cone_vec: source, detector centre, column step and row step.
"""

import sys
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.signal import fftconvolve
from scipy.spatial.transform import Rotation

from tests.exporters.rays import centred

STRIDE = 7  # to save time, only every so many voxels are reconstructed; the others are NaN


def ramp_filtered(stack):
    """Along the rows, with Ramachandran and Lakshminarayanan's kernel, for pixels of size 1."""
    taps = np.arange(1 - stack.shape[2], stack.shape[2])
    kernel = np.where(taps % 2, -1 / (np.pi * np.where(taps, taps, 1)) ** 2, (taps == 0) / 4)
    return fftconvolve(stack, kernel[None, None], mode="same", axes=2)


def from_middle(stack):
    """Each pixel's row (rows, 1) and column (columns,), counted from the middle of the detector."""
    _, rows, columns = stack.shape
    return (np.arange(rows) - (rows - 1) / 2)[:, None], np.arange(columns) - (columns - 1) / 2


def backprojected(stack, views, grid, *, level="axis"):
    """A volume (z, y, x). The weight is the inverse square of the depth, and 1 at that `level`."""
    points = centred(*grid)(np.indices(grid[0]).reshape(3, -1).T[::STRIDE])
    volume, middle = np.zeros(len(points)), (np.array(stack.shape[1:])[:, None] - 1) / 2
    for image, (source, center, u, v) in zip(stack, np.reshape(views, (-1, 4, 3)), strict=True):
        to_detector = np.linalg.inv(np.column_stack([v, u, center - source]))
        *pixels, depth = to_detector @ (points - source).T
        weight = ((-to_detector[2] @ source if level == "axis" else 1) / depth) ** 2
        volume += weight * map_coordinates(image, pixels / depth + middle, order=1)
    whole = np.full(grid[0], np.nan)
    whole.flat[::STRIDE] = volume
    return whole


def astra_fdk(stack, views, grid):
    """cuda/3d/fdk.cu takes all weights from view 0, for an upright detector whose rows run upwards."""
    source, center, u, v = np.reshape(views[0], (4, 3))
    sod, width = np.hypot(*source[:2]), np.hypot(*u[:2])
    sdd, (row, column) = sod + np.hypot(*center[:2]), from_middle(stack)
    length = np.sqrt(sdd**2 + (column * width) ** 2 + (row * abs(v[2]) + center[2] - source[2]) ** 2)
    weights = sdd / length * sdd / (width * sod) * np.pi / len(stack)
    return backprojected(ramp_filtered(stack * weights), views, grid)


def use_astra_without_gpu(monkeypatch):
    """The real package, with its algorithm replaced."""
    import astra

    def run(config):
        projections, volume = config["ProjectionDataId"], config["ReconstructionDataId"]
        assert config["type"] == "FDK_CUDA" and set(config) == {
            "type",
            "ProjectionDataId",
            "ReconstructionDataId",
        }
        result, window = astra.data3d.get_shared(volume), astra.data3d.get_geometry(volume)["options"]
        low, high = (np.array([window[f"Window{end}{axis}"] for axis in "ZYX"]) for end in ("Min", "Max"))
        grid = result.shape, (high - low) / result.shape, (high + low) / 2
        views = astra.data3d.get_geometry(projections)["Vectors"]
        result[:] = astra_fdk(astra.data3d.get(projections).swapaxes(0, 1), views, grid)

    monkeypatch.setattr(astra, "use_cuda", lambda: True)
    monkeypatch.setattr(astra, "algorithm", SimpleNamespace(create=dict, run=run))


def use_odl_without_gpu(monkeypatch):
    """The real package with its own filter and scale factors, and a model of ASTRA's backprojector."""
    from odl.applications.tomo import RayTransform
    from odl.applications.tomo.backends.astra_cuda import astra_cuda_bp_scaling_factor

    def backend(transform, *_):
        geometry, space = transform.geometry, transform.domain
        angles, (width, height) = geometry.angles, geometry.det_partition.cell_sides
        center = geometry.det_point_position(angles, geometry.det_partition.mid_pt)
        axes = geometry.det_axes(angles)
        views = np.hstack([geometry.src_position(angles), center, axes[:, 0] * width, axes[:, 1] * height])
        grid = space.shape[::-1], space.cell_sides[::-1], space.partition.mid_pt[::-1]
        scale = astra_cuda_bp_scaling_factor(transform.range, space, geometry)
        scale *= space.cell_volume / (width * height)  # cuda/3d/cone_bp.cu

        def call_backward(projections, out=None, **_):
            stack = projections.asarray().swapaxes(1, 2)
            volume = space.element(scale * backprojected(stack, views, grid, level="detector").T)
            return volume if out is None else out.assign(volume)

        return SimpleNamespace(call_backward=call_backward)

    monkeypatch.setattr(RayTransform, "get_impl", backend)


def tigre_views(geo):
    """Source on +x, columns to +y, rows to +z; the detector turns about x, y, z, and then all about z."""
    count, views = len(geo.angles), []
    assert np.allclose(geo.sVoxel, geo.nVoxel * geo.dVoxel)
    assert np.allclose(geo.sDetector, geo.nDetector * geo.dDetector)
    for view in range(count):
        dso, dsd = (np.broadcast_to(value, count)[view] for value in (geo.DSO, geo.DSD))
        off_v, off_u = np.broadcast_to(geo.offDetector, (count, 2))[view]
        yaw, pitch, roll = np.broadcast_to(geo.rotDetector, (count, 3))[view]
        panel = Rotation.from_rotvec([0, 0, roll]) * Rotation.from_rotvec([0, pitch, 0])
        panel = panel * Rotation.from_rotvec([yaw, 0, 0])
        u, v = panel.apply([[0, geo.dDetector[1], 0], [0, 0, geo.dDetector[0]]])
        turn = Rotation.from_rotvec([0, 0, geo.angles[view]])
        vectors = turn.apply([[dso, 0, 0], [dso - dsd, off_u, off_v], u, v])
        vectors[:2] -= np.broadcast_to(geo.offOrigin, (count, 3))[view][::-1]  # the volume's middle is 0
        views.append(vectors.ravel())
    return np.array(views)


def tigre_fdk(stack, geo, angles, *, dowang):
    """single_pass_algorithms.py weighs as if the central ray met the middle of the detector."""
    assert dowang is False and np.array_equal(angles, geo.angles) and stack.dtype == np.float32
    sdd, sod, (height, width) = np.ravel(geo.DSD)[0], np.ravel(geo.DSO)[0], geo.dDetector
    row, column = from_middle(stack)
    weights = sdd / np.sqrt(sdd**2 + (column * width) ** 2 + (row * height) ** 2)
    filtered = ramp_filtered(stack * weights) * sdd / (sod * width) * np.pi / len(angles)
    return backprojected(filtered, tigre_views(geo), (tuple(geo.nVoxel), geo.dVoxel, 0))


class Leap:
    diameter = 0  # of the volume's cylinder; LEAP's own choice is the narrow side of the beam
    gpus = (0, 1)  # too small for the stack, which LEAP's filters then leave as it is

    def get_gpus(self):
        return np.array(self.gpus)

    def set_gpu(self, which):
        self.gpus = (which,)

    def set_gpus(self, several):
        self.gpus = tuple(several)

    def set_modularbeam(
        self, views, rows, columns, height, width, sources, centers, row_vectors, col_vectors
    ):
        for array in (sources, centers, row_vectors, col_vectors):
            assert array.dtype == np.float32 and array.flags.c_contiguous and array.shape == (views, 3)
        assert np.abs((row_vectors * col_vectors).sum(1)).max() < 1e-6
        self.detector, self.row_vectors, self.pixel = (rows, columns), row_vectors, (height, width)
        self.vectors = np.hstack([sources, centers, col_vectors * width, row_vectors * height]).astype(float)
        beam, normals = (centers - sources).astype(float), np.cross(col_vectors, row_vectors)
        self.sdd, self.sod = (np.abs(np.vecdot(way, normals)).mean() for way in (beam, sources))
        self.phis = np.unwrap(np.arctan2(beam[:, 1], beam[:, 0]))
        return True

    def set_conebeam(self, views, rows, columns, height, width, center_row, center_column, phis, sod, sdd):
        """At phi = 0 the source is on -y, columns run to +x and rows to +z."""
        assert phis.dtype == np.float32 and (np.diff(phis) <= 0).all()
        center = (
            ((columns - 1) / 2 - center_column) * width,
            sdd - sod,
            ((rows - 1) / 2 - center_row) * height,
        )
        turns = Rotation.from_rotvec(np.outer(phis, [0, 0, 1]), degrees=True)
        vectors = (
            np.ascontiguousarray(turns.apply(one), np.float32)
            for one in ([0, -sod, 0], center, [0, 0, 1], [1, 0, 0])
        )
        return self.set_modularbeam(views, rows, columns, height, width, *vectors)

    def set_volume(self, x, y, z, width, height, offset_x, offset_y, offset_z):
        self.grid = (z, y, x), (height, width, width), (offset_z, offset_y, offset_x)
        return True

    def set_diameterFOV(self, diameter):
        self.diameter = diameter

    def allocate_volume(self):
        return np.zeros(self.grid[0], np.float32)

    def get_FBPscalar(self):
        step = abs(self.phis[-1] - self.phis[0]) / (len(self.phis) - 1)
        return step / (2 * np.pi) * np.prod(self.pixel) * (self.sod / self.sdd) ** 2 / np.prod(self.grid[1])

    def rampFilterProjections(self, stack, scalar=1.0):
        if self.gpus == (-1,):
            stack[:] = ramp_filtered(stack) * 2 * np.pi * self.sdd / (self.sod * self.pixel[1]) * scalar

    def postRampFiltering(self, stack):
        if self.gpus == (-1,):
            stack *= self._cosine(stack)

    def weightedBackproject(self, stack, volume):
        """A projector's adjoint: it has the cosine's inverse, and a voxel's volume over a pixel's area."""
        assert self.row_vectors[:, 2].min() >= 0.9961 and self.gpus == Leap.gpus
        summed = backprojected(stack / self._cosine(stack), self.vectors, self.grid, level="detector")
        y, x = from_middle(volume)
        inside = 2 * np.hypot(x, y) * self.grid[1][1] <= self.diameter
        volume[:] = inside * summed * np.prod(self.grid[1]) / np.prod(self.pixel)
        return volume

    def _cosine(self, stack):
        (row, column), (height, width) = from_middle(stack), self.pixel
        up = row * height + self.vectors[0, 5] - self.vectors[0, 2]
        return self.sdd / np.sqrt(self.sdd**2 + (column * width) ** 2 + up**2)


class Cil(SimpleNamespace):
    @classmethod
    def create_Cone3D(cls, *vectors):
        return cls(vectors=np.array(vectors), flex=False)

    @classmethod
    def create_Cone3D_Flex(cls, *vectors):
        return cls(vectors=np.stack(vectors, 1), flex=True)

    def set_angles(self, angles, initial_angle=0):
        assert not self.flex
        self.angles = np.asarray(angles) + initial_angle

    def set_panel(self, num_pixels, pixel_size, origin="bottom-left"):
        self.num_pixels, self.pixel_size, self.origin = num_pixels, pixel_size, origin

    def views(self):
        """As CIL hands a geometry to ASTRA."""
        vectors = self.vectors
        assert np.abs((vectors[..., 2, :] * vectors[..., 3, :]).sum(-1)).max() < 1e-6
        if not self.flex:
            # The frame is first turned until the ray to the detector's centre has no x.
            x, y, _ = vectors[1] - vectors[0]
            turns = np.arctan2(x, y) - np.radians(self.angles)
            vectors = np.array([Rotation.from_rotvec([0, 0, turn]).apply(vectors) for turn in turns])
        signs = -1 if "right" in self.origin else 1, -1 if "top" in self.origin else 1
        return vectors * np.array([1, 1, *np.multiply(signs, self.pixel_size)])[:, None]


class CilData:
    def __init__(self, array, deep_copy, geometry):
        assert array.shape[:0:-1] == geometry.num_pixels
        self.array, self.geometry = array, geometry

    def reorder(self, order):
        assert order == "astra"
        self.array = self.array.swapaxes(0, 1)


def cil_volume(x, y, z, size_x, size_y, size_z, center_x=0, center_y=0, center_z=0):
    return (z, y, x), (size_z, size_y, size_x), (center_z, center_y, center_x)


def cil_fbp(grid, geometry):
    def process(data):
        return SimpleNamespace(as_array=lambda: astra_fdk(data.array.swapaxes(0, 1), geometry.views(), grid))

    return process


def tomosipo_views(geometry):
    return np.hstack([vars(geometry)[name][:, ::-1] for name in ("src_pos", "det_pos", "det_u", "det_v")])


def tomosipo_grid(volume):
    low, high = np.transpose(volume.extent)
    return volume.shape, (high - low) / volume.shape, (high + low) / 2


def tomosipo_fdk(result, projections):
    views, grid = tomosipo_views(projections.geometry), tomosipo_grid(result.geometry)
    result.data = astra_fdk(projections.data.swapaxes(0, 1), views, grid)


def use_stand_ins(monkeypatch):
    """For the four targets that pip cannot install."""
    algorithms = SimpleNamespace(fdk=tigre_fdk)
    modules = {
        "tigre": SimpleNamespace(geometry=SimpleNamespace, algorithms=algorithms),
        "tigre.algorithms": algorithms,
        "leapctype": SimpleNamespace(tomographicModels=Leap),
        "tomosipo": SimpleNamespace(
            cone_vec=SimpleNamespace,
            volume=SimpleNamespace,
            data=lambda geometry, data=None: SimpleNamespace(geometry=geometry, data=data),
            astra=SimpleNamespace(fdk=tomosipo_fdk),
        ),
        "cil": SimpleNamespace(),
        "cil.framework": SimpleNamespace(
            AcquisitionGeometry=Cil, AcquisitionData=CilData, ImageGeometry=cil_volume
        ),
        "cil.plugins.astra": SimpleNamespace(FBP=cil_fbp),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
