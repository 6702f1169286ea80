"""The flaws of real scanners: each has its stated size, and the frames agree with the truth."""

from dataclasses import replace

import numpy as np
import pytest

import projcal
from projcal.geometry import project
from projcal.simulation import Ellipsoid, make_scene, simulate_frames, simulate_tracks, true_calibration
from projcal.simulation.optics import PixelGrid
from projcal.simulation.transmission import Projector

ALIGNED = dict.fromkeys(("shift_h", "shift_v", "slant", "tilt", "rotation"), 0)
SMALL = {"detector": (200, 160), "views": 8, "markers": 3, "marker_diameter": 0.5}
DISTORTIONS = [
    {"barrel": -12, "swirl": 5},
    {"curve_radius": 60},
    {"tile_size": 64, "tile_gap": 1.5},
    {"barrel": 4, "curve_radius": 100, "tile_size": 50, "tile_gap": 2, "lean": 20},
]


def positions(scene):
    return simulate_tracks(scene).set_index(["frame", "marker"])


def grid_of(scene):
    return PixelGrid(scene.optics, scene.geometry)


def test_a_lens_moves_the_corner_by_the_stated_size():
    grid = grid_of(make_scene(detector=(601, 801), barrel=6, swirl=2))
    center = np.array([300 + 0.04 * 601, 400 - 0.02 * 801])
    halfway = center + np.array([250, 0])
    np.testing.assert_allclose(grid.to_ideal(center), center)
    np.testing.assert_allclose(grid.to_ideal(halfway) - halfway, [6 / 8, 2 / 8])


def test_a_panel_curved_about_the_source_has_columns_at_equal_angles():
    scene = make_scene(detector=(1001, 401), curve_radius=600, **ALIGNED)
    angle = 500 * 0.2 / 600
    expected = [500 + 3000 * np.tan(angle), 200 + 150 / np.cos(angle)]
    np.testing.assert_allclose(grid_of(scene).to_ideal(np.array([1000.0, 350])), expected)


def test_nothing_is_stored_of_the_gap_between_tiles():
    grid = grid_of(make_scene(detector=(300, 100), tile_size=100, tile_gap=2))
    stored = grid.to_stored(np.array([[x, 50.0] for x in (97, 98.5, 150, 200.5, 202)]))
    np.testing.assert_allclose(stored[:, 0], [99, np.nan, 150, np.nan, 200])


@pytest.mark.parametrize("flaw", DISTORTIONS)
def test_the_stored_truth_takes_tracks_to_where_its_matrices_point(tmp_path, flaw):
    scene = make_scene(**SMALL | {"markers": 20}, **flaw)
    projcal.simulate(tmp_path, scene)
    truth, tracks = projcal.load(tmp_path / "truth.json"), simulate_tracks(scene)
    ideal = project(truth.projection_matrices, list(truth.markers.values()))[tracks.frame, tracks.marker]
    assert np.abs(ideal - tracks[["x", "y"]].to_numpy()).max() > 0.5
    np.testing.assert_allclose(truth.distortion.to_ideal(tracks[["x", "y"]]), ideal, atol=1e-3)


@pytest.mark.parametrize(
    "flaw",
    [
        {"barrel": 3, "swirl": 1},
        {"curve_radius": 150},
        {"tile_size": 64, "tile_gap": 1.5},
        {"keystone": 20, "aspect": 1.05},
        {"travel": 4},
        {"lean": 30},
        {"sag": 3},
        {"loose_view": 3},
    ],
)
def test_shadows_lie_on_the_tracks(flaw):
    scene = make_scene(**SMALL, **flaw)
    projector, misses = Projector(scene), []
    for view, _, x, y in simulate_tracks(scene).itertuples(index=False):
        columns, rows = round(x) + np.arange(-10, 11), round(y) + np.arange(-10, 11)
        if all(np.ptp(line // 64) == 0 for line in (columns, rows)) and rows[-1] < 160:
            lost = 1 - projector.transmission(view)[np.ix_(rows, columns)].astype(float)
            misses.append([lost.sum(0) @ columns / lost.sum() - x, lost.sum(1) @ rows / lost.sum() - y])
    assert len(misses) >= 4 and np.abs(misses).max() < 0.01


def test_objects_are_distorted_like_markers():
    scene = make_scene(**SMALL | {"markers": 0}, barrel=-10)
    ball = Ellipsoid(center=(4, 0, 2), diameters=(1, 1, 1), attenuation=2)
    as_object, as_marker = (
        1 - Projector(replace(scene, **{role: (ball,)})).transmission(0) for role in ("objects", "markers")
    )
    places = np.indices(as_object.shape).reshape(2, -1)
    centers = [places @ lost.ravel() / lost.sum() for lost in (as_object, as_marker)]
    np.testing.assert_allclose(*centers, atol=0.1)


@pytest.mark.parametrize("step", [45, -45])
def test_a_helical_scan_raises_the_object_whichever_way_it_turns(step):
    scene = make_scene(views=9, angle_step=step, travel=4, marker_table=[(0, 0, 0, 1)], **ALIGNED)
    np.testing.assert_allclose(positions(scene).y, 255.5 - np.linspace(-2, 2, 9) * 3 / 0.2)
    assert true_calibration(scene).travel.value == 4


@pytest.mark.parametrize("rotation", [0, 88])
def test_under_a_lean_the_phantom_stays_in_view_and_its_orbits_open(rotation):
    scene = make_scene(lean=30, rotation=rotation, slant=0, tilt=0, orbit=0.5, views=36)
    tracks = positions(scene)
    assert len(tracks) == 36 * 6 and (scene.geometry.sod, scene.geometry.tilt) == (200, 30)
    narrow, wide = sorted(np.ptp(tracks.xs(3, level="marker").to_numpy(), axis=0))
    assert narrow / wide == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("flaw", "steps"),
    [
        ({"lost_views": [2]}, [0, 1, 3, 4, 5, 6]),
        ({"doubled_views": [3]}, [0, 1, 2, 2, 3, 4]),
        ({"still_views": [1, 2]}, [0, 0, 0, 1, 2, 3]),
        ({"repeats": 2}, [0, 0, 1, 1, 2, 2]),
        ({"ramp": 2}, [0, 0.25, 1, 2, 3, 4]),
        ({"turn_back": 3}, [0, 1, 2, 3, 2, 1]),
    ],
)
def test_the_truth_knows_the_uneven_steps_and_the_scan_does_not(tmp_path, flaw, steps):
    truth = projcal.simulate(tmp_path, **SMALL | {"views": 6}, angle_step=-10, **flaw)
    np.testing.assert_allclose(truth.angles_deg, np.multiply(steps, -10))
    assert truth.parameters["angle_step"].value == -10 and not (tmp_path / "angles.txt").exists()


def test_copies_flats_and_darks_inside_the_series():
    scene = make_scene(**SMALL, doubled_views=[2], still_views=[4], flat_views=[6], blank_views=[7], wobble=1)
    frames = simulate_frames(scene)
    assert (frames[2] == frames[1]).all() and (frames[4] != frames[3]).any()
    assert frames[5].min() < 10000 < 30000 < frames[6].min() and frames[7].max() < 1000
    assert set(simulate_tracks(scene).frame) == set(range(6))


def test_only_the_loose_marker_moves_and_only_from_its_view_on():
    moved = (positions(make_scene(loose_view=50, loose_by=3)) - positions(make_scene())).abs().max(axis=1)
    assert moved[moved > 1e-9].index.tolist() == [(view, 3) for view in range(50, 120)]
    assert 2 < moved.max() < 3


def test_gamma_specks_are_bright_and_new_in_each_frame():
    options = SMALL | {"photons": 100}
    extra = simulate_frames(make_scene(**options, gamma_specks=20)) - simulate_frames(make_scene(**options))
    hit = extra > 3000
    assert 20 < hit[0].sum() < 300 and (hit[0] & hit[1]).sum() < 10


def test_stacked_beads_touch_and_two_rings_are_level():
    stack = [bead.center for bead in make_scene(layout="stack", markers=9, marker_diameter=1.5).markers]
    np.testing.assert_allclose(np.diff(stack, axis=0), [(0, 0, -1.5)] * 8, atol=1e-9)
    heights = [bead.center[2] for bead in make_scene(layout="two-rings", markers=24).markers]
    assert np.unique(heights, return_counts=True)[1].tolist() == [12, 12]


def test_the_edge_screw_is_cut_by_the_frame():
    projector = Projector(make_scene(markers=0, edge_screw=True, views=8))
    shaded = np.array([projector.transmission(view) < 0.5 for view in range(8)])
    assert shaded[:, -1].any(axis=1).sum() >= 6 and not shaded[:, :-100].any()


@pytest.mark.parametrize(
    ("flaw", "remedy"),
    [({"barrel": 200}, "Give up to"), ({"curve_radius": 50}, "at least 128"), ({"lean": 60}, "Raise sdd")],
)
def test_impossible_scanners_are_refused(flaw, remedy):
    with pytest.raises(projcal.InputError, match=remedy):
        make_scene(**flaw)
