"""A single step must not end further from the minimum than it began."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from projcal.fitting.descent import step_downhill


@dataclass
class Arctangent:
    """The residual is arctan(x). Beyond |x| = 1.39, each full step overshoots by more than the last."""

    x: float

    def stepped(self, damping):
        return Arctangent(self.x - np.arctan(self.x) * (1 + self.x**2) / (1 + damping))

    def gain_over(self, before):
        return np.arctan(before.x) ** 2 - np.arctan(self.x) ** 2


def test_a_full_step_is_taken_where_it_gains():
    assert step_downhill(Arctangent(1.0)).x == pytest.approx(1 - np.pi / 2)


@given(x=st.floats(1.5, 100))
def test_a_step_that_would_overshoot_is_damped(x):
    assert abs(Arctangent(x).stepped(0).x) > x > abs(step_downhill(Arctangent(x)).x)


def test_no_step_is_taken_where_none_gains():
    assert step_downhill(Arctangent(1000.0)).x == 1000
