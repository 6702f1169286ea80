"""A panel of tiles, with gaps for which no pixels are stored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from projcal.geometry import Detector, Seam
from projcal.solver.least_squares.unknowns import Extension
from projcal.solver.sightings import Sightings

TILES = "tiles"
SMALLEST_GAP_PX = 0.15  # an edge behind the markers moves them by less
WIDEST_GAP_PX = 30.0  # as a prior
RIM_RADII = (0.75, 0.9, 1.0, 1.1, 1.2)  # a blurred rim, as several sharp ones
LEAST_RADIUS_PX = 0.5
WRONG_GUESS = 0.1  # the chance that a marker which grazes a guessed seam has misled the fit
CUT_RADII, LEAST_SHARE_WHOLE = 0.8, 0.15
CUT_SHADOW_ERROR = 0.1  # of the gap: how well `beyond` tells the centre of a shadow that a seam cuts


class Line(NamedTuple):
    axis: int  # 0 if x crosses it, 1 if y does
    at: float


def _rim_shares(offsets: np.ndarray) -> np.ndarray:
    """Each piece of the rim counts by the square of its normal's part across the seam."""
    cuts = np.clip(offsets / np.array(RIM_RADII)[:, None], -1, 1)
    return np.mean(0.5 + (np.arcsin(cuts) - cuts * np.sqrt(1 - cuts**2)) / np.pi, axis=0)


_OFFSETS = np.linspace(-max(RIM_RADII), max(RIM_RADII), 49)  # of a shadow from the seam, in radii
_SHARES = _rim_shares(_OFFSETS)


def beyond(positions: np.ndarray, at: np.ndarray | float, radius: np.ndarray | float) -> np.ndarray:
    """From 0 to 1: the say that the tile after a seam has in the centre of a shadow at `positions`."""
    return np.interp((positions - at) / radius, _OFFSETS, _SHARES)


@dataclass(frozen=True, eq=False)
class Tiles(Extension):
    """The terms are the gap that all `lines` share, each line's own addition, and each one's step aside."""

    lines: tuple[Line, ...] = ()
    radius: float = LEAST_RADIUS_PX  # of the markers' shadows
    place_error_px: float = 0.0  # by which a line may be misplaced
    guessed: int = 0  # so many last lines may not be there, and do not share the gap

    def on_detector(self, stored: np.ndarray, detector: Detector) -> np.ndarray:
        across, aside = np.zeros((2, 2, len(self.lines), stored.shape[1]))
        for index, (axis, at) in enumerate(self.lines):
            crossed = beyond(stored[axis], at, self.radius) - (detector.center[axis] >= at)
            across[axis, index] = aside[1 - axis, index] = -crossed
        return np.concatenate([across[:, self._is_shown].sum(axis=1, keepdims=True), across, aside], axis=1)

    @property
    def seams(self) -> tuple[Seam, ...]:
        own, aside = self.coefficients[1:].reshape(2, -1)
        steps = zip((own + self.coefficients[0] * self._is_shown).tolist(), aside.tolist(), strict=True)
        return tuple(
            Seam(axis="y", at=at, step=(step, gap)) if axis else Seam(axis="x", at=at, step=(gap, step))
            for (axis, at), (gap, step) in zip(self.lines, steps, strict=True)
        )

    @property
    def _is_shown(self) -> np.ndarray:
        return np.arange(len(self.lines)) < len(self.lines) - self.guessed

    @property
    def has_gaps(self) -> bool:
        return any(np.hypot(*seam.step) > SMALLEST_GAP_PX for seam in self.seams)

    def blur_px(self, detector: Detector) -> float:
        """Between a seam's true place and its line, the pixels are off by the whole gap."""
        sizes = detector.columns, detector.rows
        shares = [self.place_error_px / sizes[line.axis] for line in self.lines]
        return float(np.sqrt(shares @ np.sum(np.square([seam.step for seam in self.seams]), axis=1)))

    def centre_variances(self, detector: Detector) -> np.ndarray:
        """(2,): of the place of the middle tile. A seam may be misplaced past the centre, or only guessed."""
        widest, variances = max(np.hypot(*seam.step) for seam in self.seams), np.zeros(2)
        for (axis, at), is_shown in zip(self.lines, self._is_shown, strict=True):
            # A line moves in whole pixels, and one on the centre counts as before it.
            margin = abs(at - np.floor(detector.center[axis] + 0.5))
            chance = np.exp(-margin / (self.place_error_px + 1e-9)) / 2
            variances[axis] += widest**2 * max(chance, 0 if is_shown else WRONG_GUESS)
        return variances

    def cut_through(self, seen: Sightings) -> np.ndarray:
        """(n,): the shadows that lie on both sides of a seam. A marker that has few others keeps them."""
        radius = self.radius if seen.radius is None else seen.radius
        shown = compress(self.lines, self._is_shown)
        is_cut = np.any([np.abs(seen.pixels[axis] - at) < CUT_RADII * radius for axis, at in shown], axis=0)
        return is_cut & (np.bincount(seen.marker, ~is_cut) > LEAST_SHARE_WHOLE * seen.counts)[seen.marker]

    def trusting_less(self, seen: Sightings) -> Sightings:
        """The sightings, with a wider `sigma` for the shadows that a seam cuts."""
        if seen.sigma is None:
            return seen
        variance = seen.sigma**2
        for (axis, at), seam in zip(self.lines, self.seams, strict=True):
            radius = self.radius if seen.radius is None else seen.radius
            is_cut = np.abs(seen.pixels[axis] - at) < max(RIM_RADII) * radius + 2
            variance = variance + is_cut * (CUT_SHADOW_ERROR * seam.step[axis]) ** 2
        return replace(seen, sigma=np.sqrt(variance))
