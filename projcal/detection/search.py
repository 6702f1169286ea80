"""What the user may say about the markers. None of it is needed."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from projcal.arguments import check_positive
from projcal.errors import InputError
from projcal.plain_data import as_settings

Region = tuple[float, float, float, float]  # left, top, right, bottom

DEFAULT_THRESHOLD = 4.5  # noise deviations, which noise alone seldom reaches in a frame


@dataclass(frozen=True, kw_only=True)
class Search:
    """Limits on what counts as a marker; `projcal.survey` describes each."""

    marker_size: float | None = None
    threshold: float = DEFAULT_THRESHOLD
    region: Region | None = None

    @classmethod
    def checked(cls, *, marker_size: float | None, threshold: float | None, region: Region | None) -> Search:
        """The search for keywords in which None stands for the default."""
        return cls(
            marker_size=None if marker_size is None else check_positive("The marker size", marker_size),
            threshold=DEFAULT_THRESHOLD if threshold is None else check_positive("The threshold", threshold),
            region=None if region is None else _region(region),
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        threshold = None if self.threshold == DEFAULT_THRESHOLD else self.threshold
        return as_settings(marker_size=self.marker_size, threshold=threshold, region=self.region)

    def covers(self, xy: np.ndarray) -> np.ndarray:
        """Whether each of the pixels (..., 2) lies in the region."""
        left, top, right, bottom = (-inf, -inf, inf, inf) if self.region is None else self.region
        x, y = xy[..., 0], xy[..., 1]
        return (x >= left) & (x <= right) & (y >= top) & (y <= bottom)


def _region(region: Any) -> Region:
    try:
        left, top, right, bottom = map(float, region)
    except (TypeError, ValueError):
        left = top = right = bottom = 0
    if not (left < right and top < bottom):
        raise InputError(f"The region {region!r} holds no pixel. Give it as left, top, right, bottom.")
    return left, top, right, bottom
