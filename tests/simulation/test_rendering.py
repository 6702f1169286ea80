from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

from projcal.geometry import project
from projcal.simulation import (
    Cylinder,
    Ellipsoid,
    Panel,
    Storage,
    make_scene,
    simulate_frames,
    true_calibration,
)
from projcal.simulation.camera import DARK_COUNTS, OPEN_COUNTS, normal_noise
from projcal.simulation.rendering import Renderer
from projcal.simulation.shadows import shadow_of
from projcal.simulation.transmission import Projector

angles = st.floats(0, 360)


def marched(solid, geometry, angle, x, y):
    """The line integral to one pixel, by testing points along its ray."""
    vectors, (x0, y0) = geometry.vectors(), geometry.detector.center
    pixel = vectors.detector_center + (x - x0) * vectors.column_step + (y - y0) * vectors.row_step
    ray = (pixel - vectors.source) / np.linalg.norm(pixel - vectors.source)
    distances, step = np.linspace(geometry.sod - 15, geometry.sod + 15, 6001, retstep=True)
    points = Rotation.from_euler("z", -angle, degrees=True).apply(vectors.source + distances[:, None] * ray)
    local = Rotation.from_euler("ZXZ", solid.turn_deg, degrees=True).inv().apply(points - solid.center)
    if isinstance(solid, Ellipsoid):
        inside = np.linalg.norm(local / solid.diameters, axis=1) < 0.5
    else:
        across = 2 * np.hypot(local[:, 0], local[:, 1])
        inside = (across < solid.diameter) & (across >= solid.bore) & (2 * abs(local[:, 2]) < solid.length)
    return solid.attenuation * step * inside.sum()


@given(turn=st.tuples(angles, angles, angles), angle=angles, tube=st.booleans())
def test_line_integrals_match_a_march_along_each_ray(turn, angle, tube):
    geometry = make_scene(detector=(200, 200), sdd=90, sod=40, pixel_size=(0.2, 0.25), mirrored=True).geometry
    common = {"center": (2, -1, 1.5), "attenuation": 0.3, "turn_deg": turn}
    solid = (
        Cylinder(diameter=7, bore=3, length=9, **common)
        if tube
        else Ellipsoid(diameters=(5, 8, 11), **common)
    )
    shadow = shadow_of(solid, geometry.matrices([angle]))
    x = y = np.linspace(30.3, 170.1, 8)
    expected = np.array([[marched(solid, geometry, angle, a, b) for a in x] for b in y])
    assert expected.max() > 0.5
    np.testing.assert_allclose(shadow.line_integrals(0, x, y), expected, atol=0.005)
    rows, columns = np.nonzero(expected)
    shaded = np.column_stack([x[columns], y[rows]])
    assert (shaded >= shadow.low[0]).all() and (shaded <= shadow.high[0]).all()


@given(size_px=st.floats(4, 250), opacity=st.floats(0.5, 8), seed=st.integers(0, 999))
def test_shadows_are_centred_to_two_thousandths_of_a_pixel(size_px, opacity, seed):
    # A nearly parallel beam, in which a ball's shadow has no outward shift.
    scene = make_scene(
        detector=(420, 420),
        sdd=6e5,
        sod=3e5,
        views=3,
        markers=1,
        orbit=0.2,
        marker_diameter=size_px / 10,
        opacity=opacity,
        seed=seed,
    )
    true = project(scene.geometry.matrices([120]), [scene.markers[0].center])[0, 0]
    lost = 1 - Projector(scene).transmission(1).astype(float)
    found = [lost.sum(axis) @ np.arange(420) / lost.sum() for axis in (0, 1)]
    np.testing.assert_allclose(found, true, atol=0.002, rtol=0)


def test_a_marker_passes_what_its_opacity_says():
    scene = make_scene(markers=1, marker_diameter=6, opacity=1.7, views=1)
    assert Projector(scene).transmission(0).min() == pytest.approx(np.exp(-1.7), rel=2e-3)


@pytest.mark.parametrize("rotation", [0, 60])
def test_a_smaller_detector_sees_a_crop_of_a_larger_one(rotation):
    large = make_scene(detector=(160, 160), views=40, markers=14, rotation=rotation)
    detector = replace(large.geometry.detector, columns=70, rows=70)
    small = Projector(replace(large, geometry=replace(large.geometry, detector=detector)))
    whole = Projector(large)
    for view in range(40):
        np.testing.assert_allclose(
            small.transmission(view), whole.transmission(view)[45:-45, 45:-45], atol=1e-4
        )


def test_noise_is_normal_far_into_the_tails():
    noise = normal_noise(np.random.default_rng(0), 8_000_000)
    assert stats.kstest(noise[:200_000], "norm").pvalue > 0.01
    for level in (3, 4, 4.5):
        expected = 2 * stats.norm.sf(level) * noise.size
        assert abs(np.sum(abs(noise) > level) - expected) < 4 * expected**0.5


@pytest.mark.parametrize("photons", [4, 25, 5000])
def test_noise_follows_the_dose_and_is_independent(photons):
    scene = make_scene(detector=(300, 300), views=4, markers=0, photons=photons)
    beam = (simulate_frames(replace(scene, panel=Panel(photons=None))) - DARK_COUNTS) / OPEN_COUNTS
    counts, expected = simulate_frames(scene) - DARK_COUNTS, photons * beam
    detected = counts * expected.mean() / counts.mean()
    noise = (detected - expected) / expected**0.5
    assert noise.std() == pytest.approx(1, abs=0.01)
    assert np.mean(detected < 0.5) == pytest.approx(np.exp(-expected).mean(), rel=0.05, abs=1e-5)
    for axis in range(3):
        assert abs(np.corrcoef(noise.ravel(), np.roll(noise, 1, axis).ravel())[0, 1]) < 0.01


def test_flats_and_darks_undo_the_blemishes():
    scene = make_scene(detector=(160, 128), views=2, holder=True, blemishes=True, photons=None)
    scene = replace(scene, panel=replace(scene.panel, flicker=0.0))
    renderer = Renderer(scene)
    flat, dark, frame = (
        image.astype(float) for image in (renderer.flat(0), renderer.dark(0), renderer.view(1))
    )
    alive = flat > dark
    assert 128 < np.sum(~alive) <= 128 + 2 * scene.panel.hot_pixels
    assert np.percentile(flat[alive], 0.2) < 0.6 * OPEN_COUNTS  # dirt
    corrected = (frame - dark)[alive] / (flat - dark)[alive]
    np.testing.assert_allclose(corrected, Projector(scene).transmission(1)[alive], atol=2e-4)


def test_each_storage_holds_the_same_picture():
    scene = make_scene(detector=(160, 128), views=2, photons=None)
    counts, attenuation, negative = (
        simulate_frames(replace(scene, storage=Storage(values=values)))[0]
        for values in ("counts", "attenuation", "negative")
    )
    assert (counts.dtype, attenuation.dtype, negative.dtype) == (np.uint16, np.float32, np.uint8)
    np.testing.assert_allclose(np.exp(-attenuation), Projector(scene).transmission(0), atol=1e-4)
    np.testing.assert_allclose(negative, 255 - counts / 256, atol=1)


def test_blank_views_borders_and_hot_pixels_show():
    scene = make_scene(detector=(200, 200), views=3, markers=0, blank_views=[1])
    frames = simulate_frames(replace(scene, panel=Panel(border=0.1, hot_pixels=300)))
    assert np.sum(frames[1] > 2 * DARK_COUNTS) == 300
    lit = np.median(frames[0] / simulate_frames(scene)[0], axis=0) > 0.5
    assert np.flatnonzero(lit)[[0, -1]].tolist() == [20, 179]


def test_a_mirrored_scan_is_the_mirror_image():
    plain, mirrored = (
        Projector(make_scene(detector=(160, 128), views=3, holder=True, **options)).transmission(1)
        for options in ({"shift_h": 5}, {"shift_h": -5, "mirrored": True})
    )
    np.testing.assert_allclose(mirrored, plain[:, ::-1], atol=2e-3)


def test_shadows_follow_the_motion_that_the_truth_states():
    scene = make_scene(views=6, markers=1, marker_diameter=0.4, drift=3, wobble=1, jitter=0.5)
    true = project(true_calibration(scene).projection_matrices, [scene.markers[0].center])[:, 0]
    for view in range(6):
        lost = 1 - Projector(scene).transmission(view).astype(float)
        found = [lost.sum(axis) @ np.arange(lost.shape[1 - axis]) / lost.sum() for axis in (0, 1)]
        np.testing.assert_allclose(found, true[view], atol=0.002, rtol=0)
