"""Slips in what the user states, which leave no residual."""

import numpy as np
import pytest

import projcal
from benchmarks.study import DETECTOR
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, with_markers, with_rough_step
from tests.solver.test_lengths import distance, magnified

INSIDE = [[900, 0, 500], [0, 700, 200], [-800, 0, -150], [0, -600, -500]]


def centred(**known):
    return with_markers(scanner(**({"shift_h": 40.0, "shift_v": -30.0} | known)), INSIDE)


def saying(result, words):
    return [warning for warning in result.warnings if words in warning]


@pytest.mark.parametrize(("sod", "warned", "doubtful"), [(254, 0, False), (265, 1, False), (300, 1, True)])
def test_a_distance_that_contradicts_sod_is_named_with_both_values(sod, warned, doubtful):
    draw = magnified()
    result = solve(tracks_of(draw), pixel_size=0.1, sod=sod, distances=[distance(draw, 0, 5)])
    found = saying(result, f"states {sod}")
    assert (len(found), result.doubtful) == (warned, doubtful)
    assert result.parameters["sod"].value == pytest.approx(250, abs=0.2)
    assert all("0,5" in text and f"{result.parameters['sod'].value:.5g} mm" in text for text in found)


def test_a_spacing_that_contradicts_sod_is_doubtful():
    draw = with_markers(magnified(), [[200, 0, 40 * step] for step in range(-3, 4)])
    result = solve(tracks_of(draw), pixel_size=0.1, sod=250, spacing=2)
    assert result.doubtful and "--spacing" in result.warnings[0]
    assert result.parameters["sod"].value == pytest.approx(125, abs=0.2)


def test_a_swapped_detector_is_doubtful():
    tracks = tracks_of(centred())
    assert not solve(tracks).warnings
    result = solve(tracks, detector=DETECTOR[::-1])
    assert result.doubtful and "Did you mean --detector 3000x2000" in result.warnings[0]


def test_tracks_that_run_past_the_edge_only_warn():
    draw = centred(shift_h=-700.0)
    tracks = tracks_of(draw)
    result = solve(tracks)
    assert_right(result, draw)
    assert saying(result, f"{(tracks['x'] > 3001.5).sum()} used sightings lie outside")


def test_tracks_that_fit_the_swapped_detector_by_chance_are_not_doubted():
    draw = with_markers(scanner(shift_h=200.0, shift_v=-500.0), [[500, 0, 600], [0, 500, -700]])
    result = solve(tracks_of(draw))
    assert saying(result, "Did you mean")
    assert_right(result, draw)


@pytest.mark.parametrize("stretch", [0.5, 0.8])
def test_undeclared_oblong_pixels_are_doubtful(stretch):
    draw = centred(slant=2.0, rotation=3.0, tilt=1.0)
    tracks = tracks_of(draw)
    tracks["y"] = 999.5 + (tracks["y"] - 999.5) * stretch
    result = solve(tracks, pixel_size=0.1)
    assert result.doubtful and saying(result, "--pixel-size W,H")
    declared = solve(tracks, pixel_size=(0.1, 0.1 / stretch))
    assert not declared.warnings and declared.parameters["tilt"].value == pytest.approx(1, abs=0.1)


def test_a_detector_tilted_on_purpose_is_confirmed_by_fixing_the_tilt():
    draw = centred(tilt=20.0)
    result = solve(tracks_of(draw))
    assert result.doubtful and result.parameters["tilt"].value == pytest.approx(20, abs=0.1)
    assert_right(solve(tracks_of(draw), fix={"tilt": 20}), draw)


@pytest.mark.parametrize(
    ("pixel_size", "sod", "words"),
    [(100, 250, "sdd of 1e+03 m"), (1e-4, None, "sdd of 0.001 m"), (0.025, 250, "not the voxel size")],
)
def test_an_implausible_scale_is_warned_of(pixel_size, sod, words):
    tracks = tracks_of(centred())
    assert saying(solve(tracks, pixel_size=pixel_size, sod=sod), words)
    assert not solve(tracks, pixel_size=0.1, sod=sod).warnings


def test_sod_without_a_pixel_size_is_flagged_in_its_own_line():
    lines = solve(tracks_of(centred()), sod=250).summary().splitlines()
    assert "--pixel-size" in next(line for line in lines if line.startswith("  sod"))


def renamed(tracks, rows):
    return tracks.assign(marker=tracks["marker"] + 10 * rows)


@pytest.mark.parametrize("gap", [15, 60])
def test_tracks_that_all_break_where_views_are_missing_are_doubtful(gap):
    tracks = tracks_of(centred(), np.delete(TURN, range(gap, gap + 10)))
    result = solve(renamed(tracks, tracks["frame"] >= gap))
    assert result.doubtful and "split into groups" in result.warnings[0]


def test_even_and_odd_views_with_tracks_of_their_own_are_doubtful():
    tracks = tracks_of(centred(), 137.508 * np.arange(60))
    result = solve(with_rough_step(renamed(tracks, tracks["frame"] % 2), 180 - 137.508))
    assert result.doubtful and "split into groups" in result.warnings[0]


@pytest.mark.parametrize("broken", [[0, 1], [0, 1, 2, 3]])
def test_broken_tracks_whose_pieces_meet_are_not_doubted(broken):
    tracks = tracks_of(centred())
    assert_right(solve(renamed(tracks, (tracks["frame"] >= 50) & tracks["marker"].isin(broken))), centred())


def test_markers_that_take_turns_on_the_detector_are_not_doubted():
    draw = with_markers(
        centred(shift_h=1500.0), [[900, 0, 500], [800, 0, -400], [-900, 0, 300], [-800, 0, -500]]
    )
    assert_right(solve(tracks_of(draw).query("x >= 0")), draw)


def test_a_list_of_angles_with_the_wrong_endpoint_gets_that_hint_alone():
    result = projcal.solve(tracks_of(centred()), detector=DETECTOR, angles=np.linspace(0, 360, 120))
    assert result.doubtful and saying(result, "over 357° and not 360°. Check the list's endpoint")
    assert not saying(result, "Scan a full turn")
