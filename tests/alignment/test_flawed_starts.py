"""`align` from a calibration with a distortion, a travel, a lean or repaired angles."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import projcal
from projcal import Detector
from projcal.alignment.undistorting import for_readout
from projcal.findings import warning
from projcal.qa.sample_slices import reconstruct_sample
from projcal.simulation import make_scene, simulate_frames, true_calibration
from projcal.simulation.grading import true_errors
from projcal.simulation.optics import PixelGrid

SCANNER = {"detector": (160, 128), "pixel_size": 0.5, "sdd": 200, "sod": 80, "views": 60, "shift_v": -3}
OPTICS = {"barrel": -8, "swirl": 3, "tile_size": 60, "tile_gap": 1.5}


def before_drift(**options):
    return true_calibration(make_scene(**SCANNER | {"shift_h": 12, "shift_v": -4.5} | options))


@pytest.fixture(scope="module")
def scene():
    return make_scene(**SCANNER, **OPTICS, sample=True, markers=8, marker_diameter=2, values="attenuation")


def test_the_drift_is_measured_through_the_distortion_which_is_kept(scene, tmp_path):
    frames, start = simulate_frames(scene), before_drift(**OPTICS)
    result = projcal.align(frames, start=start, out=tmp_path, report=False)
    errors = true_errors(scene, projcal.load(tmp_path))
    assert not result.doubtful and errors.blur_voxels < min(0.03, 2 * result.uncertainty.blur_voxels + 0.005)
    assert result.provenance["drift_px"] == pytest.approx([2.5, -1.5], abs=0.2)
    np.testing.assert_allclose(result.distortion.to_map(), start.distortion.to_map(), atol=1e-5)
    slices = reconstruct_sample(result)
    assert slices.offsets_px[slices.sharpness.mean(axis=0).argmax()] == 0


@settings(max_examples=15)
@given(
    corner=st.tuples(st.integers(0, 70), st.integers(0, 60)),
    binning=st.tuples(*[st.sampled_from([0.5, 1, 2, 3])] * 2),
)
def test_the_distortion_follows_a_crop_and_a_binning(scene, corner, binning):
    corner, binning = np.array(corner), np.array(binning)
    columns, rows = ((np.array([160, 128]) - corner) // binning).astype(int).tolist()
    new = for_readout(
        true_calibration(scene).distortion, Detector(columns=columns, rows=rows), corner, binning
    )
    pixels = np.random.default_rng(0).uniform(0, [columns - 1, rows - 1], (50, 2))
    true = PixelGrid(scene.optics, scene.geometry).to_ideal((pixels + 0.5) * binning - 0.5 + corner)
    np.testing.assert_allclose(new.to_ideal(pixels), (true + 0.5 - corner) / binning - 0.5, atol=1e-6)


@pytest.mark.parametrize(("path", "said"), [({"travel": 3}, "helical"), ({"lean": 25}, "leans by 2")])
def test_a_helix_and_a_lean_are_refused(path, said):
    with pytest.raises(projcal.InputError, match=f"{said}.*Export that calibration"):
        projcal.align(np.ones((60, 128, 160), np.uint16), start=before_drift(**path))


def test_a_frame_that_the_calibration_lost_is_not_lost_again():
    start = replace(before_drift(lost_views=[50]), findings=(warning("lost-frame", "Lost.", [50]),))
    result = projcal.align(
        simulate_frames(make_scene(**SCANNER, sample=True, values="attenuation")), start=start
    )
    np.testing.assert_allclose(result.angles_deg, 6 * np.arange(60), atol=1e-9)
    assert not result.warnings
