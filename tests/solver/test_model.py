from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from projcal import Detector
from projcal.geometry import project
from projcal.solver.least_squares.model import MarkerProjector, ScannerMotion, State, state_matrices, upright

PANEL = Detector(columns=900, rows=700, pixel_size=(0.2, 0.3), shear_deg=5, mirrored=True)
TICKS, VIEW, MARKER = np.arange(5.0), np.arange(5), np.zeros(5, int)


def state_of(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(-1, 1, 8) * [1e-3, 100, 100, 20, 20, 180, 60, 1]
    return State(values, rng.uniform(-200, 200, (1, 3)))


def pixels(state):
    return MarkerProjector(state, PANEL, TICKS).pixels(VIEW, MARKER)


@given(st.integers(0, 1000))
def test_derivatives_agree_with_differences(seed):
    state = state_of(seed)
    derivatives = MarkerProjector(state, PANEL, TICKS).derivatives(VIEW, MARKER)
    for column, step in enumerate(np.diag([1e-9] + [1e-4] * 9)):
        up, down = (
            State(state.values + s * np.append(step[:7], 0), state.markers + s * step[7:]) for s in (1, -1)
        )
        slope = (pixels(up) - pixels(down)) / (2 * step.sum())
        np.testing.assert_allclose(derivatives[:, column], slope, rtol=1e-5, atol=1e-4)


@given(st.integers(0, 1000))
def test_motion_derivatives_agree_with_differences(seed):
    still = ScannerMotion(np.zeros((5, 6)), np.zeros((6, 1)), np.ones((1, 5)), 0.3)
    state = replace(state_of(seed), motion=still)
    derivatives = MarkerProjector(state, PANEL, TICKS).motion_derivatives(VIEW, MARKER)
    for column, step in enumerate(1e-5 * np.eye(9)):
        moved = replace(still, stage=still.stage + step[:6], drift=np.append(step[6:], np.zeros(3))[:, None])
        slope = (pixels(replace(state, motion=moved)) - pixels(state)) / 1e-5
        np.testing.assert_allclose(derivatives[:, column], slope, atol=1e-4)


@given(st.integers(0, 1000))
def test_turning_a_state_upright_keeps_its_projections(seed):
    rng = np.random.default_rng(seed)
    motion = ScannerMotion(rng.normal(size=(5, 6)), rng.normal(size=(6, 2)), rng.normal(size=(2, 5)), 0.3)
    state = replace(state_of(seed), motion=motion)
    turned = upright(state)
    assert turned.values[0] > 0 and abs(turned.values[5]) <= 90
    before, after = (project(state_matrices(one, PANEL, TICKS), one.markers) for one in (state, turned))
    np.testing.assert_allclose(after, before, atol=1e-8)
