"""The pictures of a scanner that distorts, travels or leans, against the simulator's tracks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import projcal
from projcal import qa, simulation
from projcal.qa.subject import NOT_FOUND, Subject
from projcal.tracking import Evidence

FLAWS = {
    "distorting": {"barrel": -18, "swirl": 8, "tile_size": 100, "tile_gap": 2},
    "helical": {"travel": 8, "angle_step": -15},
    "leaning": {"lean": 40, "orbit": 0.5},
}


@pytest.fixture(scope="module", params=FLAWS)
def scene(request, small_scene):
    return small_scene(**FLAWS[request.param])


@pytest.fixture(scope="module")
def truth(scene):
    """As if `calibrate` had found it."""
    tracks = simulation.simulate_tracks(scene)
    tracks = tracks.assign(used=True, radius=7.0, x_fit=tracks["x"], y_fit=tracks["y"])
    evidence = Evidence(scan=projcal.open_scan(simulation.simulate_frames(scene)), tracks=tracks)
    return replace(simulation.true_calibration(scene), tracks=tracks, evidence=evidence)


def test_the_fitted_curves_pass_through_the_stored_tracks(truth):
    (curves,) = qa.plot_tracks(replace(truth, evidence=None)).axes[0].collections
    for marker, curve in enumerate(curves.get_segments()):
        dense = np.linspace(curve[:-1], curve[1:], 30).reshape(-1, 2)
        own = truth.tracks.loc[truth.tracks["marker"] == marker, ["x", "y"]]
        assert np.quantile(KDTree(dense).query(own)[0], 0.9) < 0.1


def test_a_marker_that_was_not_found_is_expected_where_it_is_stored(truth):
    lost = truth.tracks[truth.tracks["frame"] == 12]
    expected = Subject.of(replace(truth, tracks=truth.tracks.drop(lost.index))).sightings(12)
    expected = expected[(expected["reason"] == NOT_FOUND) & expected["marker"].isin(lost["marker"])]
    np.testing.assert_allclose(expected[["x", "y"]].to_numpy(float), lost[["x", "y"]], atol=1e-3)


def test_slices_show_each_ball_in_its_place_and_size(scene, truth):
    ball = scene.markers[0]
    for pair in qa.reconstruct_slices(truth):
        core = pair.calibrated > pair.calibrated.max() / 2
        voxel = pair.width / len(core)
        assert 2 * np.sqrt(core.sum() / np.pi) * voxel == pytest.approx(ball.diameters[0], rel=0.1)
        assert (
            np.abs(np.argwhere(core).mean(axis=0) - (len(core) - 1) / 2).max() * voxel
            < 0.02 * ball.diameters[0]
        )
        assert pair.nominal_sharpness < 0.6 and pair.nominal.max() > 0.1 * pair.calibrated.max()


def test_the_report_draws_field_seams_and_the_covered_part(small_scene):
    truth = simulation.true_calibration(small_scene(tile_size=150, tile_gap=2))
    covered = np.array([[-0.5, -0.5], [-0.5, 199.5], [179.5, 199.5], [179.5, -0.5]])
    truth = replace(truth, distortion=replace(truth.distortion, covered=covered))
    ax = qa.plot_distortion(truth).axes[0]
    (arrows,) = ax.collections
    np.testing.assert_allclose([arrows.U, arrows.V], [2 * (arrows.X > 149.5), 2 * (arrows.Y > 149.5)])
    assert (ax.lines[0].get_xdata()[0], ax.lines[1].get_ydata()[0]) == (149.5, 149.5)
    assert "extrapolated (25%)" in ax.get_legend().get_texts()[0].get_text()
    page = qa.render_report(truth)
    assert 'alt="Distortion"' in page and "Could not show" not in page
    with pytest.raises(projcal.InputError, match="has no distortion"):
        qa.plot_distortion(replace(truth, distortion=None))
