from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.study import DETECTOR
from projcal import Detector
from projcal.fitting.descent import descend
from projcal.geometry import project
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.projector import MarkerProjector
from projcal.solver.least_squares.state import State, upright
from projcal.solver.least_squares.unknowns import (
    DRIFT,
    MOVES,
    SOURCE_SHIFT,
    STAGE,
    Extension,
    ScannerMotion,
    Values,
)
from projcal.solver.sightings import Sightings
from tests.solver.scanners import TURN, scanner

PANEL = Detector(columns=900, rows=700, pixel_size=(0.2, 0.3), shear_deg=5, mirrored=True)
TICKS, VIEW, MARKER = np.arange(5.0), np.arange(5), np.zeros(5, int)
RANGES = Values.of(
    perspective=1e-3, sod=1, shift_h=100, shift_v=100, slant=20, tilt=20, rotation=180, angle_step=60
)


@dataclass(frozen=True, eq=False)
class Helix(Extension):
    """All that a new kind of unknown takes: voxels of travel along the axis per view."""

    def on_stage(self, ticks):
        return np.multiply.outer([[0], [0], [1]], ticks)


def state_of(seed):
    rng = np.random.default_rng(seed)
    values = Values(rng.uniform(-1, 1, 8) * RANGES.array)
    helix = Helix(rng.uniform(-5, 5, 1), np.ones(1))
    return State(values, rng.uniform(-200, 200, (1, 3)), extensions={"helix": helix})


def pixels(state):
    return MarkerProjector(state, PANEL, TICKS).pixels(VIEW, MARKER)


def nudged(state, step):
    columns, helix = state.columns, state.extensions["helix"]
    helix = replace(helix, coefficients=helix.coefficients + step[columns.extensions["helix"]])
    values = Values(state.values.array + step[columns.values])
    return State(values, state.markers + step[columns.markers], extensions={"helix": helix})


@given(st.integers(0, 1000))
def test_derivatives_agree_with_differences(seed):
    state = state_of(seed)
    derivatives = MarkerProjector(state, PANEL, TICKS).derivatives(VIEW, MARKER)
    sizes = np.full(state.columns.size, 1e-4)
    sizes[state.columns.values] = Values(sizes[state.columns.values]).but(perspective=1e-9).array
    for column, step in enumerate(np.diag(sizes)[state.columns.of_marker(0)]):
        slope = (pixels(nudged(state, step)) - pixels(nudged(state, -step))) / (2 * step.sum())
        np.testing.assert_allclose(derivatives[:, column], slope, rtol=1e-5, atol=1e-4)


@given(st.integers(0, 1000))
def test_motion_derivatives_agree_with_differences(seed):
    still = ScannerMotion(np.zeros((5, 6)), np.zeros((6, 1)), np.ones((1, 5)), 0.3)
    state = replace(state_of(seed), motion=still)
    derivatives = MarkerProjector(state, PANEL, TICKS).motion_derivatives(VIEW, MARKER)
    for column, name in enumerate(MOVES):
        if name in SOURCE_SHIFT:
            moved = replace(still, drift=DRIFT.vector(**{name: 1e-5})[:, None])
        else:
            moved = replace(still, stage=still.stage + STAGE.vector(**{name: 1e-5}))
        slope = (pixels(replace(state, motion=moved)) - pixels(state)) / 1e-5
        np.testing.assert_allclose(derivatives[:, column], slope, atol=1e-4)


@given(st.integers(0, 1000))
def test_turning_a_state_upright_keeps_its_projections(seed):
    rng = np.random.default_rng(seed)
    motion = ScannerMotion(rng.normal(size=(5, 6)), rng.normal(size=(6, 2)), rng.normal(size=(2, 5)), 0.3)
    state = replace(state_of(seed), motion=motion)
    turned = upright(state)
    assert turned.values["perspective"] > 0 and abs(turned.values["rotation"]) <= 90
    before, after = (
        project(MarkerProjector(one, PANEL, TICKS).matrices(), one.markers) for one in (state, turned)
    )
    np.testing.assert_allclose(after, before, atol=1e-8)


def test_a_new_kind_of_unknown_is_fitted_with_no_change_to_the_solver():
    draw, ticks = scanner(), np.arange(120.0)
    seen = draw.project(TURN, stage=np.multiply.outer(2.5 * ticks, [[0, 0, 1]]))
    marker, view = np.indices((4, 120)).reshape(2, -1)
    sightings = Sightings(
        detector=Detector(columns=DETECTOR[0], rows=DETECTOR[1]),
        ticks=ticks,
        ids=[0, 1, 2, 3],
        view=view,
        marker=marker,
        row=np.arange(480),
        pixels=seen[view, marker].T,
    )
    start = State(Values.of(perspective=1.1e-4, sod=1, slant=1, angle_step=3), draw.markers)
    fit = Fit(sightings=sightings, state=start, weights=np.full((2, 480), 1e6))
    fit = descend(fit.extended(helix=Helix(np.zeros(1), np.full(1, 100.0))), steps=50)
    assert fit.state.extensions["helix"].coefficients == pytest.approx([2.5], abs=1e-4)
    assert fit.values["slant"] == pytest.approx(draw.parameters["slant"], abs=1e-4)


@given(seed=st.integers(0, 1000), beyond=st.floats(95, 175), sign=st.sampled_from([-1, 1]))
def test_no_step_turns_the_detector_away_from_the_source(seed, beyond, sign):
    state = state_of(seed)
    step = np.zeros(state.columns.size)
    step[state.columns.values] = Values.of(tilt=sign * beyond - state.values["tilt"]).array
    assert state.moved(step, None).values["tilt"] == pytest.approx(sign * (180 - beyond))
