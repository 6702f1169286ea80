"""The one fit loop: Levenberg-Marquardt, with the weights renewed before each step if they are robust."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, Self, TypeVar

LEAST_DAMPING = 1e-13  # just above rounding
DAMPINGS = (LEAST_DAMPING, 1e-9, 1e-6, 1e-4, 1e-2, 1.0, 100.0)
CONVERGED = 0.01  # a gain in chi-squared that moves nothing by more than a tenth of its deviation


class Problem(Protocol):
    """A least-squares problem at one point of its unknowns. It is a value: a step makes a new one."""

    @property
    def promised_gain(self) -> float:
        """By how much the Gauss-Newton step would lower chi-squared if the problem were linear."""

    def stepped(self, damping: float) -> Self:
        """The problem after one step, with `damping` times its diagonal added to the normal matrix."""

    def improves_on(self, before: Self) -> bool:
        """Whether chi-squared is lower here than where the step began."""


Point = TypeVar("Point", bound=Problem)


def descend(
    point: Point,
    *,
    steps: int = 20,
    converged: float = CONVERGED,
    reweigh: Callable[[Point], Point] | None = None,
) -> Point:
    """Step downhill until less than `converged` is left to gain, or no damping finds a lower point."""
    for _ in range(steps):
        if reweigh:
            point = reweigh(point)
        if not point.promised_gain > converged:
            break
        trials = (point.stepped(damping) for damping in DAMPINGS)
        lower = next((trial for trial in trials if trial.improves_on(point)), None)
        if lower is None:
            break
        point = lower
    return point
