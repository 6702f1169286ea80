"""How a scan's views cover the circle: the arc that each stands for, and the holes between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from projcal.exporters.volume_grid import FULL_TURN_GAP_DEG

SAME_PLACE_STEPS = 0.25  # views this close share one arc equally, which averages their noise
# The views beside a gap stand in for it. Up to both of these widths they do so as well as opposite views.
HARMLESS_GAP_STEPS, HARMLESS_GAP_DEG = 2.5, 5.0
FADE_DEG, FADE_STEPS = 30.0, 4  # the trust in the views falls towards a hole over the larger of these
MESH_DEG = np.linspace(0, 360, 7201)  # on which the trust is tabulated


class Hole(NamedTuple):
    """An arc without views. `trust` is that in the views beside it as its stand-ins, from 0 to 1."""

    start_deg: float
    width_deg: float
    trust: float

    def distance_deg(self, angles_deg: np.ndarray) -> np.ndarray:
        """From its nearer end; 0 inside."""
        from_middle = np.abs((angles_deg - self.start_deg - self.width_deg / 2 + 180) % 360 - 180)
        return np.maximum(from_middle - self.width_deg / 2, 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Coverage:
    """The views folded onto one turn, in whatever order and however often they were taken.

    Attributes
    ----------
    arcs_deg : (views,) array
        The part of the turn that each view stands for.
    step_deg : float
        The usual distance between neighbours.
    """

    angles_deg: np.ndarray
    arcs_deg: np.ndarray
    step_deg: float
    holes: tuple[Hole, ...]

    @classmethod
    def of(cls, angles_deg: np.ndarray, *, half_fan: bool = False) -> Coverage:
        """A `half_fan` scan has no opposite rays for most lines, so its stand-ins are trusted in full."""
        order, places, gaps = around_the_circle(angles_deg)
        step = _usual_step(gaps)
        harmless = max(HARMLESS_GAP_STEPS * step, HARMLESS_GAP_DEG)
        is_open = gaps > max(harmless, FULL_TURN_GAP_DEG)
        trusts = np.where(is_open, 0, 1 if half_fan else (harmless / np.maximum(gaps, harmless)) ** 3)
        halves = np.where(is_open, step, gaps) / 2
        arcs = np.empty(len(order))
        arcs[order] = _shared(halves + np.roll(halves, 1), places, SAME_PLACE_STEPS * step)
        holes = (
            Hole(places[view] + step / 2, gaps[view] - step, trusts[view])
            for view in np.flatnonzero(gaps > harmless)
        )
        return cls(angles_deg=angles_deg, arcs_deg=arcs, step_deg=step, holes=tuple(holes))

    def trust(self, angles_deg: np.ndarray) -> np.ndarray:
        """A smooth window: 1 far from any hole, and the hole's own trust inside one."""
        return np.interp(angles_deg % 360, MESH_DEG, self._trust_on_mesh)

    @property
    def is_short(self) -> bool:
        """Whether there is a hole too wide for any view to stand in."""
        return any(hole.trust == 0 for hole in self.holes)

    def misses(self, angles_deg: np.ndarray, wider_than_deg: float) -> np.ndarray:
        """Whether each angle lies in a hole of that width."""
        missed = np.zeros(angles_deg.shape, bool)
        for hole in self.holes:
            if hole.width_deg > wider_than_deg:
                missed |= hole.distance_deg(angles_deg) == 0
        return missed

    @cached_property
    def _trust_on_mesh(self) -> np.ndarray:
        trust, fade = np.ones(len(MESH_DEG)), max(FADE_DEG, FADE_STEPS * self.step_deg)
        for hole in self.holes:
            trust *= hole.trust + (1 - hole.trust) * smooth_step(hole.distance_deg(MESH_DEG) / fade)
        return trust


def smooth_step(share: np.ndarray) -> np.ndarray:
    """From 0 at 0 to 1 at 1, with no kink, and constant beyond."""
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2


def around_the_circle(angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The views in order from the widest gap on, their rising angles, and the gap after each."""
    folded = angles_deg % 360
    ascending = np.sort(folded)
    first = np.roll(ascending, -1)[np.diff(ascending, append=ascending[0] + 360).argmax()]
    places = np.where(folded < first, folded + 360, folded)
    order = np.argsort(places, kind="stable")
    return order, places[order], np.diff(places[order], append=first + 360)


def _usual_step(gaps: np.ndarray) -> float:
    """The median by length, so that views at one place do not count. The wide gaps are holes, not steps."""
    ascending = np.sort(gaps)[:-1]
    steps = ascending[ascending <= FULL_TURN_GAP_DEG]
    steps = steps if steps.sum() > HARMLESS_GAP_DEG else ascending
    reach = np.cumsum(steps)
    return float(steps[np.searchsorted(reach, reach[-1] / 2)])


def _shared(arcs: np.ndarray, places: np.ndarray, within: float) -> np.ndarray:
    """`arcs`, averaged over each run of `places` that lie `within` that distance of its first."""
    shared, first = arcs.copy(), 0
    while first < len(places):
        stop = int(np.searchsorted(places, places[first] + within, side="right"))
        shared[first:stop] = arcs[first:stop].mean()
        first = stop
    return shared
