"""Each scene fails without the rule that it is named for."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import projcal
from projcal.geometry import project
from projcal.simulation import simulate_frames, true_calibration
from projcal.tracking.screening import more_lopsided_than_the_markers
from tests.tracking.scenes import grain, points_followed, small_scene, tracked

PLACES = ((12, 0, 9), (-6, 11, 0), (-5, -11, -9))
BETWEEN = (8, 6, 4.5)


def beads(count=3, diameter=2.0, opacity=2.5):
    return tuple(grain(place, diameter, opacity) for place in PLACES[:count])


def among(markers, *things):
    return replace(small_scene({"count": 0}), markers=markers, objects=things)


@pytest.mark.parametrize(
    ("reason", "markers", "things"),
    [
        ("too long", beads(opacity=0.8), [grain(BETWEEN, (0.7, 0.7, 4), 3)]),
        (
            "too lopsided",
            (grain((12, 0, -9), 2, 0.6),),
            [grain(BETWEEN, 3, 0.25), grain((8, 6, 6.4), 1.6, 0.3)],
        ),
        ("too faint", (grain((12, 0, -9), 3, 0.15), grain((-12, 0, 9), 3, 0.15)), [grain(BETWEEN, 3, 0.06)]),
        ("more lopsided than the markers", beads(), [grain(BETWEEN, 2.4), grain((9.2, 6, 4.8), 1.2)]),
        ("less dense than the markers", beads(), [grain(BETWEEN, opacity=0.45)]),
        ("at rest and unlike the markers", beads(), [grain((0.5, 0, 4.5), opacity=1.0)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_thing_that_is_no_marker_is_dropped_with_its_reason_and_place(reason, markers, things):
    scene = among(markers, *things)
    scan = projcal.open_scan(simulate_frames(scene))
    found = projcal.link(scan, projcal.survey(scan, projcal.expose(scan)))
    assert points_followed(scene, tracked(scene)) == list(range(len(markers)))
    hub = project(true_calibration(scene).projection_matrices, [(0, 0, things[0].center[2])])[0, 0]
    places = [(thing.x, thing.y) for thing in found.orbiters.rejected if thing.reason == reason]
    assert np.linalg.norm(places - hub, axis=1).min() < 12


def test_thin_lumps_of_the_sample_do_not_hide_a_marker_on_the_axis():
    phantom = {"count": 3, "diameter": 3, "opacity": 1.2, "on_axis": True}
    scene = small_scene(phantom, seed=8, sample=True, blemishes=True)
    assert points_followed(scene, tracked(scene)) == [0, 1, 2]


def test_a_part_of_the_sample_whose_centre_wanders_is_left_out():
    scene = small_scene({"count": 3, "diameter": 3.5}, seed=13, sample=True, photons=400)
    assert points_followed(scene, tracked(scene)) == [0, 1, 2]


def test_a_clean_marker_that_slips_is_left_for_the_solver_to_judge():
    scene = among(beads())
    slipped = replace(scene, markers=(*beads(2), grain(np.add(PLACES[2], (0, 0, 0.2)))))
    frames = np.concatenate([simulate_frames(scene)[:12], simulate_frames(slipped)[12:]])
    assert projcal.track(frames)["marker"].nunique() == 3


def test_small_beads_that_touch_are_measured_as_pairs():
    scene = small_scene({"count": 4, "layout": "touching", "diameter": 0.8}, seed=34)
    middles = np.reshape([marker.center for marker in scene.markers], (2, 2, 3)).mean(axis=1)
    assert points_followed(scene, tracked(scene), middles, within_px=0.2) == [0, 1]


def test_a_speck_that_passes_a_large_marker_does_not_cost_it_a_sighting():
    scene = among((grain((12, 0, 0), 5), grain((-12, 0, 0), 1.0), grain((0, 12, 10), 5)))
    large = tracked(scene).query("radius > 8")
    assert len(large) == 2 * 24
    assert "overlaps a marker" not in set(large["reason"])


def test_a_marker_on_the_axis_weighs_as_one_sighting():
    tracks = tracked(among((*beads(), grain((0, 0, 4.5)))))
    sigma = tracks.groupby("marker")["sigma"].median()
    assert sigma[1] / sigma.drop(1).median() == pytest.approx(24**0.5, rel=0.35)


@pytest.mark.parametrize(
    ("radius", "in_best_views", "is_dropped"),
    [(7.3, 0.024, False), (9.0, 0.024, True), (7.3, 0.05, True), (9.0, 0.012, False)],
)
def test_specks_in_most_views_of_the_trial_do_not_cost_a_marker(radius, in_best_views, is_dropped):
    trial = SimpleNamespace(
        markers=SimpleNamespace(radius=np.array([radius, 7.2, 7.2, 7.2])),
        asymmetry=np.array([0.064, 0.016, 0.013, 0.01]),
        least_asymmetry=np.array([in_best_views, 0.011, 0.007, 0.005]),
        noise=np.full(4, 0.004),
    )
    assert more_lopsided_than_the_markers(trial).tolist() == [is_dropped, False, False, False]
