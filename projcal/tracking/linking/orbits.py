"""The motion that all markers share, as seen on the detector.

A point that turns about an axis is seen at ``Re(a c exp(i phi)) + (x0, y0, 1)`` in homogeneous pixels
(Graetz, equations 8 and 9). The complex 3-vector ``c`` belongs to the scanner; the complex amplitude
``a`` and the hub ``(x0, y0)`` belong to the marker. This predicts every marker in every view without
settling a geometry, so it also holds for scans that the solver must refuse.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

# Two sightings leave an orbit that is seen edge-on open, so its hub is drawn to the axis with this weight.
AXIS_PULL = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbits:
    """Marker paths as functions of a view's position, which is its number or its nominal angle."""

    rate: float  # radians per unit of position
    swing: np.ndarray  # c, (3,) complex
    amplitudes: np.ndarray  # a, (markers,) complex
    hubs: np.ndarray  # (markers, 2)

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
        seen = (turned[..., None] * self.swing).real
        magnification = 1 / np.maximum(1 + seen[..., 2], 0.05)
        return (seen[..., :2] + self.hubs) * magnification[..., None], magnification

    def sweep(self) -> np.ndarray:
        """How far each marker gets from its hub, in pixels, perspective aside."""
        return np.abs(self.amplitudes) * np.linalg.norm(self.swing[:2] - self.hubs * self.swing[2], axis=1)

    def across_axis(self) -> np.ndarray:
        """The unit (x, y) at right angles to the axis on the detector; rough if the hubs lie close."""
        sweep = self.swing[:2] - self.hubs.mean(axis=0) * self.swing[2]
        spread = self.hubs - self.hubs.mean(axis=0)
        if np.abs(spread).max() > 0.1 * self.sweep().max():
            return np.linalg.eigh(spread.T @ spread)[1][:, 0]
        return np.linalg.eigh(np.outer(sweep, sweep.conj()).real)[1][:, 1]

    def through(self, positions: np.ndarray, xy: np.ndarray) -> Orbits:
        """For each of `xy` (markers, sightings, 2), seen at `positions`, the orbit closest to it."""
        turn = np.exp(1j * self.rate * positions)[:, None]
        lever = turn * (self.swing[:2] - xy * self.swing[2])
        mean_lever, mean_xy = lever.mean(axis=1), xy.mean(axis=1)
        pull = AXIS_PULL * self.across_axis()
        lever = np.c_[(lever - mean_lever[:, None]).reshape(len(xy), -1), mean_lever @ pull]
        seen = np.c_[(xy - mean_xy[:, None]).reshape(len(xy), -1), (mean_xy - self.hubs.mean(axis=0)) @ pull]
        design = np.stack([lever.real, -lever.imag], axis=1)
        parts = np.linalg.solve(design @ design.swapaxes(1, 2) + 1e-12 * np.eye(2), design @ seen[..., None])
        amplitudes = parts[:, 0, 0] + 1j * parts[:, 1, 0]
        return replace(self, amplitudes=amplitudes, hubs=mean_xy - (amplitudes[:, None] * mean_lever).real)

    def fitted(self, positions: np.ndarray, xy: np.ndarray, scale: np.ndarray) -> Orbits:
        """The orbits closest to `xy` (views, markers, 2), which is NaN where nothing was seen.

        Misses beyond `scale` (markers,) count less and less.
        """
        view, marker = np.nonzero(np.isfinite(xy[..., 0]))
        orbits, damping = self, 1e-9

        def misses(model: Orbits) -> tuple[np.ndarray, np.ndarray]:
            miss = (xy - model.predict(positions)[0])[view, marker] / scale[marker, None]
            return miss, 1 + np.vecdot(miss, miss)

        miss, size = misses(orbits)
        for _ in range(25):
            weight = size**-0.5
            jacobian = orbits.jacobian(positions[view], marker) * (weight / scale[marker])[:, None, None]
            jacobian = jacobian.reshape(2 * len(view), -1)
            normal = jacobian.T @ jacobian
            normal += np.diag(damping * normal.diagonal() + 1e-12)
            trial = orbits._moved(np.linalg.solve(normal, jacobian.T @ (miss * weight[:, None]).ravel()))
            trial_miss, trial_size = misses(trial)
            gain = np.log(size).sum() - np.log(trial_size).sum()
            if gain > 0:
                orbits, miss, size = trial, trial_miss, trial_size
            else:
                damping *= 100
            if abs(gain) < 0.01:
                break
        return orbits

    def jacobian(self, positions: np.ndarray, marker: np.ndarray) -> np.ndarray:
        """(sightings, 2, unknowns), in the order that `_moved` takes."""
        turn, rows = np.exp(1j * self.rate * positions), np.arange(len(marker))
        turned = turn * self.amplitudes[marker]
        seen = (turned[:, None] * self.swing).real
        depth = 1 + seen[:, 2:]
        xy = (seen[:, :2] + self.hubs[marker]) / depth
        by_seen = np.concatenate([np.broadcast_to(np.eye(2), (len(xy), 2, 2)), -xy[..., None]], axis=2)
        lever, by_swing = by_seen @ self.swing, by_seen * turned[:, None, None]
        by_rate = -(lever * (turned * positions)[:, None]).imag
        by_marker = np.zeros((len(xy), 2, len(self), 4))
        by_marker[rows, :, marker, 0] = (lever * turn[:, None]).real
        by_marker[rows, :, marker, 1] = -(lever * turn[:, None]).imag
        by_marker[rows, :, marker, 2:] = np.eye(2)
        parts = [by_rate[..., None], by_swing.real, -by_swing.imag, by_marker.reshape(len(xy), 2, -1)]
        return np.concatenate(parts, axis=2) / depth[..., None]

    def _moved(self, step: np.ndarray) -> Orbits:
        own = step[7:].reshape(-1, 4)
        return Orbits(
            rate=self.rate + step[0],
            swing=self.swing + step[1:4] + 1j * step[4:7],
            amplitudes=self.amplitudes + own[:, 0] + 1j * own[:, 1],
            hubs=self.hubs + own[:, 2:],
        )
