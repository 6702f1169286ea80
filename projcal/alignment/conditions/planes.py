"""A plane through two positions of the source looks the same from both (Grangeat; epipolar consistency).

Each view gives the derivative of the sample's integral over that plane: it is the picture's slope across the
plane's line, summed along that line. That needs the whole line, so both its ends must lie in air.
"""

from __future__ import annotations

from math import ceil

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter, gaussian_filter1d, maximum_filter

from projcal.alignment.conditions.comparison import BORDER_PX, Fan, Pairing, between
from projcal.alignment.model import Pose

MOST_VIEWS = 80
SMOOTHING_PX = 1.2
STEEPEST = 0.8  # slope of a line against the rows
SLOPE_SPACING_PX = 0.9  # between tabulated lines, at the side of the picture
HEIGHTS_PER_PX = 2
FINEST_WAVE = 0.35  # cycles per pixel; the smoothing leaves a thirtieth of it
# Where the other source is seen, in half widths of the picture. The nearer, the steeper the lines.
EPIPOLES = np.array([0.35, 0.6, 1.0, 1.6, 2.6, 4.5])
LEAST_PARTING_DEG = 50.0
# The sample crosses the frame where the picture changes by more than both of these.
BUSY_OVER_QUIET, BUSY_SHARE = 2.5, 0.04
QUIET_QUANTILE, BUSIEST_QUANTILE, MAX_QUIET_SHARE = 0.1, 0.99, 0.1
BUSY_SMOOTHING_PX, BUSY_REACH_PX = 2.0, 9
NEIGHBOURHOOD = (5, 15, 1)


class Planes:
    name = "planes"

    def __init__(self, stack: np.ndarray, pose: Pose) -> None:
        self._views = np.arange(len(stack))[:: ceil(len(stack) / MOST_VIEWS)]
        stack, self._shape = stack[self._views], (stack.shape[1], stack.shape[2])
        self._busy = _busy_pixels(stack)
        columns = self._shape[1]
        self._middle, self._slope_step = (columns - 1) / 2, SLOPE_SPACING_PX / (columns / 2)
        self._most_steps = ceil(STEEPEST / self._slope_step)
        frame = np.r_[self._busy[0], self._busy[-1], self._busy[:, 0], self._busy[:, -1]]
        self._sums = None if frame.all() else self._line_sums(stack, pose)

    def about(self, pose: Pose) -> Pairing:
        fan, partners = Fan(pose, self._shape), self._partners(pose)
        views = np.broadcast_arrays(np.arange(len(partners))[:, None, None], partners[:, None])

        def lines(pose: Pose) -> list[np.ndarray]:
            """Coefficients (3, views, rises, partners) of each plane's line, in its two views."""
            angles = pose.angles[self._views]
            half = ((angles[partners] - angles[:, None]) % (2 * np.pi) / 2).astype(np.float32)[:, None]
            # The planes hold both sources and a point on the axis. Their normals mirror each other.
            rise, sin, cos = fan.rises(pose).astype(np.float32)[:, None], np.sin(half), np.cos(half)
            side, forward, up = np.broadcast_arrays(-rise * sin, -rise * cos, cos) / np.hypot(rise, cos)
            to_line = np.linalg.inv(pose.camera).T * pose.camera[2, 1] * fan.px_per_rise
            return [np.tensordot(np.float32(to_line), [sign * side, forward, up], 1) for sign in (1, -1)]

        def sides(pose: Pose) -> tuple[np.ndarray, np.ndarray]:
            first, second = map(self._derivative, views, lines(pose))
            return first, second

        with np.errstate(all="ignore"):
            first, second = map(self._is_whole, lines(pose))
        valid = first & second & (partners >= 0)[:, None] & (self._sums is not None)
        return Pairing(sides=sides, valid=valid, neighbourhood=NEIGHBOURHOOD)

    def _partners(self, pose: Pose) -> np.ndarray:
        """(views, n): the views that each is compared with, or -1."""
        angles, fan = pose.angles[self._views], Fan(pose, self._shape)
        wanted = np.pi - 2 * np.arctan(EPIPOLES * self._shape[1] / 2 / fan.px_per_radian)
        wanted = np.maximum(wanted, np.radians(LEAST_PARTING_DEG))
        partings = (angles - angles[:, None]) % (2 * np.pi)
        partings[partings > (np.pi + wanted.max()) / 2] = np.inf  # all but opposite: the lines are too steep
        misses = np.abs(partings[:, None] - wanted[:, None])
        partners = np.where(misses.min(axis=2) < (np.pi - wanted), misses.argmin(axis=2), -1)
        partners[:, 1:][partners[:, 1:] == partners[:, :-1]] = -1
        return partners

    def _slope_and_height(self, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The height is the line's row in the middle column."""
        slope = -line[0] / line[1]
        return slope, slope * np.float32(self._middle) - line[2] / line[1]

    def _is_whole(self, line: np.ndarray) -> np.ndarray:
        """Whether a line is in the table, and leaves the picture through air at both ends."""
        (slope, height), (rows, columns) = self._slope_and_height(line), self._shape
        whole = (
            (np.abs(slope) < STEEPEST - self._slope_step)
            & (height > BORDER_PX)
            & (height < rows - 1 - BORDER_PX)
        )
        for side in (-1, 1):
            y = np.nan_to_num(np.clip(height + side * slope * self._middle, 0, rows - 1))
            x = self._middle + np.where(np.abs(slope) > 1e-6, (y - height) / slope, side * self._middle)
            whole &= ~self._busy[y.astype(int), np.clip(np.nan_to_num(x).astype(int), 0, columns - 1)]
        return whole

    def _derivative(self, views: np.ndarray, line: np.ndarray) -> np.ndarray:
        assert self._sums is not None
        _, slopes, heights = self._sums.shape
        line[1][line[1] == 0] = 1e-6
        slope, height = self._slope_and_height(line)
        steps, steeper = between(slope / np.float32(self._slope_step) + self._most_steps, slopes)
        row, lower = between(height * HEIGHTS_PER_PX, heights)
        at, sums = (np.maximum(views, 0) * slopes + steps) * heights + row, self._sums.ravel()
        flatter, other = (
            sums[at + skip] * (1 - lower) + sums[at + skip + 1] * lower for skip in (0, heights)
        )
        return (flatter + (other - flatter) * steeper) / (line[1] * np.abs(line[1]))

    def _line_sums(self, stack: np.ndarray, pose: Pose) -> np.ndarray:
        """(views, slopes, heights). A column is shifted exactly by turning the phases of its spectrum."""
        rows, columns = self._shape
        y, x = np.indices(self._shape)
        rays = np.linalg.norm(np.dstack([x, y, np.ones(x.shape)]) @ np.linalg.inv(pose.camera).T, axis=2)
        cosine = np.float32(rays.min() / rays)
        slopes = gaussian_filter1d(stack * cosine, SMOOTHING_PX, axis=1, order=1, mode="nearest")
        slopes = gaussian_filter1d(slopes, SMOOTHING_PX, axis=2, mode="nearest")
        length = next_fast_len(rows + ceil(STEEPEST * columns / 2) + 1)
        spectra = np.ascontiguousarray(
            rfft(slopes, length, axis=1)[:, : int(FINEST_WAVE * length)].swapaxes(0, 1)
        )
        shifts = np.outer(
            x[0] - self._middle, np.arange(-self._most_steps, self._most_steps + 1) * self._slope_step
        )
        first_wave = np.exp(2j * np.pi * shifts / length).astype(np.complex64)
        phases, summed = (
            np.ones_like(first_wave),
            np.empty((len(spectra), len(stack), shifts.shape[1]), np.complex64),
        )
        for wave, spectrum in enumerate(spectra):
            np.matmul(spectrum, phases, out=summed[wave])
            phases *= first_wave
        sums = np.empty((*summed.shape[1:], HEIGHTS_PER_PX * rows), np.float32)
        for view, table in enumerate(sums):
            table[:] = irfft(summed[:, view].T, HEIGHTS_PER_PX * length)[:, : table.shape[1]]
        return sums


def _busy_pixels(stack: np.ndarray) -> np.ndarray:
    """(rows, columns): where something passes by as the sample turns."""
    moving = stack - stack.mean(axis=0)
    frame = np.hstack([moving[:, 0], moving[:, -1], moving[:, :, 0], moving[:, :, -1]])
    moving -= np.median(frame, axis=1)[:, None, None]  # flicker
    change = gaussian_filter(moving[::2], (0, BUSY_SMOOTHING_PX, BUSY_SMOOTHING_PX)).std(axis=0)
    quiet, busiest = np.quantile(change, [QUIET_QUANTILE, BUSIEST_QUANTILE])
    limit = max(BUSY_OVER_QUIET * min(quiet, MAX_QUIET_SHARE * busiest), BUSY_SHARE * busiest)
    return maximum_filter(change > limit, BUSY_REACH_PX)
