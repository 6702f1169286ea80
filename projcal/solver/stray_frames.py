"""A mistyped frame number would set the number of views, and pull at the step with all its leverage."""

from __future__ import annotations

import numpy as np

from projcal.errors import InputError
from projcal.phrases import name_views

STRAY_GAP = 3  # times the longest gap among the other frames
STRAY_SHARE = 0.02  # of the frames
FEW_STRAYS = 3  # frames, which may be strays in a table of any length


def refuse_stray_frames(frames: np.ndarray) -> None:
    """Refuse a few frame numbers that lie far before or beyond all others."""
    numbers, rows = np.unique(frames.astype(int), return_counts=True)
    ends = max(FEW_STRAYS, int(STRAY_SHARE * len(numbers)))
    if len(numbers) < 3 * ends:
        return
    gaps = np.diff(numbers)
    wide = np.flatnonzero(gaps > STRAY_GAP * gaps[ends:-ends].max())
    first = max((gap + 1 for gap in wide if gap < ends), default=0)
    last = min((gap for gap in wide if gap >= ends), default=len(numbers) - 1)
    is_stray = (numbers < numbers[first]) | (numbers > numbers[last])
    # Whole views after a short gap are what a tube that went off for a while leaves. Early ones add no view.
    is_far = gaps.max() > (numbers[last] - numbers[first]) / 2
    is_thin = (rows < np.median(rows) / 2) | (rows == 1)
    if (is_stray & (is_far | is_thin & (numbers > numbers[last]))).any():
        raise InputError(
            f"The tracks run from frame {numbers[first]} to {numbers[last]}, but a few rows are far off, in "
            f"frame {name_views(numbers[is_stray])}. Mend or remove those rows. If they are right, give "
            f"--views {numbers[-1] + 1}."
        )
