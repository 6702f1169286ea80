"""How hard each condition pulls on the unknowns, and by how much that pull may be wrong.

Noise enlarges the derivatives as it does the residuals, so the usual normal matrix claims too much. The
pull's true slope is therefore measured by pushing each unknown, and its error from its scatter between
parts of the scan.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np
from scipy.ndimage import uniform_filter

from projcal.alignment.conditions.comparison import Pairing
from projcal.alignment.consistency import Consistency, Mapper
from projcal.alignment.model import Unknowns
from projcal.fitting.robust import cauchy_weights

PARTS = (12, 8)  # along the first two axes of a comparison
KNEE = 2.0  # a neighbourhood with this many times the mean squared residual counts half
NUDGE = 0.004  # of a push, for a derivative
UNSEEN = 1e-4  # a direction with less than this share of a condition's best curvature is not its business


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """One condition at one point. It has entries for each of the pushes that it was made with.

    Attributes
    ----------
    pulls : (*PARTS, pushes) array
        Half the gradient of the weighted squared residuals, downhill.
    curvatures : (*PARTS, pushes) array
        Each part's share of the normal matrix's diagonal.
    normal : (pushes, pushes) array
    agreement : float
        The correlation of the two sides.
    """

    pulls: np.ndarray
    curvatures: np.ndarray
    normal: np.ndarray
    agreement: float
    excess: float

    @cached_property
    def pull(self) -> np.ndarray:
        return self.pulls.sum(axis=(0, 1))

    @cached_property
    def scatter(self) -> np.ndarray:
        """The covariance of `pull`. An error may persist along either axis, so both ways of cutting count."""
        by_first, by_second = self.pulls.sum(axis=1), self.pulls.sum(axis=0)
        return self.excess * (by_first.T @ by_first + by_second.T @ by_second)

    @cached_property
    def weight(self) -> float:
        """What makes the normal matrix a precision, lessened as far as the sides are only noise."""
        curvatures, directions = np.linalg.eigh(self.normal)
        seen = curvatures > UNSEEN * curvatures[-1]
        if not (seen.any() and self.scatter.any()):
            return 0.0
        scatters = np.sum(directions * (self.scatter @ directions), axis=0)
        return max(self.agreement, 0) / float(np.mean(scatters[seen] / curvatures[seen]))


def agreement_of(first: np.ndarray, second: np.ndarray) -> float:
    return float(2 * (first @ second) / (first @ first + second @ second + 1e-30))


def score_all(
    consistency: Consistency, at: Unknowns, pushes: np.ndarray, each: Mapper = map
) -> dict[str, Score]:
    """For each condition that applies. Each row of `pushes` is a change of the unknowns, or zeros."""
    free = np.flatnonzero(pushes.any(axis=1))
    poses = [
        consistency.pose(at),
        *(consistency.pose(at.moved(NUDGE * push)) for push in pushes[free]),
    ]

    comparisons = consistency.comparisons(at)
    sides = iter(each(lambda job: job[0].sides(job[1]), product(comparisons.values(), poses)))
    jobs = [(comparison, list(islice(sides, len(poses)))) for comparison in comparisons.values()]
    return dict(
        zip(comparisons, each(lambda job: _score(job[0], job[1], free, len(pushes)), jobs), strict=True)
    )


def _score(
    comparison: Pairing, sides: list[tuple[np.ndarray, np.ndarray]], free: np.ndarray, count: int
) -> Score:
    """From the `sides` at a point, and then at a nudge along each of the `free` among `count` pushes."""
    (first, second), *nudged = sides
    valid = comparison.valid
    residuals = (first - second) * valid
    roots = np.sqrt(_weights(residuals, comparison)) * valid
    slopes = np.empty((len(free), *valid.shape), np.float32)
    for slope, (one, other) in zip(slopes, nudged, strict=True):
        np.subtract(one, other, out=slope)
        slope -= residuals
        slope *= roots
    by_first, by_second = _parts(valid)
    pulls, normal = np.zeros((*PARTS, count)), np.zeros((count, count))
    pulls[..., free] = (
        np.moveaxis(by_first @ np.vecdot(slopes, residuals * roots) @ by_second.T, 0, -1) / -NUDGE
    )
    curvatures = np.zeros_like(pulls)
    curvatures[..., free] = np.moveaxis(by_first @ np.vecdot(slopes, slopes) @ by_second.T, 0, -1) / NUDGE**2
    flat = slopes.reshape(len(free), -1)
    normal[np.ix_(free, free)] = np.vecdot(flat[:, None], flat) / NUDGE**2
    return Score(
        pulls=pulls,
        curvatures=curvatures,
        normal=normal,
        excess=comparison.excess,
        agreement=agreement_of((first * roots).ravel(), (second * roots).ravel()),
    )


def _weights(residuals: np.ndarray, comparison: Pairing) -> np.ndarray:
    """Low where the sides differ far more than usual: at a part that moved, or one that stands still."""
    squares = residuals**2
    nearby = np.maximum(uniform_filter(squares, comparison.neighbourhood), 0)
    return cauchy_weights(
        nearby, np.float32(KNEE * squares.sum() / np.count_nonzero(comparison.valid) + 1e-30)
    )


def _parts(valid: np.ndarray) -> list[np.ndarray]:
    """For the first two axes, matrices (parts, places) that sum over parts of about as many valid samples."""
    counts, sums = np.count_nonzero(valid, axis=2), []
    for axis, parts in enumerate(PARTS):
        sizes = counts.sum(axis=1 - axis)
        part = ((np.cumsum(sizes) - sizes / 2) / sizes.sum() * parts).astype(int).clip(0, parts - 1)
        sums.append(np.eye(parts)[:, part])
    return sums
