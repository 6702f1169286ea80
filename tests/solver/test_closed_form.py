import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.study import DETECTOR, PARAMETERS
from projcal import Detector, InputError, SolveError, solver
from projcal.geometry import Vectors, project
from projcal.geometry.projection import turn_matrices
from tests.solver.scanners import TURN, assert_right, scanner, scores, solve, tracks_of, with_markers

PANEL = Detector(columns=DETECTOR[0], rows=DETECTOR[1])
seeds = st.integers(0, 10_000)


def factored(draw):
    pixels = draw.project(TURN)
    matrix, markers = solver.factor_sinusoids(
        [solver.extract_sinusoids(p, TURN) for p in pixels.swapaxes(0, 1)]
    )
    return solver.apply_homography(solver.homography_for_origin(matrix), matrix, markers)


@given(seeds)
def test_sinusoids_reproduce_a_track_from_even_and_from_uneven_angles(seed):
    draw, uneven = scanner(seed), np.array([0, 11, 50, 95, 130, 170.0])
    track = draw.project(TURN)[:, 0]
    np.testing.assert_allclose(solver.extract_sinusoids(track, TURN).pixels(TURN), track, atol=1e-6)
    np.testing.assert_allclose(
        solver.fit_sinusoids(draw.project(uneven)[:, 0], uneven).pixels(TURN), track, atol=1e-6
    )


@given(seeds)
def test_orthogonality_gives_the_true_markers_and_keeps_the_projections(seed):
    draw = scanner(seed)
    matrix, markers = factored(draw)
    matrix, markers = solver.apply_homography(
        solver.homography_from_orthogonality(matrix, PANEL), matrix, markers
    )
    np.testing.assert_allclose(project(turn_matrices(matrix, TURN), markers), draw.project(TURN), atol=1e-5)
    sod = -Vectors.from_matrices(matrix, PANEL).source[1]
    np.testing.assert_allclose(markers / sod, draw.markers / draw.parameters["sod"], atol=1e-7)


def test_the_aspect_alone_makes_the_pixels_square():
    matrix, markers = factored(scanner())
    matrix, _ = solver.apply_homography(solver.homography_from_aspect(matrix, PANEL), matrix, markers)
    vectors = Vectors.from_matrices(matrix, PANEL)
    assert np.linalg.norm(vectors.column_step) == pytest.approx(np.linalg.norm(vectors.row_step))


def test_orthogonality_refuses_a_detector_without_slant():
    with pytest.raises(SolveError, match="slant"):
        solver.homography_from_orthogonality(factored(scanner(slant=0))[0], PANEL)


def test_the_field_of_view_can_be_centred_and_scaled_to_a_volume():
    matrix, markers = factored(scanner(slant=0, tilt=0, rotation=0, shift_h=0))
    matrix, markers = solver.apply_homography(solver.homography_from_tilt(matrix, PANEL, 0), matrix, markers)
    matrix, _ = solver.apply_homography(solver.homography_for_volume(matrix, PANEL, width=2), matrix, markers)
    np.testing.assert_allclose(project(matrix, [[0, 0, 0]])[0], PANEL.center, atol=1e-6)
    rim = project(turn_matrices(matrix, np.arange(0, 360, 0.05)), [[1, 0, 0]])
    assert rim[..., 0].max() == pytest.approx(DETECTOR[0] - 0.5, abs=0.01)


@pytest.mark.parametrize("method", ["graetz", "refined"])
@given(seeds, st.sampled_from([TURN, -TURN, TURN[:70], 3.0 * np.arange(121)]), st.floats(-89, 89))
def test_both_methods_are_exact_without_noise(method, seed, angles, rotation):
    draw = scanner(seed, 2, rotation=rotation)
    result = solve(tracks_of(draw, angles, std=0), method=method)
    for name in PARAMETERS:
        assert result.parameters[name].value == pytest.approx(draw.parameters[name], rel=1e-8, abs=1e-5)
    np.testing.assert_allclose(result.angles_deg, angles, atol=1e-6)
    markers = list(result.markers.values())
    np.testing.assert_allclose(project(result.projection_matrices, markers), draw.project(angles), atol=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_the_closed_form_runs_by_itself_on_an_array_with_gaps(sense):
    draw, angles = scanner(sod=2500.0), 20 + TURN
    draw = with_markers(draw, draw.markers / 4)
    pixels = draw.project(sense * angles)
    pixels[30:50, 1] = np.nan
    found = solver.closed_form(pixels, detector=DETECTOR, angles=angles, pixel_size=0.1, sod=250)
    for name, true in draw.parameters.items():
        assert getattr(found.geometry, name) == pytest.approx(true / 10 if name in ("sdd", "sod") else true)
    np.testing.assert_allclose(found.angles_deg, sense * angles)
    np.testing.assert_allclose(list(found.markers.values()), draw.markers / 10, atol=1e-5)
    assert found.rms_px < 1e-5


@pytest.mark.parametrize("tilt", [None, 1.5])
def test_the_graetz_method_gives_the_closed_form_and_runs_no_joint_fit(tilt, monkeypatch):
    def joint_fit(*_):
        raise AssertionError("The joint fit ran.")

    # Every iteration of a joint fit asks this.
    monkeypatch.setattr("projcal.solver.least_squares.fit.Fit.promised_gain", property(joint_fit))
    tracks = tracks_of(scanner(tilt=1.5), -TURN, std=0.5)
    with pytest.raises(AssertionError, match="joint fit ran"):
        solve(tracks)
    result = solve(tracks, method="graetz", fix=None if tilt is None else {"tilt": tilt})
    alone = solver.closed_form(tracks, detector=DETECTOR, angles=TURN, tilt=tilt).geometry
    for name in PARAMETERS:
        assert result.parameters[name].value == pytest.approx(getattr(alone, name), rel=1e-7)


@pytest.mark.parametrize(
    "tracks, options",
    [
        ("tracks", {}),
        (np.zeros((120, 2)), {}),
        (None, {}),
        (scanner().project(TURN), {"angles": None}),
        (scanner().project(TURN), {"angles": TURN[:50]}),
        (scanner().project(TURN), {"tilt": "0"}),
    ],
)
def test_the_closed_form_refuses_wrong_input(tracks, options):
    with pytest.raises(InputError):
        solver.closed_form(tracks, **({"detector": DETECTOR, "angles": TURN} | options))


def test_the_graetz_method_leaves_out_strays_dirt_and_a_track_of_no_marker():
    draw = with_markers(scanner(), [*scanner().markers, [0, 0, 100], [700, 0, 0]])
    tracks, rng = tracks_of(draw).query("not 40 <= frame < 55").copy(), np.random.default_rng(0)
    strays = rng.random(len(tracks)) < 0.1
    tracks.loc[strays, ["x", "y"]] = rng.uniform(0, 2000, (strays.sum(), 2))
    tracks["y"] += (tracks["marker"] == 5) * tracks["frame"] / 5
    result = solve(tracks, method="graetz")
    assert_right(result, draw)
    assert (result.tracks["used"] == (~strays & (tracks["marker"].to_numpy() < 4))).all()
    assert "tracks-left-out" in [finding.code for finding in result.findings]


def test_the_graetz_method_makes_do_with_a_second_marker_near_the_axis():
    draw = with_markers(scanner(), [[900, 0, 600], [0, 30, -600]])
    assert_right(solve(tracks_of(draw), method="graetz"), draw)


def test_the_graetz_method_assumes_a_tilt_that_does_not_show():
    draw = scanner(slant=0.0)
    result = solve(tracks_of(draw), method="graetz")
    assert_right(result, draw)
    assert result.parameters["tilt"].status == "assumed" and result.uncertainty.displacement_voxels > 1


def test_the_graetz_method_doubts_an_arc_that_is_too_short_for_it():
    tracks = tracks_of(scanner(), TURN[:30], std=0.1)
    assert solve(tracks, method="graetz").findings[0].code == "closed-form-misfit"
    assert_right(solve(tracks), scanner())


def test_the_graetz_method_doubts_a_wrong_step():
    result = solve(tracks_of(scanner()), method="graetz", angle_step=360 / 119)
    assert result.doubtful and result.findings[0].code == "step-contradicted"


@pytest.mark.parametrize("views", [120, 70])
@pytest.mark.study
def test_two_deviations_of_the_graetz_method_hold_the_truth(views):
    held = []
    for seed in range(60):
        draw = scanner(seed, 2)
        result = solve(tracks_of(draw, TURN[:views], std=0.3, seed=seed), method="graetz")
        held += [abs(score) < 2 for score in scores(result, draw).values()]
    assert np.mean(held) >= 0.93
