"""A marker that comes loose is named, with the view."""

import pytest
from hard_scenes import draw_scene

from projcal.simulation import simulate_tracks
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, views_by_code, with_markers


def with_jump(draw, marker, view, shift):
    stage = (3 * view <= TURN)[:, None, None] * [[shift if own == marker else [0, 0, 0] for own in range(6)]]
    return tracks_of(draw, stage=stage)


@pytest.mark.parametrize("view, shift", [(30, [0, 0, -1.0]), (85, [2.0, 1.0, 0]), (55, [0, 6.0, -6.0])])
def test_a_marker_that_jumps_loses_the_shorter_part_of_its_track(view, shift):
    draw = scanner(markers=6)
    result = solve(with_jump(draw, 2, view, shift))
    assert_right(result, draw)
    assert views_by_code(result) == {"marker-moved": (view,)} and "Marker 2 moved" in result.warnings[0]
    moved = result.tracks.query("reason == 'marker moved'")
    assert set(moved["marker"]) == {2}
    assert set(moved["frame"]) == set(range(view) if view < 60 else range(view, 120))


def test_markers_that_jump_together_show_a_knock_and_none_is_blamed():
    result = solve(tracks_of(scanner(markers=6), stage=(TURN >= 150)[:, None, None] * [0, 0, 2.0]))
    assert "marker-moved" not in views_by_code(result) and "motion-corrected" in views_by_code(result)


@pytest.mark.parametrize("seed", [649, 4340], ids=["no motion fits better", "a wobble leaves the jump"])
def test_a_jump_is_not_put_down_to_the_scanner(seed):
    scene = draw_scene(seed).scene
    detector = scene.geometry.detector
    tracks = simulate_tracks(scene, noise_px=0.02)
    result = solve(tracks, detector=(detector.columns, detector.rows), pixel_size=detector.pixel_size)
    assert set(result.tracks.query("reason == 'marker moved'")["marker"]) == {scene.loose.marker}


@pytest.mark.parametrize(("second_height", "severity"), [(540, "doubt"), (0, "warning")])
def test_two_markers_outvote_a_third_only_if_they_lie_apart(second_height, severity):
    tracks = tracks_of(with_markers(scanner(), [[700, 0, 600], [0, 650, second_height], [-600, 0, -600]]))
    tracks["y"] += (tracks["marker"] == 2) * tracks["frame"] / 5
    result = solve(tracks)
    assert set(result.markers) == {0, 1}
    assert [own.severity for own in result.findings if own.code == "tracks-left-out"] == [severity]
