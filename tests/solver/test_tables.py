import numpy as np
import pandas as pd
import pytest

import projcal
from projcal import InputError
from projcal.files.tracks import read_tracks
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of

TRACKS = tracks_of(scanner())


def test_a_trackpy_table_goes_straight_in_and_is_not_changed():
    table = TRACKS.rename(columns={"marker": "particle"}).set_index("frame", drop=False).assign(mass=1.0)
    copy = table.copy()
    assert solve(table).to_dict() == solve(table.drop(columns="frame")).to_dict() == solve(TRACKS).to_dict()
    pd.testing.assert_frame_equal(table, copy)


def test_markers_keep_their_names():
    names = np.array(["top", "07", "=A1", "low"])
    result = solve(TRACKS.assign(marker=names[TRACKS["marker"]]))
    np.testing.assert_allclose([result.markers[name] for name in names], scanner().markers, atol=0.5)


def test_empty_rows_and_duplicates_are_left_out():
    odd = pd.concat([TRACKS.iloc[:1], TRACKS.iloc[1:2].assign(x=5.0), TRACKS.iloc[2:3].assign(y=np.nan)])
    result = solve(pd.concat([TRACKS, odd, TRACKS.iloc[:1].assign(frame=np.nan)]))
    assert_right(result, scanner())
    assert result.tracks["used"].tolist() == [True] * len(TRACKS) + [False] * 4


def test_the_output_fed_back_gives_the_same_result(tmp_path):
    tracks = TRACKS.assign(used=TRACKS["frame"] != 5, x=TRACKS["x"] + 40 * (TRACKS.index % 50 == 0))
    first = solve(tracks)
    first.save(tmp_path)
    again = solve(read_tracks(tmp_path / "tracks.csv"))
    assert again.to_dict() == first.to_dict()
    assert not again.tracks.query("frame == 5")["used"].any()


def test_dropped_markers_and_views_are_out_until_the_next_solve():
    result = solve(TRACKS, drop_markers=["2"], drop_views=range(10), views=130)
    assert list(result.markers) == [0, 1, 3] and len(result.projection_matrices) == 130
    assert result.tracks["used"].sum() == 3 * 110
    assert solve(result.tracks).tracks["used"].all()


def test_the_scale_comes_from_pixel_size_and_sod():
    plain, scaled = solve(TRACKS), solve(TRACKS, pixel_size=0.1, sod=250)
    assert (plain.unit, plain.parameters["sod"].status) == ("pixel", "assumed")
    assert plain.parameters["sod"].value == plain.parameters["sdd"].value
    assert (scaled.unit, scaled.parameters["sod"].status) == ("mm", "given")
    np.testing.assert_allclose(list(scaled.markers.values()), scanner().markers / 40, atol=0.01)
    np.testing.assert_allclose(
        scaled.projection_matrices, scaled.geometry.matrices(scaled.angles_deg), atol=1e-8
    )


@pytest.mark.parametrize("name", ["sdd", "shift_h", "shift_v", "slant", "tilt", "rotation"])
def test_any_parameter_can_be_fixed(name):
    result = solve(TRACKS, fix={name: scanner().parameters[name]})
    assert_right(result, scanner())
    assert result.to_dict()["parameters"][name] == {
        "value": scanner().parameters[name],
        "std": None,
        "status": "given",
    }


@pytest.mark.parametrize(
    "options",
    [
        {"detector": "900x700"},
        {"detector": (900.5, 700)},
        {"pixel_size": -1},
        {"pixel_size": (1, 2, 3)},
        {"sod": np.nan},
        {"sod": "200"},
        {"method": "best"},
        {"angle_step": 0},
        {"angles": TURN[:-1]},
        {"angles": TURN, "angle_step": 3},
        {"views": 100},
        {"per_view": "yes"},
        {"per_view": True, "method": "graetz"},
        {"fix": {"pitch": 0}},
        {"fix": {"tilt": 90}},
        {"distances": [(0, 9, 5.0)]},
        {"distances": [(0, 0, 5.0)]},
        {"distances": (0, 1, 5.0)},
        {"drop_markers": [9]},
        {"drop_views": [120]},
    ],
    ids=str,
)
def test_a_wrong_keyword_is_an_input_error(options):
    with pytest.raises(InputError):
        solve(TRACKS, **options)


@pytest.mark.parametrize(
    "table",
    [
        None,
        TRACKS.drop(columns="x"),
        TRACKS.assign(x="left"),
        TRACKS.assign(frame=-1),
        TRACKS.assign(frame=1e15),
    ],
)
def test_a_wrong_table_is_an_input_error(table):
    with pytest.raises(InputError):
        solve(table)


def test_wide_tracks_and_names_in_another_case_give_the_same_geometry(tmp_path):
    tracks = projcal.simulation.simulate_tracks(
        projcal.simulation.make_scene(views=24, markers=4), noise_px=0
    )
    wide = tracks.pivot(index="frame", columns="marker", values=["x", "y"])
    wide.columns = [f"{axis.upper()}{marker}" for axis, marker in wide]
    wide.to_csv(tmp_path / "wide.csv", index=False)
    names = np.array(["top", "a", "A", "low"])[tracks["marker"]]
    names[(names == "top") & (tracks["frame"] % 3 == 0)] = "Top"
    forms = [(wide, {0, 1, 2, 3}), (tmp_path / "wide.csv", {0, 1, 2, 3})]
    for table, markers in [*forms, (tracks.assign(marker=names), {"top", "a", "A", "low"})]:
        result = projcal.solve(table, detector=(640, 512), pixel_size=0.2)
        assert set(result.markers) == markers and result.geometry.sdd == pytest.approx(600, rel=1e-4)


def test_a_marker_can_be_named_in_another_case():
    named = TRACKS.assign(marker="Ball " + TRACKS["marker"].astype(str))
    assert set(named["marker"]) - set(solve(named, drop_markers=["BALL 1"]).markers) == {"Ball 1"}
