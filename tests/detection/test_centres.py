import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from projcal.detection.centres import fit_centres
from projcal.detection.grid import Grid
from projcal.detection.outline import fit_outlines
from tests.detection.shadows import ball

SHAPE, MIDDLE = (48, 48), np.array([23.5, 23.5])
ROWS, COLUMNS = np.indices(SHAPE)
offsets = st.tuples(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))


def miss(image, true, radius=9.5, **options):
    return np.linalg.norm(fit_centres(image[None], [MIDDLE], radius, **options).xy[0] - true)


@given(offsets, st.floats(2, 11), st.floats(0.5, 8), st.floats(1, 2), st.floats(0, np.pi))
def test_any_ball_or_grain_is_centred_without_pixel_locking(offset, radius, opacity, stretch, turn):
    true, stretch = MIDDLE + offset, min(stretch, radius / 2)  # at least 4 px wide
    assert miss(ball(SHAPE, *true, radius, opacity=opacity, stretch=stretch, turn=turn), true, radius) < 0.012


@given(offsets, st.floats(2, 4), st.floats(0.5, 8), st.floats(0, np.pi))
def test_a_grain_that_is_too_thin_for_the_pixels_is_centred_nearly_as_well(offset, radius, opacity, turn):
    true = MIDDLE + offset
    assert miss(ball(SHAPE, *true, radius, opacity=opacity, stretch=2, turn=turn), true, radius) < 0.05


@given(offsets, st.floats(-0.01, 0.01), st.floats(-0.01, 0.01))
def test_a_sloping_background_does_not_pull(offset, by_x, by_y):
    true = MIDDLE + offset
    assert miss(ball(SHAPE, *true, 9) * (1 + by_x * (COLUMNS - 24) + by_y * (ROWS - 24)), true) < 0.01


@given(st.floats(-11, 11), st.floats(0, 2 * np.pi))
def test_a_holders_edge_does_not_pull(distance, direction):
    inside = (COLUMNS - 23.5) * np.cos(direction) + (ROWS - 23.5) * np.sin(direction) - distance
    wall = np.exp(-0.1 * np.sqrt(np.logaddexp(0, 2 * inside) / 2))
    assert miss(ball(SHAPE, 23.8, 23.3, 9) * wall, [23.8, 23.3]) < 0.03


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 40.0])
def test_broken_pixels_on_the_rim_do_no_harm(value):
    image = ball(SHAPE, 23.8, 23.3, 9)
    image[23, 32] = image[16, 20] = value
    assert miss(image, [23.8, 23.3]) < 0.01


def test_a_masked_neighbour_does_not_pull():
    image = ball(SHAPE, 23.8, 23.3, 9) * ball(SHAPE, 41.8, 23.3, 9)
    assert miss(image, [23.8, 23.3], neighbours=np.array([[[18, 0, 9.0]]])) < 0.02


@pytest.mark.parametrize("noise", [0.005, 0.08])
def test_sigma_is_the_scatter_that_noise_causes(noise):
    images = ball(SHAPE, 23.8, 23.3, 9) + np.random.default_rng(1).normal(0, noise, (300, *SHAPE))
    centres = fit_centres(images, np.tile(MIDDLE, (300, 1)), 9.5)
    assert np.median(centres.sigma) == pytest.approx(np.std(centres.xy - [23.8, 23.3]), rel=0.25)


def test_a_lopsided_shadow_reports_a_large_sigma():
    plain = ball(SHAPE, 23.5, 23.5, 8)
    centres = fit_centres(np.array([plain, plain * ball(SHAPE, 31, 26, 3)]), [MIDDLE, MIDDLE], 11)
    assert centres.sigma[1] > 20 * centres.sigma[0]


def test_the_outline_gives_both_semi_axes():
    centres = fit_centres(ball(SHAPE, 23.5, 23.5, 12, stretch=1.5, turn=0.6)[None], [MIDDLE], 13)
    np.testing.assert_allclose(fit_outlines(Grid(13), centres.shadows).radii[0], [12, 8], atol=0.6)


def test_a_ball_between_masked_neighbours_keeps_a_round_outline():
    others = np.array([[[19, 0, 9.0]]])
    centres = fit_centres(ball(SHAPE, 23.5, 23.5, 9)[None], [MIDDLE], 11, neighbours=others)
    long, short = fit_outlines(Grid(11), centres.shadows).radii[0]
    assert long / short == pytest.approx(1, abs=0.02)
