"""Views at the ends of a scan that show no marker have the angles of the even step, right or not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projcal
from projcal.geometry import project
from projcal.simulation import make_scene, simulate_frames
from projcal.simulation.grading import true_errors
from tests.solver.scanners import TURN, scanner, solve, tracks_of, views_by_code


def calibrated(steps, step_deg, **options):
    """A column of markers that swings out of the frame in the last views."""
    scene = make_scene(detector=(240, 200), pixel_size=0.4, markers=3)
    turn = np.radians(step_deg * steps[-1] + 10)
    place = 1.15 * 120 * scene.geometry.voxel_size * np.array([np.cos(turn), -np.sin(turn)])
    markers = tuple(replace(own, center=(*place, 0.7 * own.center[2])) for own in scene.markers)
    scene = replace(scene, markers=markers, angles_deg=tuple(step_deg * np.array(steps, float)))
    result = projcal.solve(projcal.track(simulate_frames(scene)), pixel_size=0.4, sod=200, **options)
    return scene, result, [own for own in result.findings if own.code == "unchecked-angles"]


@pytest.mark.parametrize("views", [40, 41])
def test_a_turn_that_seems_to_close_proves_nothing_if_both_its_ends_are_blind(views):
    """With a closing view and a lost frame it would look the same, and so it would with neither."""
    _, result, (finding,) = calibrated(range(views), 9)
    assert finding.severity == "warning" and {0, views - 1} <= {*finding.views}
    assert not result.doubtful and result.uncertainty.blur_voxels > 1


def test_a_turn_that_closes_bears_out_one_blind_end():
    result = solve(tracks_of(scanner()).query("frame < 116"), views=120)
    assert not views_by_code(result) and result.uncertainty.blur_voxels < 0.05


@pytest.mark.parametrize(
    "steps", [[*range(117), 118, 119], [*range(118), *[117] * 8]], ids=["lost", "at rest"]
)
def test_tracks_from_elsewhere_are_doubted_if_their_blind_end_may_hide_wrong_steps(steps):
    result = solve(tracks_of(scanner(), 3.0 * np.array(steps)).query("frame < 112"), views=len(steps))
    assert result.doubtful and views_by_code(result)["unchecked-angles"] == tuple(range(112, len(steps)))


def test_a_frame_too_few_for_a_step_that_divides_the_turn_is_a_doubt():
    _, result, (finding,) = calibrated([*range(38), 39], 9)
    assert result.doubtful and finding.severity == "doubt" and 38 in finding.views


def test_with_any_other_step_the_stated_blur_allows_for_a_lost_frame():
    scene, result, (finding,) = calibrated([*range(38), 39, 40], 8.87)
    assert finding.severity == "warning" and not result.doubtful
    assert 1 < true_errors(scene, result).blur_voxels < 2 * result.uncertainty.blur_voxels


def test_a_scan_that_runs_past_a_turn_may_have_stood_still_at_its_blind_end():
    scene, result, (finding,) = calibrated([*range(41), *[40] * 4], 8.87)
    assert 44 in finding.views
    assert 4 < true_errors(scene, result).blur_voxels < result.uncertainty.blur_voxels


def test_even_two_blind_views_are_named():
    _, _, (finding,) = calibrated(range(2, 39), 8.87)
    assert finding.views == (35, 36) and finding.severity == "warning"


def test_a_marker_on_the_axis_shows_in_every_view_and_bears_out_none():
    scene, result, _ = calibrated([*range(38), 39], 9)
    x, y = project(scene.geometry.matrices(0), [[0, 0, 4]])[0, 0]
    resting = result.tracks.query("used").sample(39, random_state=0)
    resting = resting.assign(frame=range(39), marker=3, x=x, y=y, expected=True, scan_record=None)
    result = projcal.solve(pd.concat([result.tracks, resting]), pixel_size=0.4, sod=200)
    assert result.tracks.query("used and marker == 3")["frame"].max() == 38
    assert result.doubtful and 38 in views_by_code(result)["unchecked-angles"]


def test_given_angles_need_no_check():
    _, result, findings = calibrated([*range(38), 39], 9, angles=9.0 * np.r_[:38, 39])
    assert not findings and not result.doubtful


def test_the_stated_blur_is_that_of_all_views_and_not_only_of_those_with_sightings():
    draw, ratios = scanner(), []
    pixels = draw.project(TURN)
    for seed in range(8):
        result = solve(tracks_of(draw, TURN[:30], seed=seed), views=len(TURN))
        misses = project(result.projection_matrices, np.array([*result.markers.values()])) - pixels
        ratios.append(np.sqrt(np.mean(np.sum(misses**2, axis=-1))) / result.uncertainty.blur_voxels)
    assert 0.3 < np.sqrt(np.mean(np.square(ratios))) < 2
