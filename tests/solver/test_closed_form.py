import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.study import DETECTOR, PARAMETERS
from projcal import Detector, SolveError, solver
from projcal.geometry import Vectors, project, turn_matrices
from tests.solver.scanners import TURN, scanner, solve, tracks_of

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
