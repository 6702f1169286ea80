import numpy as np
import pandas as pd
import pytest

from projcal import SolveError
from projcal.geometry import project
from tests.solver.scanners import TURN, assert_right, scanner, scores, solve, tracks_of, with_markers


@pytest.mark.parametrize(
    "frames, step",
    [
        (np.arange(12), 30.0),
        (np.arange(96), -2.0),
        (np.arange(144), 5.0),
        (np.arange(121), -3.0),
        (np.arange(50), 137.5078),
        (np.array([0, 1, 100, 850, 1200, 1300, 1800, 2050, 2400, 3250]), -0.1),
        (np.arange(0, 100_000, 97), 0.0036),
    ],
)
def test_step_and_sense_come_from_the_tracks(frames, step):
    tracks = tracks_of(scanner(), frames * step)
    result = solve(tracks.assign(frame=frames[tracks["frame"]]))
    assert_right(result, scanner())
    assert result.parameters["angle_step"].value == pytest.approx(step, rel=1e-4)
    assert len(result.projection_matrices) == frames.max() + 1


@pytest.mark.parametrize("sense", [1, -1])
def test_a_list_of_angles_takes_its_sense_from_the_tracks(sense):
    angles = 20 + np.random.default_rng(0).uniform(0, 360, 40)
    result = solve(tracks_of(scanner(), sense * angles), angles=angles)
    np.testing.assert_allclose(result.angles_deg, sense * angles)
    np.testing.assert_allclose(list(result.markers.values()), scanner().markers, atol=0.5)


@pytest.mark.parametrize(
    "known",
    [{"rotation": 88.0}, {"rotation": -87.0}, {"sdd": 2500.0, "sod": 2500.0}, {"slant": -25.0}],
)
def test_unusual_scanners_need_no_guess(known):
    assert_right(solve(tracks_of(scanner(**known))), scanner(**known))


def test_a_steep_tilt_needs_no_guess_but_asks_to_be_confirmed():
    draw = scanner(tilt=20.0, slant=-25.0)
    result = solve(tracks_of(draw))
    assert max(map(abs, scores(result, draw).values())) < 4.5
    assert result.doubtful and "--fix tilt=20.00" in result.warnings[0]


def test_markers_that_leave_a_half_fan_detector_are_enough():
    draw = scanner(shift_h=1300.0)
    assert_right(solve(tracks_of(draw).query("x > 0")), draw)


def test_oblong_mirrored_and_sheared_pixels_give_the_same_scanner():
    draw, shear = scanner(shift_h=0.0, shift_v=0.0), np.radians(10)
    tracks = tracks_of(draw)
    down = (tracks["y"] - 999.5) / np.cos(shear)
    tracks = tracks.assign(x=1499.5 - (tracks["x"] - 1499.5) - down * np.sin(shear), y=999.5 + down / 1.5)
    assert_right(solve(tracks, pixel_size=(0.2, 0.3), mirrored=True, shear=10), draw)


def test_strays_are_left_out_and_all_else_is_kept():
    tracks = tracks_of(scanner())
    strays = np.random.default_rng(0).random(len(tracks)) < 0.15
    tracks.loc[strays, ["x", "y"]] = np.random.default_rng(1).uniform(0, 2000, (strays.sum(), 2))
    result = solve(tracks)
    assert_right(result, scanner())
    assert (result.tracks["used"] == ~strays).all()


@pytest.mark.parametrize("frame", [30, 60])
def test_two_swapped_tracks_keep_one_marker_each(frame):
    tracks = tracks_of(scanner())
    swapped = (tracks["frame"] >= frame) & (tracks["marker"] < 2)
    result = solve(tracks.assign(marker=tracks["marker"].where(~swapped, 1 - tracks["marker"])))
    assert_right(result, scanner())
    assert len(result.markers) == 4


def test_dirt_and_scraps_are_no_markers_but_a_marker_on_the_axis_is():
    draw = with_markers(scanner(), [*scanner().markers, [0, 0, 100]])
    tracks = tracks_of(draw)
    dirt = tracks.query("marker == 4").assign(marker=5, x=lambda table: table["x"] + 3)
    scrap = pd.DataFrame({"frame": [7, 8, 9, 10], "marker": 6, "x": [50, 55, 60, 65], "y": 70.0})
    result = solve(pd.concat([tracks, dirt, scrap]))
    assert_right(result, draw)
    assert list(result.markers) == [0, 1, 2, 3, 4]
    assert not result.tracks.query("marker > 4")["used"].any()


def test_a_slipping_marker_is_left_out_and_named():
    tracks = tracks_of(scanner())
    result = solve(
        tracks.assign(y=tracks["y"] + (tracks["marker"] == 1) * tracks["frame"] / 30), per_view=True
    )
    assert_right(result, scanner())
    assert list(result.markers) == [0, 2, 3] and "track 1" in result.warnings[0]


def test_the_outward_shift_of_a_shadow_is_undone():
    draw, ball = scanner(slant=0.0, tilt=0.0, rotation=0.0, sdd=3000.0, sod=3000.0), 100.0
    tracks = tracks_of(draw, std=0)
    foot = np.array([1499.5 - draw.parameters["shift_h"], 999.5 - draw.parameters["shift_v"]])
    offset = tracks[["x", "y"]].to_numpy() - foot
    turned = (
        draw.markers[tracks["marker"], :2] @ [1, 1j] * np.exp(1j * np.radians(3 * tracks["frame"].to_numpy()))
    )
    # The cone of rays that touch the ball meets the detector in an ellipse.
    aside = np.arctan(np.hypot(*offset.T) / 3000)
    half = np.arcsin(ball * np.cos(aside) / (3000 + turned.imag))
    near, far = 3000 * np.tan(aside - half), 3000 * np.tan(aside + half)
    minor = 3000 * np.sin(half) / np.sqrt(np.cos(aside) ** 2 - np.sin(half) ** 2)
    tracks[["x", "y"]] = foot + offset * ((near + far) / 2 / np.hypot(*offset.T))[:, None]
    result = solve(tracks.assign(radius=np.sqrt(minor * (far - near) / 2)))
    np.testing.assert_allclose(
        project(result.projection_matrices, draw.markers), draw.project(TURN), atol=0.01
    )
    assert (result.tracks["x"] - result.tracks["x_fit"]).abs().max() < 0.01
    assert abs(solve(tracks).parameters["sdd"].value - 3000) > 1


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda tracks: tracks.iloc[:0], "marker"),
        (lambda tracks: tracks.query("marker == 0"), "one marker"),
        (
            lambda _: tracks_of(with_markers(scanner(), scanner().markers * [1, 1, 0] + [0, 0, 400])),
            "one height",
        ),
        (lambda _: tracks_of(scanner(), 0 * TURN), "turn"),
        (
            lambda tracks: tracks.assign(frame=np.random.default_rng(0).permutation(tracks["frame"])),
            "in order",
        ),
    ],
)
def test_tracks_that_hold_no_geometry_are_refused_with_the_cause(change, cause):
    with pytest.raises(SolveError, match=cause):
        solve(change(tracks_of(scanner())))


@pytest.mark.parametrize(
    "tracks, options, cause",
    [
        (tracks_of(scanner(sdd=2e6, sod=2e6), std=0.1), {}, "barely constrains sdd"),
        (tracks_of(scanner(sdd=1e12, sod=1e12)), {}, "parallel"),
        (tracks_of(scanner(), std=30), {}, "badly"),
        (tracks_of(scanner(), TURN / 12), {}, "turns by only 30°"),
        (tracks_of(scanner()), {"angle_step": 360 / 119}, "given angle step"),
        (tracks_of(scanner()), {"angles": TURN * 1.01}, "list of angles"),
        (tracks_of(scanner()), {"fix": {"sdd": 9000}}, "contradict sdd"),
        (tracks_of(scanner()), {"pixel_size": 0.01, "sod": 200}, "exceeds sdd"),
        (tracks_of(with_markers(scanner(), [[800, 0, 600], [0, 0, -600]])), {}, "stands still"),
    ],
)
def test_a_doubt_leads_the_warnings_and_the_summary(tracks, options, cause):
    result = solve(tracks, **options)
    assert result.doubtful and cause in result.warnings[0]
    assert result.summary().startswith("DOUBTFUL") and cause in result.summary().splitlines()[0]


def test_a_finding_about_views_has_their_numbers():
    tracks = tracks_of(scanner())
    result = solve(tracks.assign(x=tracks["x"] + 300 * tracks["frame"].isin([17, 80])))
    assert {finding.code: finding.views for finding in result.findings if finding.views} == {
        "unfitted-views": (17, 80)
    }


def test_a_step_of_another_scan_is_refused_with_the_right_one():
    with pytest.raises(SolveError, match=r"they show (3|2\.9999)"):
        solve(tracks_of(scanner()), angle_step=6)


@pytest.mark.parametrize(
    "correlation, views, least, most", [(0.0, 120, 0.9, 0.99), (0.8, 120, 0.85, 1), (0.0, 12, 0.9, 1)]
)
@pytest.mark.study
def test_two_deviations_hold_the_truth(correlation, views, least, most):
    held = []
    for seed in range(60):
        draw = scanner(seed, 2)
        tracks = tracks_of(draw, np.arange(views) * 360 / views, std=0.3, correlation=correlation, seed=seed)
        held += [abs(score) < 2 for score in scores(solve(tracks), draw).values()]
    assert least <= np.mean(held) <= most


def test_stated_sigmas_weigh_the_sightings():
    tracks = tracks_of(scanner(), std=0)
    sigma = np.where(np.arange(len(tracks)) % 3, 0.5, 0.02)
    tracks[["x", "y"]] += sigma[:, None] * np.random.default_rng(0).normal(size=(len(tracks), 2))
    weighted = solve(tracks.assign(sigma=sigma))
    assert_right(weighted, scanner())
    assert weighted.parameters["sdd"].std < 0.5 * solve(tracks).parameters["sdd"].std


@pytest.mark.parametrize("std", [0.0, 0.005, 0.5])
def test_without_slant_the_tilt_is_assumed_and_the_rest_is_right(std):
    for seed in range(8):
        draw = scanner(seed, slant=0.0)
        result = solve(tracks_of(draw, std=std, seed=seed))
        assert_right(result, draw)
        assert result.parameters["tilt"].status == "assumed" and result.parameters["tilt"].std is None
        assert result.uncertainty.displacement_voxels > 1
