"""Sinograms in place of projections, as the cause of a refusal."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from projcal.errors import InputError, MarkerError, SolveError
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.reader import Look, Reader

LOOK = Look(views=64, side=200)
CLEARLY_MORE = 2.0
NOISE_DEVIATIONS = 5.0

SINOGRAMS = (
    "The images look like sinograms, one for each row or column of the detector, and not like projections. "
    "Give one image per view: swap the axes of the stack to (views, rows, columns)."
)


@contextmanager
def naming_sinograms(scan: Scan) -> Iterator[None]:
    try:
        yield
    except (MarkerError, SolveError) as error:
        if looks_like_sinograms(scan):
            error.add_note(SINOGRAMS)
        raise


def looks_like_sinograms(scan: Scan) -> bool:
    """Turning keeps the amount of matter in view. So that changes with the height, but not with the angle.

    In projections it is the same in every image. In sinograms it is the same in every line of an image.
    """
    try:
        _, images = Reader(scan).binned(spread(scan.views, LOOK.views), LOOK.binning(scan.shape), at_least=8)
    except InputError:
        return False
    if min(images.shape[1:]) < 8:
        return False
    return _is_angle_along_rows(images) or _is_angle_along_rows(images.swapaxes(1, 2))


def _is_angle_along_rows(images: np.ndarray) -> bool:
    # What stays put along the supposed angle is the beam and the detector's pattern.
    moving = images - np.median(images, axis=1, keepdims=True)
    moving = np.abs(moving - np.median(moving, axis=2, keepdims=True))
    moving = np.maximum(moving - NOISE_DEVIATIONS * np.median(moving), 0)
    per_image, per_line = moving.mean(axis=(1, 2)), moving.mean(axis=(0, 2))
    # An upright object is seen along most of the angle; a blank or flashed view stands alone.
    is_seen_throughout = np.quantile(per_line, 0.25) > per_line.mean() / 4
    return bool(is_seen_throughout and per_image.std() > CLEARLY_MORE * per_line.std())
