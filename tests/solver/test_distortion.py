"""A detector that distorts leaves almost no residual, and puts the values far off."""

import distortion as benchmark
import numpy as np
import pytest

import projcal
from benchmarks.study import DETECTOR, Draw, as_tracks, distorted, noise
from projcal.geometry import project
from tests.solver.scanners import TURN, assert_right, scanner, scores, solve, tracks_of
from tests.solver.test_motion import JITTER, WOBBLE


def seen_through(draw, corner_px, centre=(0.05, -0.05), *, std=0.02, seed=0, angles=TURN, stage=0.0):
    pixels = distorted(draw.project(angles, stage), corner_px, centre)
    return as_tracks(pixels + noise(np.random.default_rng(seed), pixels.shape, std))


def findings(result):
    """Simulated markers may run past the edge."""
    return {finding.code: finding for finding in result.findings if finding.code != "outside-detector"}


@pytest.mark.parametrize("method", ["refined", "graetz"])
@pytest.mark.parametrize("seed", range(6))
def test_a_pixel_of_distortion_is_named_and_the_deviations_cover_it(seed, method):
    draw = scanner(seed, 8)
    result = solve(seen_through(draw, 1.0, seed=seed), method=method, distortion=False)
    assert_right(result, draw)
    assert list(findings(result)) == ["detector-distortion"]
    size = float(findings(result)["detector-distortion"].message.split("about ")[1].split()[0])
    assert size == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("corner_px, centre", [(1, (0.4, -0.35)), (-2, (0, 0)), (1j, (0, 0))])
def test_the_centre_may_be_anywhere_and_the_distortion_a_swirl(corner_px, centre):
    draw = scanner(markers=8, slant=0.5)
    result = solve(seen_through(draw, corner_px, centre, std=0.005), distortion=False)
    assert_right(result, draw)
    assert "detector-distortion" in findings(result)


@pytest.mark.parametrize("corner_px, doubtful", [(1, False), (8, True)])
def test_the_stated_blur_is_the_true_one_and_a_large_one_is_doubted(corner_px, doubtful):
    draw = scanner(markers=8, shift_h=0.0, shift_v=0.0)
    result = solve(seen_through(draw, corner_px), distortion=False)
    radius, turn, height = np.random.default_rng(0).uniform([0, 0, -900], [1, 7, 900], (60, 3)).T
    probes = np.column_stack([1400 * radius**0.5 * np.cos(turn), 1400 * radius**0.5 * np.sin(turn), height])
    matrices, misses = result.projection_matrices, []
    for track in distorted(Draw(draw.parameters, probes).project(TURN), corner_px, (0.05, -0.05)).swapaxes(
        0, 1
    ):
        rows = (track[:, :, None] * matrices[:, 2:] - matrices[:, :2]).reshape(-1, 4)
        misses.append(project(matrices, [np.linalg.lstsq(rows[:, :3], -rows[:, 3])[0]])[:, 0] - track)
    assert result.uncertainty.blur_voxels == pytest.approx(np.sqrt(2 * np.mean(np.square(misses))), rel=0.3)
    assert result.doubtful == doubtful and result.findings[0].code == "detector-distortion"


@pytest.mark.study
def test_distortion_that_the_noise_nearly_hides_still_widens_the_deviations():
    results = [solve(seen_through(scanner(seed), 1.0, std=0.2, seed=seed)) for seed in range(20)]
    hinted = [seed for seed, result in enumerate(results) if "possible-distortion" in findings(result)]
    assert hinted
    for seed in hinted:
        assert max(map(abs, scores(results[seed], scanner(seed)).values())) < 2.5


@pytest.mark.parametrize("seed", range(6))
def test_with_two_markers_distortion_is_not_taken_for_motion(seed):
    result = solve(seen_through(scanner(seed, 2), 1.0, std=0.01, seed=seed))
    assert_right(result, scanner(seed, 2))
    assert list(findings(result)) == ["distortion-corrected"]


def test_distortion_and_motion_are_told_apart():
    draw, moving = scanner(markers=8), {"angles": TURN + JITTER, "stage": WOBBLE}
    assert set(findings(solve(seen_through(draw, 0, **moving)))) == {"motion-corrected"}
    assert set(findings(solve(seen_through(draw, 1, **moving)))) == {
        "motion-corrected",
        "distortion-corrected",
    }


@pytest.mark.parametrize("correlation", [0.0, 0.8, 0.95])
@pytest.mark.study
def test_noise_is_not_taken_for_distortion(correlation):
    for seed in range(30):
        result = solve(tracks_of(scanner(seed), std=0.3, correlation=correlation, seed=seed))
        assert result.distortion is None


def test_errors_of_each_marker_by_itself_are_not_taken_for_distortion():
    """They repeat twice per turn, as those of a long grain do."""
    for seed in range(16):
        rng, twice = np.random.default_rng(seed), 2 * np.radians(TURN)[:, None, None]
        pixels = scanner(seed, 3).project(TURN) + noise(rng, (120, 3, 2), 0.01)
        pixels += rng.normal(0, 0.03, (3, 2)) * np.cos(twice + rng.uniform(0, 7, (3, 2)))
        assert solve(as_tracks(pixels)).distortion is None


def test_a_steep_tilt_that_the_prior_holds_back_is_not_taken_for_distortion():
    result = solve(tracks_of(scanner(tilt=30.0, slant=0.05, shift_v=5000.0), std=0.005))
    assert result.distortion is None


@pytest.mark.parametrize("seed", [5, 1029])
@pytest.mark.study
def test_the_deviations_cover_distortion_that_hides_the_slant(seed):
    draws = [scanner(seed, 8, slant=slant) for slant in np.arange(-0.5, 0.5, 0.03)]
    results = [solve(seen_through(draw, 6, (0, 0)), distortion=False) for draw in draws]
    assert any(result.parameters["tilt"].status == "assumed" for result in results)
    for draw, result in zip(draws, results, strict=True):
        assert max(map(abs, scores(result, draw).values())) < 4


def test_a_wrong_fixed_value_is_not_taken_for_distortion():
    result = solve(tracks_of(scanner(markers=8)), fix={"sdd": 9900})
    assert list(findings(result)) == ["fixed-value-contradicted", "lengths-in-pixels"]


@pytest.mark.parametrize("distortion", [None, False])
def test_combined_scans_take_out_a_distortion_or_else_allow_for_it(distortion):
    draws = [scanner(markers=6, sod=sod) for sod in (2500.0, 3500.0)]
    tracks = [seen_through(Draw(draw.parameters, draw.markers / 4), 1.0) for draw in draws]
    scans = [
        projcal.solve(table, detector=DETECTOR, pixel_size=0.1, distortion=distortion) for table in tracks
    ]
    combination = projcal.combine(scans, positions=[0, 100])
    for result, true in ((combination.calibrations[0], 250), (combination.at(50), 300)):
        sod = result.parameters["sod"]
        if distortion is None:
            assert abs(sod.value - true) < min(0.02, 3 * sod.std) and result.distortion.moves_pixels
        else:
            assert 0.02 < abs(sod.value - true) < 2 * sod.std and "detector-distortion" in findings(result)
            assert max(map(abs, scores(result, draws[0]).values())) < 3
    np.testing.assert_array_equal(combination.calibrations[0].tracks[["x", "y"]], tracks[0][["x", "y"]])


def test_combined_scans_keep_their_own_motion():
    draws = [scanner(markers=6, sod=sod) for sod in (2500.0, 3500.0)]
    tracks = [seen_through(Draw(own.parameters, own.markers / 4), 0, stage=WOBBLE / 8) for own in draws]
    combination = projcal.combine([solve(table, pixel_size=0.1) for table in tracks], positions=[0, 100])
    first = combination.calibrations[0]
    misses = project(first.projection_matrices, [*first.markers.values()]).reshape(-1, 2)
    assert np.abs(misses - tracks[0].sort_values(["frame", "marker"])[["x", "y"]]).max(axis=None) < 0.1
    assert first.parameters["sod"].value == pytest.approx(250, abs=1) and "scanner-moves" not in findings(
        first
    )
    assert combination.at(50).per_view is None and "scanner-moves" in findings(combination.at(50))


def test_a_seam_that_is_tried_at_the_frames_edge_is_no_crash():
    corrected, _, doubtful, worst_score = benchmark.run(benchmark.CASES["6 px"], 90288)
    assert corrected and not doubtful and worst_score < 3
