import numpy as np
import pytest

from projcal.geometry import project
from projcal.simulation import make_scene, simulate_tracks
from projcal.simulation.grading import true_errors
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, views_by_code, with_markers

RNG = np.random.default_rng(0)
JITTER, WOBBLE = RNG.normal(0, 0.1, 120), RNG.normal(0, 0.7, (120, 1, 3))
DRIFT = np.exp(-np.arange(120) / 50)[:, None, None] * [3, 0, 3]
DRIFT -= DRIFT.mean(axis=0)
MOTIONS = {
    "angle error": (JITTER, 0.0),
    "wobble": (0.0, WOBBLE),
    "drift": (0.0, DRIFT),
    "all": (JITTER, WOBBLE + DRIFT),
}


def warnings_of(result):
    """Of the eight simulated markers, the top one runs past the edge."""
    return [warning for warning in result.warnings if "lie outside the detector" not in warning]


def ray_misses_px(matrices, track):
    rows = (track[:, :, None] * matrices[:, 2:] - matrices[:, :2]).reshape(-1, 4)
    point = np.linalg.lstsq(rows[:, :3], -rows[:, 3])[0]
    return np.sqrt(2 * np.mean((project(matrices, [point])[:, 0] - track) ** 2))


@pytest.mark.parametrize("kind", MOTIONS)
def test_per_view_matrices_hit_a_marker_that_was_left_out(kind):
    (jitter, stage), draw = MOTIONS[kind], scanner(markers=9)
    result = solve(tracks_of(draw, TURN + jitter, std=0.01, stage=stage), drop_markers=[4])
    assert ray_misses_px(result.projection_matrices, draw.project(TURN + jitter, stage)[:, 4]) < 0.012
    np.testing.assert_allclose(result.angles_deg, TURN + jitter - np.ravel(jitter)[0], atol=0.002)
    assert result.per_view["held_out_rms_px"] < 0.02 and not warnings_of(result)
    assert "motion-corrected" in views_by_code(result)


@pytest.mark.parametrize("markers", [3, 8])
@pytest.mark.parametrize("kind", ["angle error", "wobble", "drift"])
def test_motion_that_may_not_be_corrected_is_named_and_the_deviations_cover_it(kind, markers):
    (jitter, stage), draw = MOTIONS[kind], scanner(markers=markers)
    result = solve(tracks_of(draw, TURN + jitter, std=0.01, stage=stage), per_view=False)
    assert_right(result, draw)
    assert result.findings[0].code == "scanner-moves" and kind in result.warnings[0]
    assert result.per_view is None and result.uncertainty.blur_voxels > 0.5
    np.testing.assert_allclose(
        result.projection_matrices, result.geometry.matrices(result.angles_deg), atol=1e-7
    )


@pytest.mark.parametrize("kind", ["angle error", "wobble"])
def test_the_closed_form_names_motion_and_states_its_blur(kind):
    (jitter, stage), draw = MOTIONS[kind], scanner(markers=8)
    result = solve(tracks_of(draw, TURN + jitter, std=0.01, stage=stage), method="graetz")
    blur = ray_misses_px(result.projection_matrices, draw.project(TURN + jitter, stage)[:, 4])
    assert result.findings[0].code == "scanner-moves" and result.uncertainty.blur_voxels > blur / 2


@pytest.mark.parametrize("markers", [2, 8])
def test_a_rigid_scanner_gains_no_noise_and_no_warning(markers):
    tracks = tracks_of(scanner(markers=markers))
    rigid = solve(tracks)
    assert not warnings_of(rigid)
    np.testing.assert_array_equal(solve(tracks, per_view=True).projection_matrices, rigid.projection_matrices)


def test_a_long_scan_with_strays_and_blank_views_is_corrected():
    angles = np.arange(700) * 0.5 + np.random.default_rng(1).normal(0, 0.05, 700)
    tracks = tracks_of(scanner(markers=6), angles, std=0.02).query("frame != 300")
    tracks = tracks.assign(x=tracks["x"] + 5 * (tracks.index % 97 == 0))
    result = solve(tracks, per_view=True)
    np.testing.assert_allclose(np.delete(result.angles_deg - angles + angles[0], 300), 0, atol=0.006)
    assert (result.tracks["used"] == (tracks.index % 97 != 0)).all()


def test_kinds_of_motion_without_evidence_never_make_the_equations_singular(monkeypatch):
    monkeypatch.setattr("projcal.solver.steps.motion.SETTLED_NOISE", 0.0)
    monkeypatch.setattr("projcal.solver.steps.motion.ROUNDS", 80)
    result = solve(tracks_of(scanner(), TURN + JITTER, std=0.0), per_view=True)
    np.testing.assert_allclose(result.angles_deg, TURN + JITTER - JITTER[0], atol=1e-4)


@pytest.mark.parametrize("kind", ["angle error", "wobble"])
def test_views_without_a_marker_keep_their_motion_which_is_named_and_counts_in_the_blur(kind):
    (jitter, stage), draw = MOTIONS[kind], scanner(markers=9)
    tracks = tracks_of(draw, TURN + jitter, std=0.01, stage=stage).query("not 40 <= frame < 50")
    result = solve(tracks, per_view=True)
    blur = ray_misses_px(result.projection_matrices, draw.project(TURN + jitter, stage)[:, 4])
    assert views_by_code(result) == {"motion-corrected": (), "uncorrected-views": tuple(range(40, 50))}
    assert 0.1 < blur < 2 * result.uncertainty.blur_voxels < 6 * blur
    dropped = solve(tracks, per_view=True, drop_views=range(40, 50))
    assert [*views_by_code(dropped)] == ["motion-corrected"] and dropped.uncertainty.blur_voxels < 0.02


@pytest.mark.parametrize("blind", [range(12), range(108, 120), range(48)], ids=str)
def test_a_drift_before_the_first_sighting_or_after_the_last_is_named_and_counts_in_the_blur(blind):
    draw, stage = scanner(markers=9), 3 * DRIFT
    tracks = tracks_of(draw, std=0.01, stage=stage).query("frame not in @blind")
    results = [solve(tracks, angles=TURN, per_view=per_view) for per_view in (True, False)]
    assert views_by_code(results[0])["uncorrected-views"] == tuple(blind)
    for result in results:
        blur = ray_misses_px(result.projection_matrices, draw.project(TURN, stage)[:, 4])
        assert 0.05 < blur < 2 * result.uncertainty.blur_voxels < 6 * blur
    dropped = solve(tracks, views=120, per_view=True, drop_views=blind)
    assert [*views_by_code(dropped)] == ["motion-corrected"] and dropped.uncertainty.blur_voxels < 0.02


def sagging_without(blind):
    """The true and the stated blur, with --per-view."""
    scene = make_scene(detector=(320, 256), views=60, markers=10, pixel_size=0.4, sag=2)
    tracks = simulate_tracks(scene, noise_px=0.02).query("frame not in @blind")
    known = {"detector": (320, 256), "pixel_size": 0.4, "sod": scene.geometry.sod, "views": 60}
    result = solve(tracks, per_view=True, **known)
    return true_errors(scene, result).blur_voxels, result.uncertainty.blur_voxels


@pytest.mark.parametrize("blind", [range(5, 20), range(45, 60)], ids=str)
def test_a_sag_is_less_sure_where_no_marker_shows(blind):
    true, stated = sagging_without(blind)
    assert 0.2 < true < 2 * stated


def test_views_after_the_last_sighting_get_no_shift_that_the_drift_only_borrowed():
    true, _ = sagging_without(range(58, 60))
    assert true < 0.1


def test_views_in_which_only_a_marker_on_the_axis_fits_are_named_and_count_in_the_blur():
    draw = scanner(markers=5)
    draw = with_markers(draw, [*draw.markers, (0, 0, 30)])
    tracks = tracks_of(draw, std=0.02)
    is_off = tracks["frame"].isin([30, 70]) & (tracks["marker"] != 5)
    result = solve(tracks.assign(y=tracks["y"] + 8 * is_off * (-1) ** tracks["marker"]))
    assert views_by_code(result) == {"unfitted-views": (30, 70)}
    assert result.uncertainty.blur_voxels == pytest.approx(8 * np.sqrt(2 / 120), rel=0.1)


@pytest.mark.parametrize(("markers", "is_doubt"), [([0], False), ([0, 2, 4], True)])
def test_sightings_without_weight_may_miss_in_one_track_but_not_in_many(markers, is_doubt):
    tracks = tracks_of(scanner(markers=8), std=0.02)
    is_vague = tracks["marker"].isin(markers)
    misses = 4 * is_vague * np.sin(tracks["frame"] / 4 + tracks["marker"])
    result = solve(tracks.assign(x=tracks["x"] + misses, sigma=np.where(is_vague, 3, 0.02)))
    assert ("poor-fit" in views_by_code(result)) == is_doubt
