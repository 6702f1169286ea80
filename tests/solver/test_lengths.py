import copy
import json
import pickle

import numpy as np
import pytest

import projcal
from benchmarks.study import Draw
from projcal.cli import main
from projcal.geometry import project
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, with_markers


def magnified(markers=6, sod=2500.0, **known):
    draw = scanner(0, markers, sod=sod, **known)
    return with_markers(draw, draw.markers / 4)


def distance(draw, first, second, factor=1.0):
    return first, second, factor * 0.1 * np.linalg.norm(draw.markers[first] - draw.markers[second])


def assert_sod(result, true_mm, largest_std):
    sod = result.parameters["sod"]
    assert sod.status == result.voxel_size.status == "measured"
    assert abs(sod.value - true_mm) < 4 * sod.std < 4 * largest_std


def test_a_distance_measures_sod_and_overrides_the_nominal_one():
    draw = magnified()
    assert_sod(solve(tracks_of(draw), pixel_size=0.1, sod=300, distances=[distance(draw, 0, 5)]), 250, 0.2)


def test_one_distance_without_slant_leaves_the_tilt_in_the_deviation_of_sod():
    draw = magnified(slant=0.0, tilt=4.0)
    result = solve(tracks_of(draw), pixel_size=0.1, distances=[(*distance(draw, 0, 1), 1e-4)])
    assert result.parameters["tilt"].status == "assumed" and abs(result.parameters["sod"].value - 250) > 0.2
    assert_sod(result, 250, 3)


def test_two_distances_measure_the_tilt_without_slant():
    draw = magnified(slant=0.0, tilt=3.0)
    result = solve(tracks_of(draw), pixel_size=0.1, distances=[distance(draw, 0, 1), distance(draw, 4, 5)])
    assert result.parameters["tilt"].status == "measured"
    assert result.parameters["tilt"].value == pytest.approx(3, abs=0.05)


def test_a_row_with_a_bead_missing_sets_the_scale():
    draw = with_markers(magnified(slant=0.0), [[200, 0, 40 * step] for step in (4, 3, 2, 0, -1, -2, -3)])
    result = solve(tracks_of(draw), pixel_size=0.1, spacing=4)
    assert_right(result, draw)
    assert_sod(result, 250, 0.2)


def test_a_wrong_distance_among_right_ones_is_named_and_left_out():
    draw = magnified()
    distances = [distance(draw, 0, 1), distance(draw, 2, 3, 1.02), distance(draw, 4, 5), distance(draw, 0, 5)]
    result = solve(tracks_of(draw), pixel_size=0.1, distances=distances)
    assert "distance 2,3" in result.warnings[0] and not result.doubtful
    assert_sod(result, 250, 0.2)


def test_two_distances_that_disagree_are_both_named():
    draw = magnified()
    result = solve(
        tracks_of(draw), pixel_size=0.1, distances=[distance(draw, 0, 1), distance(draw, 2, 3, 1.02)]
    )
    assert result.doubtful and "0,1" in result.warnings[0] and "2,3" in result.warnings[0]


@pytest.fixture(scope="module")
def stops():
    """Three stops on a rail that runs a little askew; the nearest loses its top marker, so ids shift."""
    results = []
    for seed, travel in enumerate([0.0, 1000.0, 2000.0]):
        draw = magnified(sod=2500 + travel * np.cos(0.01))
        draw = Draw(draw.parameters, draw.markers[1:] if seed == 0 else draw.markers)
        tracks = tracks_of(
            draw, TURN + 50 * seed, stage=np.array([travel * np.sin(0.01), 0, 7 * seed]), seed=seed
        )
        results.append(solve(tracks, pixel_size=0.1))
    return results


@pytest.mark.parametrize("positions", [[0, 100, 200], [500, 400, 300]])
def test_travel_measures_sod_at_each_stop_and_between(stops, positions):
    combination = projcal.combine(stops, positions=positions)
    for result, travel in zip(combination.calibrations, (0, 100, 200), strict=True):
        assert_sod(result, np.hypot(250 + travel * np.cos(0.01), travel * np.sin(0.01)), 0.02)
        assert result.rms_px < 0.08 and not result.warnings
    between = combination.at(np.mean(positions[:2]))
    true = Draw(magnified(sod=2500 + 500 * np.cos(0.01)).parameters, np.array([[0, 0, 100.0]]))
    expected = true.project(TURN, np.array([500 * np.sin(0.01), 0, 0]))
    np.testing.assert_allclose(project(between.projection_matrices, [[0, 0, 10]]), expected, atol=0.1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_combination_can_be_pickled_and_copied(stops, duplicate):
    combination = projcal.combine(stops, positions=[0, 100, 200])
    assert duplicate(combination).at(40).to_dict() == combination.at(40).to_dict()


def test_a_wrong_position_makes_the_combination_doubtful(stops):
    combination = projcal.combine(stops, positions=[0, 100, 205])
    assert combination.calibrations[0].doubtful and combination.summary().startswith("DOUBTFUL")


@pytest.mark.parametrize("positions", [[0, 1], [5, 5, 5], [0, 1, np.nan], "0 1 2"])
def test_wrong_positions_are_an_input_error(stops, positions):
    with pytest.raises(projcal.InputError):
        projcal.combine(stops, positions=positions)


def test_scans_at_one_magnification_are_refused(stops):
    with pytest.raises(projcal.SolveError, match="magnification"):
        projcal.combine([stops[0], stops[0]], positions=[0, 100])


def test_the_command_writes_a_geometry_for_each_position(stops, tmp_path, capsys):
    for name, result in zip("ab", stops, strict=False):
        result.save(tmp_path / name)
    folders = [str(tmp_path / name) for name in "ab"]
    assert (
        main(["combine", *folders, "--positions", "0", "100", "--at", "-20", "-o", str(tmp_path / "out")])
        == 0
    )
    printed = capsys.readouterr().out
    assert "predicted" in printed and f"scan-2 (for {folders[1]}), at--20 to" in printed
    for name, sod in (("scan-1", 250), ("scan-2", 350), ("at--20", 230)):
        stored = json.loads((tmp_path / "out" / name / "geometry.json").read_text())
        assert stored["parameters"]["sod"]["value"] == pytest.approx(sod, abs=0.05)
