"""Helical scans and leaning axes need no flag."""

import numpy as np
import pytest

import projcal
from projcal.geometry import project
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, views_by_code, with_markers


@pytest.mark.parametrize("sense, rise", [(1, 400.0), (-1, 400.0), (1, -250.0)])
def test_the_travel_of_a_helical_scan_is_measured_and_stored(sense, rise, tmp_path):
    draw, angles = scanner(markers=6), sense * 2 * TURN
    stage = np.abs(angles)[:, None, None] / 360 * [0, 0, rise]
    solve(tracks_of(draw, angles, stage=stage), pixel_size=0.1, sod=1000).save(tmp_path)
    result = projcal.load(tmp_path)
    assert_right(result, draw)
    assert abs(result.travel.value - rise / 10) < 4 * result.travel.std < 0.05
    seen = project(result.projection_matrices, draw.markers / 10)
    np.testing.assert_allclose(seen, draw.project(angles, stage), atol=0.5)


def test_a_drift_along_the_axis_is_no_helix():
    result = solve(tracks_of(scanner(markers=6), stage=TURN[:, None, None] / 360 * [0, 0, 15]))
    assert result.travel is None and "motion-corrected" in views_by_code(result)


def leaning(lean_deg, slant):
    """The beam rises by `lean_deg` to the middle of a detector that faces the source."""
    lean = np.radians(lean_deg)
    draw = scanner(markers=6, tilt=lean_deg, slant=slant, rotation=0.0, shift_v=-1e4 * np.sin(lean))
    return with_markers(draw, draw.markers * 0.7 + [0, 0, 1e4 * np.tan(lean)])


@pytest.mark.parametrize("lean_deg", [30.0, -20.0])
def test_a_leaning_axis_is_measured_where_the_slant_shows_the_tilt(lean_deg):
    draw = leaning(lean_deg, slant=2.0)
    result = solve(tracks_of(draw))
    assert_right(result, draw)
    assert result.parameters["tilt"].status == "measured" and "leaning-axis" in views_by_code(result)


def test_an_assumed_tilt_under_a_steep_beam_is_a_doubt_until_it_is_given():
    draw = leaning(30.0, slant=0.0)
    result = solve(tracks_of(draw))
    assert result.doubtful and result.findings[0].code == "tilt-assumed"
    assert result.uncertainty.displacement_voxels > 20
    assert_right(solve(tracks_of(draw), fix={"tilt": 30}), draw)


def test_markers_that_enter_after_a_knock_do_not_outvote_those_that_leave():
    draw, turn = scanner(markers=8), 2.0 * np.arange(180)
    tracks = tracks_of(draw, turn).query("(marker < 4 and frame < 140) or (marker >= 4 and frame >= 130)")
    assert "partial-fit" not in views_by_code(solve(tracks))
    result = solve(tracks.assign(y=tracks["y"] + 20.0 * (tracks["frame"] >= 130)))
    assert result.doubtful and set(views_by_code(result)["partial-fit"]) >= set(range(130, 140))
