"""The data choose a model, and the matrices fit the corrected positions."""

import numpy as np
import pytest

import projcal
from benchmarks.study import Draw, as_tracks, distorted, noise
from projcal.geometry import project
from tests.solver.scanners import TURN, assert_right, scanner, solve, tracks_of, views_by_code

DRAW = scanner(markers=12, shift_h=20.0, shift_v=-30.0, sdd=6000.0, sod=6000.0)
MIDDLE = np.array([1499.5, 999.5])


def on_a_cylinder(pixels, radius=7000.0, sdd=6000.0):
    """Where the rays meet a panel that curves towards the source, measured along its surface."""
    x, y = np.moveaxis(pixels - MIDDLE, -1, 0)
    fan = np.arctan2(x, sdd)
    arc = fan + np.arcsin((sdd - radius) / radius * np.sin(fan))
    depth = sdd - radius * (1 - np.cos(arc))
    return MIDDLE + np.stack([radius * arc, y * depth / sdd], axis=-1)


FLAWS = {
    "lens": lambda pixels: distorted(pixels, -25, (0.05, -0.03)),
    "swirl": lambda pixels: distorted(pixels, 40 + 15j),
    "curved rows": on_a_cylinder,
    "tiles": lambda pixels: pixels - 2.0 * (pixels // 1000),
}


def stored_tracks(flaw):
    pixels = FLAWS[flaw](DRAW.project(TURN))
    return as_tracks(pixels + noise(np.random.default_rng(0), pixels.shape, 0.02))


def blur_px(result, flaw):
    """By how much the rays through points between the markers miss each other."""
    probes = np.random.default_rng(1).uniform(-500, 500, (30, 3))
    pixels = FLAWS[flaw](Draw(DRAW.parameters, probes).project(TURN))
    ideal, misses = result.distortion.to_ideal(pixels), []
    off_seams = (np.abs((pixels + 500) % 1000 - 500) > 8).all(axis=2)  # the test's tiles overlap there
    for track, seen in zip(ideal.swapaxes(0, 1), off_seams.T, strict=True):
        track, matrices = track[seen], result.projection_matrices[seen]
        rows = (track[:, :, None] * matrices[:, 2:] - matrices[:, :2]).reshape(-1, 4)
        misses.append(project(matrices, [np.linalg.lstsq(rows[:, :3], -rows[:, 3])[0]])[:, 0] - track)
    return np.sqrt(2 * np.mean(np.square(np.concatenate(misses))))


@pytest.mark.parametrize("flaw", FLAWS)
def test_each_kind_is_undone_unless_that_is_forbidden(flaw, tmp_path):
    forbidden = solve(stored_tracks(flaw), distortion=False)
    assert forbidden.distortion is None and "detector-distortion" in views_by_code(forbidden)
    solve(stored_tracks(flaw)).save(tmp_path)
    result = projcal.load(tmp_path)
    assert not result.doubtful and "detector-distortion" not in views_by_code(result)
    assert "distortion-corrected" in views_by_code(result)
    assert flaw.replace("swirl", "lens") in result.distortion.kinds
    assert result.rms_px < 0.05 and blur_px(result, flaw) < 0.05
    assert "The markers covered" in result.summary()


@pytest.mark.parametrize("slant, corner_px", [(1, 100 + 35j), (2, 100 + 35j), (-2, -100 + 35j)])
def test_a_strong_swirl_is_a_lens_alone_and_leaves_the_tilt_right(slant, corner_px):
    draw = scanner(markers=12, slant=slant, tilt=-1.6, sdd=6000.0, sod=6000.0)
    pixels = distorted(draw.project(TURN), corner_px, (0.05, -0.06))
    result = solve(as_tracks(pixels + noise(np.random.default_rng(0), pixels.shape, 0.02)), distortion=True)
    assert result.distortion.kinds == ("lens",) and result.geometry.tilt == pytest.approx(-1.6, abs=0.05)


def test_a_perfect_detector_loses_nothing():
    plain, asked = (solve(tracks_of(DRAW), distortion=flag) for flag in (False, True))
    assert_right(asked, DRAW)
    assert asked.distortion.kinds == () and not asked.distortion.to_map().any()
    assert asked.parameters == plain.parameters and solve(tracks_of(DRAW)).distortion is None


def test_the_stated_blur_allows_for_a_seam_that_is_placed_to_a_pixel():
    pixels = DRAW.project(TURN)
    tracks = as_tracks(pixels + noise(np.random.default_rng(0), pixels.shape, 0.02)).query(
        "abs(x - 1702) > 2"
    )
    result = solve(tracks.assign(x=tracks["x"] - 4.0 * (tracks["x"] > 1702)), distortion=True)
    assert result.uncertainty.blur_voxels > 0.9 * 4 / 3000**0.5  # one column of 3000 is off by the gap
