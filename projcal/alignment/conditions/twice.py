"""A line in the source's plane is measured twice, once from each end.

With the view's angle b and the fan angle g, let a = b + g. The rays A at (a, g) and B at (a + 180°, -g)
lie in one upright plane. At a rise m over the source's plane they cross, and to first order in m

    dA/dg - m d²A/dm da = dB/dg + m d²B/dm da

(from John's equation). That holds as far as the sample is smooth along the axis over the distance by which
the two rays part, so rows are averaged in bands that widen with m. Truncation does no harm.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, next_fast_len

from projcal.alignment.conditions.comparison import SPACING_PX, Fan, Pairing, sampler, windows
from projcal.alignment.model import Pose
from projcal.exporters.fdk.coverage import Coverage

ROW_STRIDE, ROW_SMOOTHING_PX = 2, 1.5
COLUMN_STRIDE, COLUMN_SMOOTHING_PX = 2, 1.2
BAND_PX = 2.0  # the deviation of the narrowest band
BAND_GROWTH = 1.0  # and its growth with the rise, over the sine of half the fan
BAND_SPACING = 1.5  # in deviations
TURN_SMOOTHING_STEPS, TURN_SMOOTHING_PX = 0.8, 1.2  # over the angle: in views, and in pixels at the rim
HARMONICS_REACH = 2.2  # deviations of that smoothing, at which the harmonics end
HOLE_MARGIN = 2.0  # likewise, kept clear of a hole in the turn
MAX_SHARE_OUTSIDE = 0.05  # of a band's weight
EXCESS_VARIANCE = 2.0  # the terms beyond the first order follow each grain through many angles and bands
NEIGHBOURHOOD = (9, 1, 5)


class Harmonics:
    """The stack as a Fourier series in the angle, smoothed so that the gaps between views do not show."""

    def __init__(self, angles: np.ndarray, columns: int) -> None:
        self.coverage = Coverage.of(np.degrees(angles))
        step = np.radians(self.coverage.step_deg)
        self.smoothing = max(TURN_SMOOTHING_STEPS * step, TURN_SMOOTHING_PX / (columns / 2))
        self.orders = np.arange(int(HARMONICS_REACH / self.smoothing) + 1)
        self.samples = 2 * next_fast_len(len(self.orders))

    def of(self, by_pixel: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """From (pixels, views) to (pixels, orders), complex."""
        shares = Coverage.of(np.degrees(angles)).arcs_deg[:, None] / 360 * self.samples
        waves = shares * np.exp(-1j * np.outer(angles, self.orders) - (self.orders * self.smoothing) ** 2 / 2)
        return (by_pixel @ waves.astype(np.complex64).view(np.float32)).view(np.complex64)

    def measured(self, fan_angles: np.ndarray, margin: float = HOLE_MARGIN) -> np.ndarray:
        """(samples, fan angles): whether the ray at each (a, g) is clear of the holes."""
        views_deg = np.linspace(0, 360, self.samples, endpoint=False)[:, None] - np.degrees(fan_angles)
        clear = np.ones(views_deg.shape, bool)
        for hole in self.coverage.holes:
            clear &= hole.distance_deg(views_deg) > margin * np.degrees(self.smoothing)
        return clear

    def rebinning(self, fan_angles: np.ndarray) -> np.ndarray:
        """(fan angles, orders): the factors that turn a series in b into one in a."""
        return np.exp(-1j * np.outer(fan_angles, self.orders)).astype(np.complex64)


class Twice:
    name = "twice"

    def __init__(self, stack: np.ndarray) -> None:
        self._shape = stack.shape[1], stack.shape[2]
        rows = np.arange(self._shape[0])
        thinning, _ = windows(rows, rows[::ROW_STRIDE], ROW_SMOOTHING_PX)
        thinned = np.moveaxis(thinning @ stack, 0, -1)
        self._thinned_shape, self._by_pixel = thinned.shape[:2], thinned.reshape(-1, len(stack))
        self._series: dict[tuple[bytes, float], np.ndarray] = {}

    def about(self, pose: Pose) -> Pairing:
        fan, harmonics = (
            Fan(pose, self._shape, ROW_STRIDE * SPACING_PX),
            Harmonics(pose.angles, self._shape[1]),
        )
        bands, band_slopes = _bands(fan, fan.rises(pose))
        right = fan.angles[fan.half :: COLUMN_STRIDE]
        along_row, row_slopes = windows(fan.angles, right, COLUMN_SMOOTHING_PX / fan.px_per_radian)
        rebinning, half_turn = harmonics.rebinning(fan.angles), np.float32((-1) ** harmonics.orders)
        by_angle = (1j * harmonics.orders).astype(np.complex64)

        def sides(pose: Pose) -> tuple[np.ndarray, np.ndarray]:
            rises = fan.rises(pose).astype(np.float32)
            take = sampler(fan.pixels(pose) / [1, ROW_STRIDE], self._thinned_shape)
            rays = (take @ self._series_at(harmonics, pose.angles)).reshape(len(rises), -1)
            # The mean of m df/dm, by parts
            in_bands = np.vstack([bands, band_slopes * rises - bands]) @ rays
            values, tilts = in_bands.view(np.complex64).reshape(2, len(bands), *rebinning.shape) * rebinning
            own = _apply(row_slopes, values) - by_angle * _apply(along_row, tilts)
            opposite = _apply(row_slopes[:, ::-1], values) + by_angle * _apply(along_row[:, ::-1], tilts)
            return tuple(
                irfft(np.moveaxis(side, -1, 0), harmonics.samples, axis=0)
                for side in (own, half_turn * opposite)
            )

        outside = bands @ np.float32(~fan.inside(pose)) @ along_row.T
        outside[:, -1] = 1  # the windows reach past the fan
        both = harmonics.measured(right) & np.roll(harmonics.measured(-right), harmonics.samples // 2, axis=0)
        return Pairing(
            sides=sides,
            valid=both[:, None] & (outside < MAX_SHARE_OUTSIDE),
            neighbourhood=NEIGHBOURHOOD,
            excess=EXCESS_VARIANCE,
        )

    def _series_at(self, harmonics: Harmonics, angles: np.ndarray) -> np.ndarray:
        key = angles.tobytes(), harmonics.smoothing
        if key not in self._series:
            self._series[key] = harmonics.of(self._by_pixel, angles).view(np.float32)
        return self._series[key]


def _apply(matrix: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A real `matrix` on the fan angles of a complex `series` (bands, fan angles, orders)."""
    return (np.ascontiguousarray(matrix) @ series.view(np.float32)).view(np.complex64)


def _bands(fan: Fan, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows (bands, rises) and their slopes. Those that reach past the picture are left out."""
    least, growth = BAND_PX / fan.px_per_rise, BAND_GROWTH * fan.shape[1] / 2 / fan.px_per_radian
    # Even steps in this measure are steps of one deviation in the rise.
    first, last = np.arcsinh(growth * rises[[0, -1]] / least) / growth
    steps = np.arange(first + 2.5, max(last - 2.5, first + 2.6), BAND_SPACING)
    centres = least / growth * np.sinh(growth * steps)
    return windows(rises, centres, np.hypot(least, growth * centres))
