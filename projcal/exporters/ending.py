"""How a scan ends, as far as its pictures show."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from projcal.scan import Scan

# Binning to about this many pixels a side leaves the sample's motion and averages the noise away.
THUMBNAIL_SIDE = 128
# Squared differences between neighbouring views vary far less than by this factor.
CLEAR_FACTOR = 3.0
# Drift during a full turn changes the picture less than a 36th of the scan (10° of a turn) does.
FAR_SHARE = 36


class Ending(Enum):
    """The last view against the first. A turn that stops a step short is UNCLEAR, as is a blank scan."""

    REPEATS = auto()
    APART = auto()
    UNCLEAR = auto()


def ending_of(scan: Scan) -> Ending:
    """Compare the step from the last view back to the first with the steps next to it."""
    views = scan.views
    far = max(2, len(views) // FAR_SHARE)
    if len(views) <= 2 * far + 1:
        return Ending.UNCLEAR
    small = {index: _thumbnail(scan.read(views[index])) for index in (0, 1, far, -1 - far, -2, -1)}

    def change(first: int, second: int) -> float:
        # The variance ignores a change of brightness.
        return float(np.var(small[first] - small[second]))

    closing, steps = change(0, -1), (change(0, 1), change(-1, -2))
    if closing * CLEAR_FACTOR < min(steps):
        return Ending.REPEATS
    if closing > max(CLEAR_FACTOR * max(steps), change(0, far), change(-1, -1 - far)):
        return Ending.APART
    return Ending.UNCLEAR


def _thumbnail(frame: np.ndarray) -> np.ndarray:
    factor = max(1, min(frame.shape) // THUMBNAIL_SIDE)
    rows, columns = (count // factor for count in frame.shape)
    values = np.nan_to_num(frame[: rows * factor, : columns * factor].astype(float), posinf=0, neginf=0)
    return values.reshape(rows, factor, columns, factor).mean((1, 3))
