import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import projcal
from projcal.simulation import make_scene, simulate_tracks
from projcal.tracking import link_markers
from tests.tracking.scenes import points_followed, small_scene, tracked

DETECTOR = (640, 512)


def unlinked(strays=0, **options):
    tracks = simulate_tracks(make_scene(**options), noise_px=0.1).rename(columns={"marker": "truth"})
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, DETECTOR, (strays, 2)).T
    extra = pd.DataFrame({"frame": rng.choice(tracks["frame"], strays), "x": x, "y": y, "truth": -1})
    return pd.concat([tracks, extra]).sample(frac=1, random_state=0)


def assert_linked(sightings, **options):
    linked = link_markers(sightings, detector=DETECTOR, **options)
    assert len(linked) > 0.93 * (sightings["truth"] >= 0).sum()
    assert linked["marker"].nunique() == sightings["truth"].max() + 1
    assert linked.groupby("marker")["truth"].agg(lambda own: (own == own.mode()[0]).mean()).min() > 0.97
    return linked


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(2, 12), st.integers(12, 200), st.floats(-90, 90), st.booleans())
def test_markers_are_linked_whatever_the_axis_and_the_sense(seed, markers, views, rotation, clockwise):
    step = (-360 if clockwise else 360) / views
    assert_linked(unlinked(seed=seed, markers=markers, views=views, rotation=rotation, angle_step=step))


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "column", "markers": 14, "views": 18},  # moves further than the beads are apart
        {"layout": "pairs"},  # one pair is seen edge-on
        {"orbit": 1.3},
        {"orbit": 1.3, "views": 86, "angle_step": 720 / 86},
        {"views": 100, "angle_step": 2},
        {"markers": 30, "views": 24},
        {"orbit": 1.3, "views": 16},  # never in view six times in a row
    ],
)
def test_hard_motions_are_linked(options):
    assert_linked(unlinked(**options))


@pytest.mark.parametrize(
    ("options", "strays"),
    [
        pytest.param({"seed": 6, "markers": 3, "views": 16, "orbit": 1.6}, 0, id="short runs"),
        pytest.param({"seed": 1, "views": 32, "orbit": 1.6}, 0, id="usual rates"),
        pytest.param(
            {"seed": 7, "markers": 5, "views": 96, "angle_step": 7.5, "orbit": 1.4}, 0, id="wide gates"
        ),
        pytest.param(
            {"seed": 55, "markers": 8, "views": 97, "angle_step": 3.7, "orbit": 1.4}, 0, id="near views"
        ),
        pytest.param(
            {"seed": 47, "markers": 10, "views": 16, "layout": "column", "wobble": 4}, 0, id="shake"
        ),
        pytest.param(
            {"seed": 48, "markers": 4, "views": 16, "layout": "column", "wobble": 2},
            160,
            id="hubs on the axis",
        ),
    ],
)
def test_scenes_that_each_need_one_safeguard_are_linked(options, strays):
    assert_linked(unlinked(strays, **options))


@pytest.mark.parametrize(
    ("seed", "phantom", "options"),
    [
        pytest.param(9, {"count": 3, "diameter": 7}, {"views": 32}, id="loose orbits"),
        pytest.param(85, {"count": 4, "diameter": 5}, {"views": 40, "holder": True}, id="orbits of one pass"),
    ],
)
def test_large_markers_that_leave_and_return_are_not_split(seed, phantom, options):
    scene = small_scene(phantom | {"opacity": 8, "orbit": 1.2}, seed, **options)
    assert points_followed(scene, tracked(scene)) == list(range(phantom["count"]))


def test_strays_and_dirt_are_left_out_and_ids_count_from_the_top():
    dirt = pd.DataFrame({"frame": np.arange(120), "x": 100.0, "y": 333.0, "truth": -1})
    linked = assert_linked(pd.concat([unlinked(strays=300), dirt]))
    assert (linked["marker"] == linked["truth"]).mean() > 0.995


def test_golden_angle_order_is_linked_by_its_angles():
    step = 180 * (3 - 5**0.5)
    assert_linked(unlinked(views=60, angle_step=step), angles=step * np.arange(60))


def test_spots_without_an_orbit_are_refused():
    with pytest.raises(projcal.MarkerError, match="No markers"):
        link_markers(unlinked(strays=200, views=30).query("truth < 0"), detector=DETECTOR)
