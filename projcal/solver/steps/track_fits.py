"""The angle step and the strays from each track's own ratio of sinusoids, with no geometry behind them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from projcal.fitting.descent import LEAST_DAMPING, descend
from projcal.fitting.robust import MEDIAN_PLANE_MISS, cauchy_weights
from projcal.fitting.track_equations import TERMS, sinusoid_basis, split_terms, track_design
from projcal.quantiles import quantile
from projcal.solver.conventions import DEGREE
from projcal.solver.least_squares.weighing import (
    HARMLESS_PX,
    HARMLESS_SHARE_KEPT,
    NOISE_FLOOR_PX,
    STRAY_SIGMAS,
    widening,
)
from projcal.solver.options import Options
from projcal.solver.sightings import Sightings
from projcal.solver.steps.start import CLEARLY_BETTER, RIGHT_STEP, steps_to_try

KNEE_SIGMAS = 3.0  # at which a sighting's weight is halved: normal errors lose little to that


class TrackChange(NamedTuple):
    terms: np.ndarray
    step: float
    gain: float
    step_variance: float


@dataclass(frozen=True, eq=False)
class TrackFits:
    """Equations 8 and 9 with `terms` (markers, TERMS) and one `step`, as a problem for `descend`."""

    seen: Sightings
    step: float
    step_is_given: bool
    terms: np.ndarray
    weights: np.ndarray

    @cached_property
    def _tracks(self) -> list[np.ndarray]:
        """Per track (sightings, 2, TERMS + 2): derivatives by its terms and the step, then the residual."""
        blocks = []
        for track, terms in zip(self.seen.tracks, self.terms, strict=True):
            ticks, pixels = self.seen.ticks[self.seen.view[track]], self.seen.pixels[:, track].T
            basis, (numerators, denominator) = sinusoid_basis(self.step * DEGREE * ticks), split_terms(terms)
            depth = (basis @ denominator)[:, None]
            fitted = basis @ numerators.T / depth
            by_terms = track_design(basis, fitted).reshape(-1, 2, TERMS) / depth[..., None]
            turning = np.column_stack([basis[:, 1], -basis[:, 0], 0 * ticks]) * DEGREE * ticks[:, None]
            by_step = (turning @ numerators.T - fitted * (turning @ denominator)[:, None]) / depth
            blocks.append(np.dstack([by_terms, by_step, pixels - pixels.mean(axis=0) - fitted]))
        return blocks

    @cached_property
    def squared_misses(self) -> np.ndarray:
        return np.concatenate([np.sum(block[..., -1] ** 2, axis=1) for block in self._tracks])

    @cached_property
    def noise_px(self) -> np.ndarray:
        """(markers,): each track's deviation per axis."""
        medians = np.array([quantile(self.squared_misses[track], 0.5) for track in self.seen.tracks])
        return np.sqrt(medians * widening(self.seen.counts, TERMS)) / MEDIAN_PLANE_MISS + NOISE_FLOOR_PX

    @cached_property
    def _normals(self) -> np.ndarray:
        weighted = (
            block * np.sqrt(self.weights[track, None, None])
            for block, track in zip(self._tracks, self.seen.tracks, strict=True)
        )
        return np.array([np.tensordot(block, block, axes=([0, 1], [0, 1])) for block in weighted])

    def _solve(self, damping: float) -> TrackChange:
        own, coupling = self._normals[:, :TERMS, :TERMS], self._normals[:, :TERMS, TERMS:]
        ridge = np.eye(TERMS) * (damping * own + np.finfo(float).eps * own[:, :1, :1])
        response = np.linalg.solve(own + ridge, coupling)
        explained = np.sum(coupling.swapaxes(1, 2) @ response, axis=0)
        precision, pull = self._normals[:, TERMS, TERMS:].sum(axis=0) - explained[0]
        variance = 0.0 if self.step_is_given or precision <= 0 else 1 / (precision * (1 + damping))
        change = variance * pull
        return TrackChange(response @ [-change, 1], change, explained[1, 1] + change * pull, variance)

    @cached_property
    def _undamped(self) -> TrackChange:
        return self._solve(LEAST_DAMPING)

    @property
    def step_std(self) -> float:
        return float(np.sqrt(self._undamped.step_variance))

    @property
    def promised_gain(self) -> float:
        return self._undamped.gain

    def stepped(self, damping: float) -> TrackFits:
        change = self._undamped if damping == LEAST_DAMPING else self._solve(damping)
        return replace(self, terms=self.terms + change.terms, step=self.step + change.step)

    def gain_over(self, before: TrackFits) -> float:
        return float(self.weights @ (before.squared_misses - self.squared_misses))

    def reweighed(self) -> TrackFits:
        variance = self.noise_px[self.seen.marker] ** 2
        return replace(
            self, weights=cauchy_weights(self.squared_misses, KNEE_SIGMAS**2 * variance) / variance
        )

    def strays(self) -> np.ndarray:
        """(n,): whether a sighting is off its own track's curve."""
        most = np.array(
            [quantile(self.squared_misses[track], HARMLESS_SHARE_KEPT) for track in self.seen.tracks]
        )
        limits = np.maximum((STRAY_SIGMAS * self.noise_px) ** 2, np.minimum(most, HARMLESS_PX**2))
        return (self.squared_misses > limits[self.seen.marker]) | self.seen.outdone(self.squared_misses)


def fit_each_track(seen: Sightings, options: Options, extent_px: float) -> TrackFits:
    """The fits at the first step that explains the tracks, or else at the one that does so best."""
    tried: list[TrackFits] = []
    for step, given in steps_to_try(seen, options):
        start = TrackFits(seen, step, given, np.zeros((len(seen.ids), TERMS)), np.ones(len(seen.view)))
        tried.append(descend(start, steps=40, reweigh=TrackFits.reweighed))
        if len(tried) > 1 and not typical_noise_px(tried[-1]) < CLEARLY_BETTER * typical_noise_px(tried[-2]):
            tried.pop()
        if typical_noise_px(tried[-1]) < RIGHT_STEP * extent_px:
            break
    return tried[-1]


def typical_noise_px(fits: TrackFits) -> float:
    """The lower median, so that of two tracks the better one counts."""
    return float(np.quantile(fits.noise_px, 0.5, method="lower"))
