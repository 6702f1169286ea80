import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from projcal.geometry import Detector, Geometry, Vectors, project

angle = st.floats(-10, 10)
geometries = st.builds(
    Geometry,
    detector=st.builds(
        Detector,
        columns=st.integers(10, 3000),
        rows=st.integers(10, 3000),
        pixel_size=st.tuples(st.floats(0.05, 0.4), st.floats(0.05, 0.4)),
        mirrored=st.booleans(),
    ),
    sdd=st.floats(400, 2000),
    sod=st.floats(100, 400),
    shift_h=st.floats(-300, 300),
    shift_v=st.floats(-300, 300),
    slant=angle,
    tilt=angle,
    rotation=st.floats(-90, 90),
)


def test_aligned_scanner_sees_x_to_the_right_and_z_upwards():
    geometry = Geometry(detector=Detector(columns=101, rows=51, pixel_size=(0.5, 0.25)), sdd=300, sod=100)
    pixels = project(geometry.matrices([0, 180]), [[1, 0, 1]])
    np.testing.assert_allclose(pixels[:, 0], [[56, 13], [44, 13]], atol=1e-9)


@given(geometries, st.floats(-360, 360))
def test_a_point_lands_where_its_ray_meets_the_detector(geometry, turned):
    detector, point = geometry.detector, np.array([7.0, -11.0, 5.0])
    turn = Rotation.from_euler("ZXY", [geometry.slant, geometry.tilt, geometry.rotation], degrees=True)
    across = turn.apply([detector.pixel_size[0] * (-1 if detector.mirrored else 1), 0, 0])
    down = turn.apply([0, 0, -detector.pixel_size[1]])
    x, y = project(geometry.matrices([turned]), [point])[0, 0] - detector.center
    hit = [0, geometry.sdd, 0] + (x + geometry.shift_h) * across + (y + geometry.shift_v) * down
    ray = Rotation.from_euler("z", turned, degrees=True).apply(point) - [0, -geometry.sod, 0]
    np.testing.assert_allclose(hit / np.linalg.norm(hit), ray / np.linalg.norm(ray), atol=1e-9)


@given(geometries, st.sampled_from([-3.0, 1e-4, 50.0]))
def test_vectors_come_back_from_a_matrix_of_any_scale(geometry, scale):
    found = Vectors.from_matrices(scale * geometry.matrices([0])[0], geometry.detector)
    for name, vector in geometry.vectors().to_dict().items():
        np.testing.assert_allclose(getattr(found, name), vector, atol=1e-7)
