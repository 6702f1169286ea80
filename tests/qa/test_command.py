import shlex
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import qa
from projcal.cli import build_parser, main, values
from projcal.cli.options import keywords
from projcal.phrases import view_runs


@pytest.mark.parametrize(
    "options",
    [
        {"pixel_size": (0.4, 0.4001), "sod": 200 / 3, "mirrored": True, "flats": False, "angle_step": -7.5},
        {
            "marker_size": 7,
            "threshold": 6.5,
            "region": (-5, 3, 230.5, 190),
            "polarity": "dark",
            "shear": -1e-05,
        },
        {"drop_markers": np.array([1]), "drop_views": range(4, 9), "fix": {"tilt": -1.5}, "per_view": True},
        {"pixel_size": 0.4, "distances": [(0, 4, 25.0, 0.5), (1, 3, 14.0, None)]},
        {"method": "graetz", "per_view": False},
    ],
)
def test_the_printed_command_gives_the_same_result(options, scan_folder, tmp_path):
    result = projcal.calibrate(scan_folder, **options)
    program, *words = shlex.split(qa.command_line(result))
    assert program == "projcal" and main([*words, "-o", str(tmp_path), "--no-report"]) == 3 * result.doubtful
    again = projcal.load(tmp_path / "geometry.json")
    assert again.parameters == result.parameters and again.sightings == result.sightings
    np.testing.assert_array_equal(again.projection_matrices, result.projection_matrices)
    assert shlex.split(qa.command_line(again)) == [program, words[0], scan_folder.name, *words[2:]]


def test_a_path_like_a_flag_stays_a_path(good):
    result = replace(
        good, evidence=None, provenance={"scan": "-a $HOME; b", "settings": {"angles": "-x.txt"}}
    )
    parsed = keywords(build_parser().parse_args(shlex.split(qa.command_line(result))[1:]))
    assert (parsed["scan"], parsed["angles"]) == ("./-a $HOME; b", "-x.txt")


def test_what_was_given_in_memory_gets_a_placeholder(good):
    result = replace(
        good, evidence=None, provenance={"scan": "array", "settings": {"flats": "array", "angles": [0, 5, 9]}}
    )
    assert qa.command_line(result) == "projcal calibrate SCAN --flats FLATS --angles ANGLES.txt"


@given(st.sets(st.integers(0, 40), min_size=1))
def test_ranges_of_views_parse_back(views):
    assert values.views(",".join(view_runs(views))) == sorted(views)
