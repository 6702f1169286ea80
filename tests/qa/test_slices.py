from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import qa, simulation
from projcal.qa.reconstruction import direction_weights
from projcal.qa.slices import nominal_geometry

DIAMETER_MM, OPACITY = 2.0, 1.5
SCANS = {
    "plain": {},
    "clockwise short arc": {"angle_step": -4.3},
    "two turns": {"angle_step": 14.7},
    "half-fan": {"shift_h": 85},
    "sideways": {"rotation": 88},
    "mirrored": {"mirrored": True},
    "oblong pixels": {"pixel_size": (0.4, 0.3)},
    "attenuation": {"values": "attenuation"},
    "per view": {"wobble": 1.0, "jitter": 0.2},
}


@pytest.mark.parametrize("case", SCANS)
def test_calibrated_slices_show_balls_of_the_true_size_and_attenuation(case, small_scene):
    scene = small_scene(marker_diameter=DIAMETER_MM, opacity=OPACITY, **SCANS[case])
    detector = scene.geometry.detector
    result = projcal.calibrate(
        simulation.simulate_frames(scene),
        pixel_size=detector.pixel_size,
        sod=200,
        mirrored=detector.mirrored,
        per_view=case == "per view",
    )
    pairs = qa.reconstruct_slices(result)
    assert [pair.place for pair in pairs] == ["top", "middle", "bottom"]
    assert np.all(np.diff([result.markers[pair.marker][2] for pair in pairs]) < 0)
    for pair in pairs:
        size = len(pair.calibrated)
        from_middle = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) * pair.width / size
        assert pair.calibrated[from_middle < 0.5].mean() == pytest.approx(OPACITY / DIAMETER_MM, rel=0.08)
        ball = pair.calibrated > 0.5 * OPACITY / DIAMETER_MM
        assert ball[from_middle < 0.8].all() and not ball[from_middle > 1.15].any()
        assert pair.calibrated_sharpness == pytest.approx(1, abs=0.02)
        assert pair.nominal_sharpness < 0.7


def test_a_slice_is_seen_from_above(small_scene):
    scene = small_scene(marker_diameter=DIAMETER_MM, flats=2)
    top = max(scene.markers, key=lambda marker: marker.center[2])
    crumb = replace(top, center=tuple(np.add(top.center, [1.4, 0.8, 0])), diameters=(0.7,) * 3)
    result = projcal.calibrate(simulation.simulate_frames(scene), pixel_size=0.4, sod=200)
    crumbed = projcal.open_scan(simulation.simulate_frames(replace(scene, objects=(crumb,))))
    before = qa.reconstruct_slices(result)[0]
    after = qa.reconstruct_slices(replace(result, evidence=replace(result.evidence, scan=crumbed)))[0]
    added = after.calibrated - before.calibrated
    row, column = (np.argwhere(added > added.max() / 2).mean(axis=0) + 0.5) / len(added) - 0.5
    np.testing.assert_allclose([column * after.width, -row * after.width], [1.4, 0.8], atol=0.1)


def test_an_aligned_scanner_is_as_sharp_with_its_nominal_geometry(small_scene):
    scene = small_scene(shift_h=0, shift_v=0, slant=0, tilt=0, rotation=0)
    result = projcal.calibrate(simulation.simulate_frames(scene), pixel_size=0.4, sod=200)
    assert all(pair.nominal_sharpness > 0.98 for pair in qa.reconstruct_slices(result))


def test_motion_that_is_not_corrected_lowers_the_calibrated_sharpness(shaken):
    assert all(pair.calibrated_sharpness < 0.8 for pair in qa.reconstruct_slices(shaken))


def test_two_markers_have_no_middle_one(good):
    pairs = qa.reconstruct_slices(projcal.solve_again(good, drop_markers=[0, 2, 3]))
    assert [(pair.place, pair.marker) for pair in pairs] == [("top", 1), ("bottom", 4)]


def test_the_nominal_geometry_takes_the_scanners_distances_and_says_so(good):
    geometry, words = nominal_geometry(good)
    assert geometry.sdd == good.geometry.sdd and "calibrated distances" in words
    stated = replace(good, provenance={"nominal": {"sdd": 590.0, "sod": 198.0}})
    geometry, words = nominal_geometry(stated)
    assert geometry == projcal.Geometry(detector=good.detector, sdd=590, sod=198)
    assert "scanner file's sdd and sod" in words
    assert nominal_geometry(replace(stated, unit="pixel"))[0].sdd == good.geometry.sdd


@given(arc=st.floats(180, 1000), views=st.integers(60, 400), start=st.floats(-360, 360))
def test_directions_seen_twice_count_no_more_than_those_seen_once(arc, views, start):
    step = min(arc / views, 3)
    directions = np.radians(start + np.arange(0, arc, step))
    weights = direction_weights(directions)
    assert weights.sum() == pytest.approx(np.pi)
    assert weights[directions % np.pi < 1].sum() == pytest.approx(1, abs=np.radians(1.5 * step))
