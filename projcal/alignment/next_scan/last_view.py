"""How a scan ends, as far as its pictures show."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from projcal.scan import Scan
from projcal.scan.pixels import bin_frame

# Binning to about this many pixels a side leaves the sample's motion and averages the noise away.
THUMBNAIL_SIDE = 128
# Squared differences between neighbouring views vary far less than by this factor.
CLEAR_FACTOR = 3.0
# Drift during a full turn changes the picture less than a 36th of the scan (10° of a turn) does.
FAR_SHARE = 36
# Standard errors by which a change must stand out of the noise.
SIGNIFICANCE = 6.0


class Ending(Enum):
    """The last view against the first: the same, a step before it, far from it, or not to be told."""

    REPEATS = auto()
    STEP_SHORT = auto()
    APART = auto()
    UNCLEAR = auto()


def ending_of(scan: Scan, views: np.ndarray | None = None) -> Ending:
    """Compare the step from the last view back to the first with the steps next to it."""
    views = scan.views if views is None else views
    far = max(2, len(views) // FAR_SHARE)
    if len(views) <= 2 * far + 1 or min(scan.shape) < 2:
        return Ending.UNCLEAR
    small = {index: _thumbnail(scan.read(views[index])) for index in (0, 1, far, -1 - far, -2, -1)}

    def change(first: int, second: int) -> float:
        # The covariance of neighbouring pixels: noise and a change of brightness both drop out.
        difference = small[first] - small[second]
        difference -= difference.mean()
        return float(np.mean(difference[1:] * difference[:-1]))

    closing, steps, strides = (
        change(0, -1),
        (change(0, 1), change(-1, -2)),
        (change(0, far), change(-1, -1 - far)),
    )
    noise = SIGNIFICANCE * np.var(small[0] - small[-1]) / np.sqrt(small[0].size)
    if min(steps) > max(CLEAR_FACTOR * closing, closing + noise, noise):
        return Ending.REPEATS
    if closing > max(CLEAR_FACTOR * max(steps), *strides) + noise:
        return Ending.APART
    if min(steps) > noise and min(strides) > CLEAR_FACTOR * closing:
        return Ending.STEP_SHORT
    return Ending.UNCLEAR


def ending_for(angles_deg: np.ndarray) -> Ending:
    """How a scan with these angles ends."""
    gap = abs((angles_deg[-1] - angles_deg[0] + 180) % 360 - 180)
    step = np.median(np.abs(np.diff(angles_deg)))
    return Ending.REPEATS if gap < step / 2 else Ending.STEP_SHORT if gap < 1.5 * step else Ending.APART


def _thumbnail(frame: np.ndarray) -> np.ndarray:
    return bin_frame(frame, max(1, min(frame.shape) // THUMBNAIL_SIDE)).astype(float)
