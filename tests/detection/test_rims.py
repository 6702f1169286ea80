"""Large markers before things that the ring around them does not show."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from projcal.detection.rims import WORST_RADII, fit_rims
from projcal.detection.windows import Windows, measure_windows
from tests.detection.shadows import ball

SHAPE, RADIUS, TRUE = (112, 112), 36.0, np.array([55.8, 55.3])
NO_NEIGHBOURS = np.zeros((1, 0, 3))
ROWS, COLUMNS = np.indices(SHAPE)
turns = st.floats(0, 2 * np.pi)


def measured(image):
    whole = Windows(np.zeros((1, 2), int), np.array(SHAPE))
    return measure_windows(image[None], whole, np.array([[53.0, 57.0]]), np.array([RADIUS]), 3, NO_NEIGHBOURS)


def at(distance, turn):
    return TRUE + distance * np.array([np.cos(turn), np.sin(turn)])


@settings(max_examples=10)
@given(turns, st.floats(20, 40), st.floats(1, 1.6), turns)
def test_a_lump_behind_a_ball_or_a_grain_does_not_pull(turn, distance, stretch, attitude):
    x, y = at(distance, turn)
    lump = np.exp(-0.8 * np.exp(-((COLUMNS - x) ** 2 + (ROWS - y) ** 2) / (2 * 12**2)))
    found = measured(ball(SHAPE, *TRUE, RADIUS, stretch=stretch, turn=attitude) * lump)
    assert np.linalg.norm(found.xy[0] - TRUE) < 0.08


@settings(max_examples=10)
@given(turns)
def test_a_neighbour_that_nobody_knows_of_is_outvoted(turn):
    found = measured(ball(SHAPE, *TRUE, RADIUS) * ball(SHAPE, *at(1.85 * RADIUS, turn), RADIUS, opacity=6))
    assert np.linalg.norm(found.xy[0] - TRUE) < 0.03
    assert 0.95 * RADIUS < found.radius[0] < RADIUS


def test_noise_has_no_rim():
    image = np.random.default_rng(0).normal(1, 0.05, SHAPE)
    assert (
        fit_rims(image[None], TRUE[None], np.array([RADIUS]), NO_NEIGHBOURS).sigma[0] > WORST_RADII * RADIUS
    )
