"""The unknowns at which the conditions' pulls cancel, and how well that point is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projcal.alignment.consistency import Consistency, Mapper
from projcal.alignment.model import NAMES, Unknowns
from projcal.alignment.scores import Score, score_all

PUSH_PX = 0.6  # of the small pictures, at their rim: far beyond the noise, and within their smoothing
PUSH_HEIGHTS, PUSH_SLANT_DEG, PUSH_TILT_DEG = 0.05, 2.0, 8.0  # for unknowns that move the picture little
MOST_PUSHES, MOST_STEPS, NEAR_PUSHES = 3, 5, 1.0
LONGEST_STEP = 3.0  # pushes
SETTLED_SIGMAS = 1.0  # a step shorter than this is the last
RIDGE_SHARE = 1e-4  # well above the rounding of single precision
NEAR_FIRMNESS = 2.0  # times the measured one: the robust weights give way to a push, but not to a short step
LEAST_FIRMNESS = 0.1  # that a step counts on
UNSEEN_BIAS_PX = 0.003  # of the small pictures: what binning and interpolation leave, alike in all parts


@dataclass(frozen=True, kw_only=True, eq=False)
class Balance:
    """The conditions at one point, and what is believed beforehand.

    Attributes
    ----------
    prior, widths : Unknowns
        Centres and deviations.
    free : tuple of str
        The others stay as they are, but what their widths leave open counts in the covariance.
    held : tuple of str
        Those of the others whose effect on the free ones counts too.
    firmness : (unknowns,) array or None
        The true slope of each one's pull, over what the normal matrix claims.
    """

    consistency: Consistency
    at: Unknowns
    prior: Unknowns
    widths: Unknowns
    free: tuple[str, ...]
    each: Mapper = map
    held: tuple[str, ...] = ()
    firmness: np.ndarray | None = None

    @cached_property
    def pushes(self) -> np.ndarray:
        detector, pixel = self.consistency.scanner.detector, self.consistency.pixel
        height, width = np.multiply(self.consistency.pictures.shape, pixel)
        rim_deg = np.degrees(PUSH_PX * pixel / (max(height, width) / 2))
        along = PUSH_HEIGHTS * height * max(detector.pixel_size) / min(detector.pixel_size)
        return np.array(
            Unknowns(PUSH_PX * pixel, rim_deg, along, PUSH_SLANT_DEG, PUSH_TILT_DEG, 100 * rim_deg / 180)
        )

    @cached_property
    def scores(self) -> dict[str, Score]:
        return score_all(
            self.consistency, self.at, np.diag(self.pushes * np.isin(NAMES, self.free + self.held)), self.each
        )

    def agreement(self, condition: str) -> float:
        return self.scores[condition].agreement if condition in self.scores else 0.0

    def settled(self, steps: int) -> Balance:
        """After steps towards the point where the pulls cancel. There is no cost to descend, only pulls.

        The last step is not followed by new scores, which would hardly differ.
        """
        free, balance = np.ix_(self._is_free, self._is_free), self
        firmness = 1 if self.firmness is None else np.clip(NEAR_FIRMNESS * self.firmness, LEAST_FIRMNESS, 1)
        slope = (self._slope(firmness) + self._precision)[free]
        pull = self._pull(self.scores)
        for left in reversed(range(steps)):
            step = np.linalg.solve(slope, pull)
            step /= max(1, np.abs(step).max() / LONGEST_STEP)
            change = np.zeros(len(NAMES))
            change[self._is_free] = step
            moved = replace(balance, at=balance.at.moved(change * self.pushes))
            if step @ pull < SETTLED_SIGMAS**2 or not left:
                return moved._keeping(balance.scores)
            pull = moved._pull(moved.scores)
            slope = (moved._slope(firmness) + self._precision)[free]
            slope = _corrected(slope, step, balance._pull(moved.scores) - pull)
            balance = moved
        return balance

    def rescored(self) -> Balance:
        """With scores of its own, where `settled` has handed on those of the point before."""
        return replace(self)

    def converged(self) -> Balance:
        """Settled, with the firmness measured near where it ends. Far from there it comes out too low."""
        balance = self
        for _ in range(MOST_PUSHES):
            before = balance.pushed()
            balance = before.settled(MOST_STEPS)
            moves = np.abs(np.subtract(balance.at, before.at)) / self.pushes
            if moves.max() < NEAR_PUSHES:
                break
            balance = balance.rescored()
        return balance

    def pushed(self) -> Balance:
        """With the `firmness` measured: each free unknown is pushed, to see how hard it is pulled back.

        The unknowns before it go along as far as they would make up for it.
        """
        firmness, pushes = np.ones(len(NAMES)), np.linalg.inv(self._root / self._root.diagonal())
        for unknown in np.flatnonzero(self._is_free):
            push = pushes[unknown] / max(1, np.abs(pushes[unknown]).max() / LONGEST_STEP)
            moved = score_all(
                self.consistency, self.at.moved(push * self.pushes), self.pushes * push[None], self.each
            )
            fall = sum(
                score.weight * (score.pull @ push - moved[name].pull[0])
                for name, score in self.scores.items()
                if name in moved
            )
            firmness[unknown] = fall / np.sum((push @ self._root) ** 2)
        return replace(self, firmness=firmness)._keeping(self.scores)

    def holding(self, widths: dict[str, float]) -> Balance:
        """With these unknowns back at their priors' centres, and uncertain by `widths`."""
        at = self.at._replace(**{name: getattr(self.prior, name) for name in widths})
        free = tuple(name for name in self.free if name not in widths)
        return replace(self, at=at, widths=self.widths._replace(**widths), free=free, held=tuple(widths))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all unknowns, in their own units."""
        free, slope = self._is_free, self._slope(1 if self.firmness is None else self.firmness.clip(0, 1))
        widths = np.array(self.widths) / self.pushes
        response = np.zeros_like(slope)
        response[np.ix_(free, free)] = np.linalg.inv((slope + self._precision)[np.ix_(free, free)])
        # Conditions that pull against each other are off by that much, whatever their parts say.
        scatter = sum(
            score.weight**2 * (score.scatter + np.outer(score.pull, score.pull))
            for score in self.scores.values()
        )
        held = (np.eye(len(free)) - response @ slope) * (widths * ~free)
        covariance = response @ (scatter + self._precision) @ response + held @ held.T
        covariance += np.diag(free * (UNSEEN_BIAS_PX / PUSH_PX) ** 2)
        return covariance * np.outer(self.pushes, self.pushes)

    @property
    def deviations(self) -> Unknowns:
        return Unknowns(*np.sqrt(self.covariance.diagonal()).tolist())

    @cached_property
    def _is_free(self) -> np.ndarray:
        return np.isin(NAMES, self.free)

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.diag((self.pushes / np.where(self._is_free, self.widths, np.inf)) ** 2)

    def _keeping(self, scores: dict[str, Score]) -> Balance:
        vars(self)["scores"] = scores
        return self

    @cached_property
    def _root(self) -> np.ndarray:
        """Cholesky's factor of the normal matrix of all conditions together."""
        normal = sum(
            (score.weight * score.normal for score in self.scores.values()), np.zeros((len(NAMES),) * 2)
        )
        return np.linalg.cholesky(normal + RIDGE_SHARE * np.diag(normal.diagonal() + 1))

    def _slope(self, firmness: np.ndarray | float) -> np.ndarray:
        """By how much the pulls fall per push."""
        return self._root * firmness @ self._root.T

    def _pull(self, weighed_as: dict[str, Score]) -> np.ndarray:
        """On the free unknowns, of the conditions and the priors together."""
        pull = self._precision @ (np.subtract(self.prior, self.at) / self.pushes)
        for name in filter(weighed_as.__contains__, self.scores):
            pull += weighed_as[name].weight * self.scores[name].pull
        return pull[self._is_free]


def _corrected(slope: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """`slope`, made to agree with the `fall` of the pull over the last `step` (the BFGS update)."""
    expected = slope @ step
    if step @ fall < LEAST_FIRMNESS * step @ expected:
        return slope
    return slope + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
