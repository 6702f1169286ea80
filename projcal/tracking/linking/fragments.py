"""Short runs of spots that look like one marker, from nearest-neighbour linking."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np
import trackpy
from scipy.optimize import linear_sum_assignment

from projcal.tracking.linking.candidates import SIZE_RATIO, Candidates

RUN_LENGTH = 6  # 12 numbers: the fewest that test an orbit's 9 unknowns
SHORT_RUN_LENGTH = 4  # enough to propose one at a known rate
RUNS_PER_LINKING = 12
# Markers move across the axis far more than along it, so each linking reaches this much further one way.
REACH_RATIO = 6
# Spots per view that are linked. Few and strong ones first, since those are the least ambiguous.
CROWDS = (12, 40)
STRONG_SHARE = 0.5  # of the contrast that a view's best spot usually has
AXES_DEG = (0, 90, 30, 60, 120, 150)  # the usual ones first
REACH_STEPS = 4  # times the step of a marker that spans the frame in one turn: room for more and wider turns
MAX_REACH = 0.6  # of the frame
SIZE_COST = 0.25  # a change of size by SIZE_RATIO counts as this share of the reach
MAX_DEGREE = 3  # of the polynomial that a smooth run follows
MAX_SHARED_SPOTS = 3  # runs that share more would grow into the same orbit


def likely_runs(spots: Candidates, length: int) -> Iterator[np.ndarray]:
    """Indices of spots in consecutive views, the smoothest runs of each way of linking first."""
    tried: set[tuple[int, ...]] = set()
    for chosen in _selections(spots):
        for axis_deg in AXES_DEG:
            runs = [run for run in _runs(spots, chosen, axis_deg, length) if tuple(run) not in tried]
            for run in _smoothest(spots, np.array(runs, int).reshape(-1, length)):
                tried.add(tuple(run))
                yield run


def _selections(spots: Candidates) -> Iterator[np.ndarray]:
    """Sets of spots to link: the strong ones, then ever larger crowds."""
    views = [np.flatnonzero(spots.view == view) for view in range(len(spots.frames))]
    ranked = [spots.strongest_first(view) for view in views if len(view)]
    strong = STRONG_SHARE * np.median([spots.contrast[view].max() for view in ranked])
    choices = [np.flatnonzero(spots.contrast > strong)]
    choices += [np.concatenate([view[:crowd] for view in ranked]) for crowd in CROWDS]
    sizes: set[int] = set()
    for chosen in choices:
        if len(chosen) not in sizes and len(chosen) <= max(CROWDS) * len(views):
            sizes.add(len(chosen))
            yield chosen


def _runs(spots: Candidates, chosen: np.ndarray, axis_deg: float, length: int) -> list[np.ndarray]:
    """Every stretch of `length` in the tracks that trackpy finds for an axis at that angle."""
    views = np.unique(spots.view[chosen])
    members = [chosen[spots.view[chosen] == view] for view in views]
    reach = max(spots.shape) * min(REACH_STEPS * np.pi / len(views), MAX_REACH)
    cos, sin = np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg))
    across, along = spots.xy @ [cos, sin], spots.xy @ [-sin, cos]
    size = np.log(spots.radius) / np.log(SIZE_RATIO)
    space = np.c_[across / reach, REACH_RATIO * along / reach, SIZE_COST * size]
    tracks: dict[int, list[int]] = {}
    logger = logging.getLogger("trackpy")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        links = trackpy.link_iter((space[member] for member in members), 1.0, link_strategy=_assign)
        for member, (_, names) in zip(members, links, strict=True):
            for spot, name in zip(member, names, strict=True):
                tracks.setdefault(name, []).append(spot)
    finally:
        logger.setLevel(level)
    starts = [(track, start) for track in tracks.values() for start in range(len(track) - length + 1)]
    return [np.array(track[start : start + length]) for track, start in starts]


def _assign(sources: set, targets: set, search_range: float, **_: object) -> tuple[list, list]:
    """A trackpy link strategy, in polynomial time.

    On a column of beads trackpy's own ones take exponential time or drop the links, and its adaptive
    search finds the same markers more slowly.
    """
    old, new = sorted(sources, key=lambda p: tuple(p.pos)), sorted(targets, key=lambda p: tuple(p.pos))
    cost = np.full((len(old), len(new)), search_range**2)
    column = {point: index for index, point in enumerate(new)}
    for row, point in enumerate(old):
        for other, distance in point.forward_cands:
            if other in column:
                cost[row, column[other]] = distance**2
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    partner = {old[row]: new[index] for row, index in pairs if cost[row, index] < search_range**2}
    begun = [point for point in new if point not in partner.values()]
    # trackpy takes None for the missing end of a track that begins or ends here.
    return old + [None] * len(begun), [partner.get(point) for point in old] + begun


def _smoothest(spots: Candidates, runs: np.ndarray) -> np.ndarray:
    """The runs that move, and stray least from a low polynomial for how far they do."""
    if not len(runs):
        return runs
    xy, times = spots.xy[runs], spots.positions[spots.view[runs]]
    times = (times - times.mean(axis=1, keepdims=True)) / (np.ptp(times, axis=1, keepdims=True) + 1e-12)
    powers = times[..., None] ** np.arange(min(MAX_DEGREE + 1, runs.shape[1] - 1))
    miss = np.linalg.norm(xy - powers @ np.linalg.pinv(powers) @ xy, axis=(1, 2))
    travel = np.linalg.norm(np.ptp(xy, axis=1), axis=1)
    moving = travel > np.median(spots.radius[runs], axis=1)
    order = np.argsort(miss[moving] / travel[moving], kind="stable")
    chosen: list[np.ndarray] = []
    for run in runs[moving][order]:
        if all(len(set(run) & set(other)) <= MAX_SHARED_SPOTS for other in chosen):
            chosen.append(run)
        if len(chosen) == RUNS_PER_LINKING:
            break
    return np.array(chosen, int)
