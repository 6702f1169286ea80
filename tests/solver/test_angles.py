"""Where the even step fails, each view gets the angle that its markers show."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.scanners import assert_right, scanner, solve, tracks_of, views_by_code, with_markers

STEPS = np.arange(90.0)
DRAW = scanner(markers=6)


def assert_angles(result, true, within_deg=0.01):
    assert_right(result, DRAW)
    off = (result.angles_deg - true) - np.median(result.angles_deg - true)
    assert np.abs((off + 180) % 360 - 180).max() < within_deg


@settings(max_examples=6, deadline=None, derandomize=True)
@given(view=st.integers(1, 89), change=st.sampled_from([-1, 1, 3]), sense=st.sampled_from([-1, 1]))
def test_a_lost_or_doubled_frame_anywhere_is_put_right_and_named(view, change, sense):
    angles = sense * 4 * (STEPS + change * (view <= STEPS))
    result = solve(tracks_of(DRAW, angles))
    assert_angles(result, angles, 0.002)
    assert views_by_code(result) == {"lost-frame" if change > 0 else "repeated-frames": (view,)}
    assert result.parameters["angle_step"].value == pytest.approx(4 * sense, abs=1e-4)


@pytest.mark.parametrize(
    "steps, code, views",
    [
        (STEPS // 2 * 2, "repeated-frames", range(1, 90, 2)),
        (np.maximum(STEPS, 5), "repeated-frames", range(1, 6)),
        (np.minimum(STEPS, 160 - STEPS), "uneven-steps", range(81, 90)),
        (np.where(STEPS < 6, STEPS**2 / 12, STEPS - 3), "uneven-steps", range(1, 7)),
        (STEPS + 0.37 * (STEPS >= 40), "uneven-steps", [40]),
    ],
    ids=["two frames per angle", "stands still", "comes back", "gathers speed", "skips"],
)
def test_an_uneven_stage_is_measured(steps, code, views):
    result = solve(tracks_of(DRAW, 4 * steps))
    assert_angles(result, 4 * steps)
    assert views_by_code(result) == {code: tuple(views)}


def test_frames_in_any_order_get_their_angles():
    angles = 4 * np.random.default_rng(0).permutation(STEPS)
    result = solve(tracks_of(DRAW, angles))
    assert_angles(result, angles, 0.02)  # each is measured alone, to about 0.005°
    assert "uneven-steps" in views_by_code(result)


def test_a_view_without_markers_beside_a_lost_frame_is_a_doubt_until_it_is_dropped():
    tracks = tracks_of(DRAW, 4 * (STEPS + (STEPS >= 41))).query("frame != 40")
    result = solve(tracks)
    assert result.doubtful and views_by_code(result)["unknown-angles"] == (40,)
    dropped = solve(tracks, drop_views=[40])
    assert not dropped.doubtful and dropped.uncertainty.blur_voxels < 0.05
    # That view is off by half a step, and holds a ninetieth of the scan.
    moved_px = np.linalg.norm(np.diff(DRAW.project(np.array([160.0, 162.0])), axis=0), axis=-1)
    assert 0.5 < result.uncertainty.blur_voxels / np.sqrt(np.mean(moved_px**2) / 90) < 2


def test_a_view_without_markers_among_even_steps_is_no_doubt():
    result = solve(tracks_of(DRAW, 4 * (STEPS + (STEPS >= 41))).query("frame != 20"))
    assert views_by_code(result) == {"lost-frame": (41,)}


def test_a_ring_that_looks_the_same_at_another_step_is_a_doubt():
    """Twelve views of a ring of ten: a turn by 30° shows the same as one by -6°."""
    turns = np.radians(36 * np.arange(10))
    ring = [[800 * np.cos(turn), 800 * np.sin(turn), z] for z in (-500, 500) for turn in turns]
    draw = with_markers(DRAW, ring)
    assert "symmetric-markers" in views_by_code(solve(tracks_of(draw, -6.0 * np.arange(12))))
    assert not solve(tracks_of(draw, 30.0 * np.arange(12))).doubtful
    assert not solve(tracks_of(DRAW, -6.0 * np.arange(12))).doubtful


@pytest.mark.parametrize(("per_view", "jump_deg"), [(False, 60), (True, 60), (False, 56), (False, 52)])
def test_a_jump_by_the_spacing_of_a_ring_is_doubted(per_view, jump_deg):
    """Without that spacing, the stage would have gone on by its step of 4°, stood still, or gone back."""
    turns = np.radians(np.arange(0, 360, 60))
    rings = [(600 * np.cos(turn), 600 * np.sin(turn), z) for z in (-500, 500) for turn in turns]
    angles = 4 * STEPS + jump_deg * (STEPS >= 40)
    result = solve(tracks_of(with_markers(DRAW, np.array(rings)), angles), per_view=per_view)
    assert result.doubtful and views_by_code(result)["symmetric-markers"] == (40,)
    assert not solve(tracks_of(DRAW, angles)).doubtful


@pytest.mark.parametrize(
    "steps, code, views",
    [
        (STEPS + (STEPS >= 70), "lost-frame", [70]),
        (np.minimum(STEPS, 160 - STEPS), "uneven-steps", range(81, 90)),
        (np.where(STEPS < 84, STEPS, 84 + 0.6 * (STEPS - 84)), "uneven-steps", range(85, 90)),
    ],
    ids=["lost", "comes back", "slows down"],
)
def test_one_marker_is_enough_for_a_views_angle(steps, code, views):
    tracks = tracks_of(DRAW, 4 * steps).query("frame < 60 or marker == 0")
    result = solve(tracks)
    # A measured angle is rough where its only marker turns round. Whole steps are not.
    assert_angles(result, 4 * steps, 0.3 if (steps % 1).any() else 0.03)
    assert views_by_code(result) == {code: tuple(views)}


def test_a_stray_on_the_orbit_does_not_give_its_view_another_angle():
    """It is the only sighting of view 30, and lies where its marker would be 0.4 steps later."""
    steps = np.where(STEPS < 6, STEPS**2 / 12, STEPS - 3)
    tracks = tracks_of(DRAW, 4 * (steps + 0.4 * (STEPS == 30))).query("frame != 30 or marker == 0")
    assert_angles(solve(tracks), 4 * steps)


@pytest.mark.parametrize("hidden", [[0], [40], [41, 42, 43], [89]])
def test_the_rhythm_of_repeated_frames_gives_the_angles_of_views_without_markers(hidden):
    angles = 8 * (STEPS // 2)
    result = solve(tracks_of(DRAW, angles).query("frame not in @hidden"), views=90)
    assert_angles(result, angles)
    assert set(views_by_code(result)) == {"repeated-frames"}


def test_a_stage_that_stands_still_up_to_a_view_without_markers_leaves_it_unknown():
    result = solve(tracks_of(DRAW, 4 * np.minimum(STEPS, 87)).query("frame < 89"), views=90)
    assert result.doubtful and views_by_code(result)["unknown-angles"] == (89,)
