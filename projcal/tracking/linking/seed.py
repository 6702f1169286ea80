"""From a short run of spots to one marker's whole orbit, and with it the rate of turning."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.tracking.linking.candidates import GATE, ROUGH_ERROR, Candidates
from projcal.tracking.linking.fragments import RUN_LENGTH
from projcal.tracking.linking.orbits import Orbits

TURNS = np.geomspace(0.15, 8, 40)  # how often the stage may turn in one scan
PERSPECTIVE_PRIOR = 0.2  # a marker's distance from the axis, over sod, is of this order or less
# Rough centres scatter about an orbit by less than this share of their radius, or of the frame.
MAX_SCATTER = (0.5, 0.012)


class Seed(NamedTuple):
    orbits: Orbits  # of one marker
    members: np.ndarray  # the spots on it
    scatter: float  # their deviation from it, in pixels


def grow_seed(spots: Candidates, run: np.ndarray) -> Seed | None:
    """Extend `run` by the spots that its orbit predicts sharply, or None if it is no orbit."""
    seeds = [_grow(spots, run, TURNS) if len(run) >= RUN_LENGTH else None]
    if seeds[0] is None or len(seeds[0].members) < 0.6 * len(spots.frames):
        # A marker that soon leaves the frame hardly shows the rate, so the usual ones are tried too.
        gaps = np.ptp(spots.positions) / np.median(np.diff(np.unique(spots.positions)))
        shares = (
            [np.linspace(0.93, 1.04, 13)] if gaps > 20 else np.c_[[gaps / (gaps + 1), 1.0]] * [0.997, 1.003]
        )
        usual = [_grow(spots, run, turns * share) for turns in (1, 2) for share in shares]
        seeds += [seed for seed in usual if seed and len(seed.members) > len(run) + 1]
    return max(filter(None, seeds), key=lambda seed: len(seed.members), default=None)


def _grow(spots: Candidates, run: np.ndarray, turns: np.ndarray) -> Seed | None:
    radius = np.median(spots.radius[run], keepdims=True)
    limit = max(MAX_SCATTER[0] * radius[0], MAX_SCATTER[1] * spots.size.max())
    # The chance of a stranger in the gate stays near one in ten while the gate is this narrow.
    widest = np.sqrt(0.1 * spots.size.prod() * len(spots.frames) / (np.pi * len(spots)))
    rates = 2 * np.pi * turns / np.ptp(spots.positions)
    # A third of a turn from view to view is the most that cannot be mistaken for another rate.
    rates = rates[rates * np.median(np.diff(np.unique(spots.positions))) < 2 * np.pi / 3]
    if not len(rates):
        return None
    members, floor = run, ROUGH_ERROR * radius[0]
    scatter = floor / 3
    for _ in range(len(spots.frames)):
        times, xy = spots.positions[spots.view[members]], spots.xy[members]
        orbit, misfit = _fit_orbit(times, xy, rates, scatter, spots.size)
        scatter = np.sqrt((misfit + floor**2) / max(2 * len(members) - 8, 2))
        if scatter > limit:
            return None
        leverage = _leverage(orbit, spots, members, scatter, min(orbit.rate, np.ptp(rates) / 4))
        gate = GATE * np.sqrt(max(scatter, floor) ** 2 + scatter**2 * leverage)
        # Where every gate is too wide to trust, the sharpest predictions still get their chance.
        predicted = orbit.predict(spots.positions)[0]
        visible = spots.in_view(predicted, radius)[:, 0]
        sharpest = np.delete(np.where(visible, gate, np.inf), spots.view[members]).min(initial=np.inf)
        gate[gate > max(widest, 1.5 * sharpest)] = 0
        found = spots.nearest(predicted, radius, gate[:, None])[:, 0]
        grown = found[found >= 0]
        if len(grown) <= len(members):
            break
        members = grown
    travel = np.linalg.norm(np.ptp(spots.xy[members], axis=0))
    return Seed(orbit, members, scatter) if len(members) > len(run) and travel > 20 * scatter else None


def _fit_orbit(
    times: np.ndarray, xy: np.ndarray, rates: np.ndarray, scatter: float, size: np.ndarray
) -> tuple[Orbits, float]:
    """The best orbit and its sum of squared misses. At a given rate the problem is linear."""
    mean = xy.mean(axis=0)
    seen = xy - mean
    for _ in range(5):
        phase = rates[:, None] * times
        waves = np.stack([np.cos(phase), -np.sin(phase), np.ones_like(phase)], axis=2)
        rows = np.zeros((len(rates), len(times), 2, 8))
        rows[:, :, 0, :3] = rows[:, :, 1, 3:6] = waves
        rows[..., 6:] = -seen[..., None] * waves[:, :, None, :2]
        design = rows.reshape(len(rates), -1, 8)
        prior = np.r_[np.full(6, 1 / (3 * size.max())), np.full(2, 1 / PERSPECTIVE_PRIOR)] * scatter
        normal = design.swapaxes(1, 2) @ design + np.diag(prior**2)
        terms = np.linalg.solve(normal, (seen.ravel() @ design)[..., None])[..., 0]
        depth = np.maximum(1 + waves[..., :2] @ terms[:, 6:, None], 0.05)
        miss = waves @ terms[:, :6].reshape(-1, 2, 3).swapaxes(1, 2) / depth - seen
        misfit = (miss**2).sum(axis=(1, 2))
        best = int(np.argmin(misfit + ((terms * prior) ** 2).sum(axis=1)))
        rate, own, least = rates[best], terms[best], misfit[best]
        rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], 13)
    swing = own[[0, 3, 6]] + 1j * own[[1, 4, 7]]
    swing[:2] += mean * swing[2]
    return Orbits(
        rate=rate, swing=swing, amplitudes=np.ones(1, complex), hubs=own[None, [2, 5]] + mean
    ), least


def _leverage(
    orbit: Orbits, spots: Candidates, members: np.ndarray, scatter: float, rate_std: float
) -> np.ndarray:
    """Per view, the variance of the prediction over that of one spot."""
    jacobian = orbit.jacobian(spots.positions, np.zeros(len(spots.positions), int))
    known = jacobian[spots.view[members]].reshape(-1, jacobian.shape[-1])
    size = spots.size.max()
    spread = np.r_[rate_std, [size, size, PERSPECTIVE_PRIOR] * 2, 1e-9, 1e-9, size, size]
    scaled, known = jacobian * spread, known * spread
    covariance = np.linalg.inv(known.T @ known + scatter**2 * np.eye(len(spread)))
    return np.einsum("vai,ij,vaj->v", scaled, covariance, scaled)
