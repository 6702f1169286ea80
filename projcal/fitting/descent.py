"""The one fit loop: Levenberg-Marquardt, with the weights renewed before each step if they are robust."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, Self, TypeVar

LEAST_DAMPING = 1e-13  # just above rounding
DAMPINGS: tuple[float, ...] = (LEAST_DAMPING, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 100.0)
CAUTIOUS_DAMPINGS = (1e-9, 1e-7, 1e-5, 1e-3, 0.1, 10.0, 1e3)
CONVERGED = 0.01  # a gain in chi-squared that moves nothing by more than a tenth of its deviation


class Problem(Protocol):
    """A least-squares problem at one point of its unknowns. It is a value: a step makes a new one."""

    @property
    def promised_gain(self) -> float:
        """By how much the Gauss-Newton step would lower chi-squared if the problem were linear."""

    def stepped(self, damping: float) -> Self:
        """The problem after one step, with `damping` times its diagonal added to the normal matrix."""

    def gain_over(self, before: Self) -> float:
        """By how much chi-squared is lower here than where the step began."""


Point = TypeVar("Point", bound=Problem)


def descend(
    point: Point,
    *,
    steps: int = 20,
    converged: float = CONVERGED,
    reweigh: Callable[[Point], Point] | None = None,
    cautious: bool = False,
) -> Point:
    """Step downhill until less than `converged` is left to gain, or no damping finds a lower point.

    A `cautious` descent does not follow a valley that the data leave nearly open. It keeps a damping that
    was once needed, and ends at the first step that changes little.
    """
    dampings = ladder = CAUTIOUS_DAMPINGS if cautious else DAMPINGS
    for _ in range(steps):
        if reweigh:
            point = reweigh(point)
        if not point.promised_gain > converged:
            break
        for damping in dampings:
            trial = point.stepped(damping)
            gain = trial.gain_over(point)
            if cautious and abs(gain) < converged:
                return trial if gain > 0 else point
            if gain > 0:
                break
        else:
            break
        point = trial
        # Less damping than this step needed has just failed, so the next one eases it by one notch at most.
        dampings = ladder[max(ladder.index(damping) - (not cautious), 0) :]
    return point


def step_downhill(point: Point) -> Point:
    """One step, damped if it must be. Far from the minimum, a full one can land arbitrarily far off."""
    trials = (point.stepped(damping) for damping in DAMPINGS)
    return next((trial for trial in trials if trial.gain_over(point) > 0), point)
