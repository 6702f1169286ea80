"""The motion that all markers share, as seen on the detector.

A point that turns about an axis is seen at ``Re(a c exp(i phi)) + (x0, y0, 1)`` in homogeneous pixels
(Graetz, equations 8 and 9). The complex 3-vector ``c`` belongs to the scanner; the complex amplitude
``a`` and the hub ``(x0, y0)`` belong to the marker. This predicts every marker in every view without
settling a geometry, so it also holds for scans that the solver must refuse. On a helical scan, or under a
strong drift, all markers also move on steadily.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projcal.fitting.descent import descend
from projcal.fitting.robust import cauchy_weights

# Two sightings leave an orbit that is seen edge-on open, so its hub is drawn to the axis with this weight.
AXIS_PULL = 0.02
MIN_DEPTH = 0.05  # distance from the source over sod; a false orbit must not pass through the source
MIN_HUB_SPREAD = 0.1  # of the widest orbit; hubs that lie closer together do not show the axis
FIT_STEPS = 25


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbits:
    """Marker paths as functions of a view's position, which is its number or its nominal angle."""

    rate: float  # radians per unit of position
    swing: np.ndarray  # c, (3,) complex
    amplitudes: np.ndarray  # a, (markers,) complex
    hubs: np.ndarray  # (markers, 2)
    travel: np.ndarray | None = None  # (3,): homogeneous pixels per unit of position, if that is allowed for

    def __len__(self) -> int:
        return len(self.amplitudes)

    def select(self, markers: np.ndarray | list[int]) -> Orbits:
        return replace(self, amplitudes=self.amplitudes[markers], hubs=self.hubs[markers])

    def joined(self, other: Orbits) -> Orbits:
        return replace(
            self, amplitudes=np.r_[self.amplitudes, other.amplitudes], hubs=np.r_[self.hubs, other.hubs]
        )

    def predict(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixels (views, markers, 2), and magnifications (views, markers) relative to the axis."""
        turned = np.exp(1j * self.rate * positions)[:, None] * self.amplitudes
        seen = (turned[..., None] * self.swing).real + self._travelled(positions)[:, None]
        magnification = 1 / np.maximum(1 + seen[..., 2], MIN_DEPTH)
        return (seen[..., :2] + self.hubs) * magnification[..., None], magnification

    def _travelled(self, positions: np.ndarray) -> np.ndarray:
        return np.zeros((1, 3)) if self.travel is None else np.multiply.outer(positions, self.travel)

    def lever(self, xy: np.ndarray) -> np.ndarray:
        """(..., 2) complex: a marker seen at `xy` is ``Re(a exp(i phi) lever)`` from its hub."""
        return self.swing[:2] - xy * self.swing[2]

    def sweep(self) -> np.ndarray:
        """How far each marker gets from its hub, in pixels, perspective aside."""
        return np.abs(self.amplitudes) * np.linalg.norm(self.lever(self.hubs), axis=1)

    @cached_property
    def across_axis(self) -> np.ndarray:
        """The unit (x, y) at right angles to the axis on the detector; rough if the hubs lie close."""
        middle = self.hubs.mean(axis=0)
        spread = self.hubs - middle
        if np.abs(spread).max() > MIN_HUB_SPREAD * self.sweep().max():
            narrowest, _ = np.linalg.eigh(spread.T @ spread).eigenvectors.T
            return narrowest
        lever = self.lever(middle)
        _, widest = np.linalg.eigh(np.outer(lever, lever.conj()).real).eigenvectors.T
        return widest

    def through(self, positions: np.ndarray, xy: np.ndarray) -> Orbits:
        """For each marker in `xy` (markers, sightings, 2), seen at `positions`, the orbit closest to it.

        A sighting that is NaN does not count.
        """
        is_seen, xy = np.isfinite(xy), np.nan_to_num(xy)
        lever = np.exp(1j * self.rate * positions)[:, None] * self.lever(xy)
        travelled = self._travelled(positions)
        xy = xy * (1 + travelled[:, 2:]) - travelled[:, :2]
        # xy = Re(a lever) + hub. Less the mean over the sightings, only the amplitude is unknown.
        shares = is_seen / is_seen.sum(axis=1, keepdims=True)
        mean_lever, mean_xy = np.sum(shares * lever, axis=1), np.sum(shares * xy, axis=1)
        lever = (is_seen * (lever - mean_lever[:, None])).reshape(len(xy), -1)
        seen = (is_seen * (xy - mean_xy[:, None])).reshape(len(xy), -1)
        # One more equation, of little weight, says that the hub is on the axis.
        pull = AXIS_PULL * self.across_axis
        lever, seen = np.c_[lever, mean_lever @ pull], np.c_[seen, (mean_xy - self.hubs.mean(axis=0)) @ pull]
        design = np.stack([lever.real, -lever.imag], axis=1)
        normal = design @ design.swapaxes(1, 2) + 1e-12 * np.eye(2)
        real, imaginary = np.linalg.solve(normal, design @ seen[..., None])[..., 0].T
        amplitudes = real + 1j * imaginary
        return replace(self, amplitudes=amplitudes, hubs=mean_xy - (amplitudes[:, None] * mean_lever).real)

    def fitted(
        self, positions: np.ndarray, xy: np.ndarray, scale: np.ndarray, *, hold_rate: bool = False
    ) -> Orbits:
        """The orbits closest to `xy` (views, markers, 2), which is NaN where nothing was seen.

        Misses beyond `scale` (markers,) count less and less. A short arc leaves the rate and the
        perspective nearly open, and a fit that goes on along that valley loses markers that leave the view.
        """
        return descend(OrbitFit(self, positions, xy, scale, hold_rate), steps=FIT_STEPS, cautious=True).orbits

    def jacobian(self, positions: np.ndarray, marker: np.ndarray) -> np.ndarray:
        """(sightings, 2, unknowns): how the pixels change with the unknowns that `moved` takes."""
        turn, rows = np.exp(1j * self.rate * positions), np.arange(len(marker))
        turned = turn * self.amplitudes[marker]
        seen = (turned[:, None] * self.swing).real + self._travelled(positions)
        depth = 1 + seen[:, 2:]
        xy = (seen[:, :2] + self.hubs[marker]) / depth
        by_seen = np.concatenate([np.broadcast_to(np.eye(2), (len(xy), 2, 2)), -xy[..., None]], axis=2)
        lever = self.lever(xy)
        by_rate = -(lever * (turned * positions)[:, None]).imag
        by_swing, by_amplitude = by_seen * turned[:, None, None], lever * turn[:, None]
        by_hub = by_seen[..., :2]
        by_marker = np.zeros((len(xy), 2, len(self), 4))
        by_marker[rows, :, marker] = np.dstack([by_amplitude.real, -by_amplitude.imag, by_hub])
        parts = [by_rate, by_swing.real, -by_swing.imag, by_marker.reshape(len(xy), 2, -1)]
        parts += [] if self.travel is None else [by_seen * positions[:, None, None]]
        return np.dstack(parts) / depth[..., None]

    def moved(self, step: np.ndarray) -> Orbits:
        """After a `step` in the rate, the swing, each amplitude and hub, and any travel. Real parts lead."""
        (rate,), swing_real, swing_imaginary, by_marker, travel = np.split(step, [1, 4, 7, 7 + 4 * len(self)])
        real, imaginary, x, y = by_marker.reshape(-1, 4).T
        return Orbits(
            rate=self.rate + rate,
            swing=self.swing + swing_real + 1j * swing_imaginary,
            amplitudes=self.amplitudes + real + 1j * imaginary,
            hubs=self.hubs + np.column_stack([x, y]),
            travel=None if self.travel is None else self.travel + travel,
        )


@dataclass(frozen=True, eq=False)
class OrbitMisses:
    """How far orbits miss `xy` (views, markers, 2), which is NaN where nothing was seen.

    Misses beyond `scale` (markers,) count ever less: Cauchy's loss stands for chi-squared.
    """

    orbits: Orbits
    positions: np.ndarray
    xy: np.ndarray
    scale: np.ndarray
    promised_gain = np.inf  # only a trial shows it, since the weights change with the step

    @cached_property
    def _sightings(self) -> tuple[np.ndarray, ...]:
        """The view and the marker of each."""
        return np.nonzero(np.isfinite(self.xy[..., 0]))

    @cached_property
    def _misses(self) -> np.ndarray:
        view, marker = self._sightings
        predicted, _ = self.orbits.predict(self.positions)
        return (self.xy - predicted)[view, marker] / self.scale[marker, None]

    @cached_property
    def _weights(self) -> np.ndarray:
        return cauchy_weights(np.vecdot(self._misses, self._misses), 1)

    def _sightings_gain_over(self, before: OrbitMisses) -> float:
        return float(np.log(self._weights / before._weights).sum())


@dataclass(frozen=True, eq=False)
class OrbitFit(OrbitMisses):
    """The arguments of `Orbits.fitted`, as a problem for `descend`."""

    hold_rate: bool = False

    @cached_property
    def _equations(self) -> tuple[np.ndarray, np.ndarray]:
        (view, marker), root = self._sightings, np.sqrt(self._weights)
        jacobian = self.orbits.jacobian(self.positions[view], marker)
        jacobian = (jacobian * (root / self.scale[marker])[:, None, None]).reshape(self._misses.size, -1)
        jacobian[:, 0] *= not self.hold_rate
        return jacobian.T @ jacobian, jacobian.T @ (self._misses * root[:, None]).ravel()

    def stepped(self, damping: float) -> OrbitFit:
        normal, downhill = self._equations
        step = np.linalg.solve(normal + np.diag(damping * normal.diagonal() + 1e-12), downhill)
        return replace(self, orbits=self.orbits.moved(step))

    def gain_over(self, before: OrbitFit) -> float:
        return self._sightings_gain_over(before)
