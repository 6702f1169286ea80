"""One flaw must not pass for another. Most of these tracks are those of the robustness benchmark's scans."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hard_scenes import draw_scene
from robustness import judge

import projcal
from projcal.simulation import make_scene, simulate_tracks
from tests.solver.scanners import with_rough_step

TRACKS = Path(__file__).with_name("tracks")


def solved(seed, noise_px=0.015, **options):
    """The result, and the promises that it breaks."""
    draw = draw_scene(seed)
    scene, detector = draw.scene, draw.scene.geometry.detector
    result = projcal.solve(
        simulate_tracks(scene, noise_px=noise_px, correlation=0.4),
        detector=(detector.columns, detector.rows),
        pixel_size=detector.pixel_size,
        sod=scene.geometry.sod,
        views=len(scene.angles_deg),
        **options,
    )
    return result, judge(draw, result)[0]


def views_of(result, code):
    return [view for finding in result.findings if finding.code == code for view in finding.views]


@pytest.mark.parametrize("change", [1, -1])
@pytest.mark.parametrize("view", [20, 33])
def test_a_frame_that_is_lost_or_doubled_between_the_markers_passes_is_put_right(view, change):
    scene = make_scene(detector=(400, 320), markers=12)
    wide = tuple(
        replace(own, center=(*2.2 * np.array(own.center[:2]), own.center[2])) for own in scene.markers
    )
    angles = 5.0 * (np.arange(72) + change * (np.arange(72) >= view))
    tracks = simulate_tracks(replace(scene, markers=wide, angles_deg=tuple(angles)), noise_px=0.02)
    result = projcal.solve(tracks, detector=(400, 320), views=72)
    assert views_of(result, "lost-frame" if change > 0 else "repeated-frames") == [view]
    np.testing.assert_allclose(result.angles_deg, angles, atol=0.01)


@pytest.mark.parametrize(("seed", "noise_px"), [(32984, 0.015), (32761, 0.1)], ids=["seams", "field"])
def test_a_gantry_that_sags_is_no_distortion(seed, noise_px):
    result, broken = solved(seed, noise_px, per_view=True)
    assert not result.warnings and not broken


def test_angles_that_a_seam_leads_astray_do_not_hide_a_stage_that_stands_still():
    result, _ = solved(32147)
    assert views_of(result, "repeated-frames") == [97, 98, 99]


def test_repeated_frames_are_not_given_steps_of_nearly_a_turn():
    # Tracked in the benchmark's scan 50623, whose true step is 12.146°
    result = projcal.solve(
        with_rough_step(projcal.load_tracks(TRACKS / "repeats.csv"), 6.07), detector=(359, 320)
    )
    assert np.abs(np.diff(result.angles_deg)).max() < 2 * 12.146


def test_a_stray_that_ties_with_a_marker_does_not_give_two_views_other_angles():
    # Tracked in the benchmark's scan 50238. In views 59 and 60, marker 4 is a spot of the backdrop.
    result = projcal.solve(TRACKS / "tie.csv", detector=(555, 405))
    np.testing.assert_allclose(np.diff(result.angles_deg[43:]), -7.2, atol=0.02)


@pytest.mark.parametrize(
    ("seed", "name"), [(70549, "lost-between-passes"), (70706, "doubled-between-passes")]
)
def test_a_false_step_does_not_take_up_a_jump_between_brief_passes(seed, name):
    scene = draw_scene(seed).scene
    detector = scene.geometry.detector
    size = (detector.columns, detector.rows)
    result = projcal.solve(TRACKS / f"{name}.csv", detector=size, views=len(scene.angles_deg))
    shown = result.tracks.query("used")["frame"].unique()
    errors = result.angles_deg[shown] - np.array(scene.angles_deg)[shown]
    assert np.ptp(errors) < 0.25 * abs(scene.step_deg)


def test_a_wobble_is_named_where_a_drift_would_mimic_a_lens():
    geometry = draw_scene(50089).scene.geometry
    scale = {"pixel_size": geometry.detector.pixel_size, "sod": geometry.sod}
    result = projcal.solve(TRACKS / "lens-and-wobble.csv", detector=(422, 320), **scale)
    codes = [finding.code for finding in result.findings]
    assert "motion-corrected" in codes and "split-tracks" not in codes
