"""What the user may say about the markers. None of it is needed."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Literal

import numpy as np

from projcal.errors import InputError

Polarity = Literal["dark", "bright"]

DEFAULT_THRESHOLD = 4.5  # noise deviations, which noise alone seldom reaches in a frame


@dataclass(frozen=True, kw_only=True)
class Search:
    """Limits on what counts as a marker; `projcal.track` describes each."""

    marker_size: float | None = None
    polarity: Polarity | None = None
    threshold: float = DEFAULT_THRESHOLD
    region: tuple[float, float, float, float] | None = None

    def __post_init__(self) -> None:
        for name, value in (("marker size", self.marker_size), ("threshold", self.threshold)):
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < inf):
                raise InputError(f"The {name} must be a positive number, not {value!r}.")
        if self.polarity not in (None, "dark", "bright"):
            raise InputError(f"The polarity must be 'dark' or 'bright', not {self.polarity!r}.")
        if self.region is not None:
            try:
                left, top, right, bottom = map(float, self.region)
            except (TypeError, ValueError):
                left = top = right = bottom = 0
            if not (left < right and top < bottom):
                raise InputError(
                    f"The region {self.region!r} holds no pixel. Give it as left, top, right, bottom."
                )
            object.__setattr__(self, "region", (left, top, right, bottom))

    @classmethod
    def from_options(cls, **options: object) -> Search:
        """The search for keywords in which None stands for the default."""
        return cls(**{name: value for name, value in options.items() if value is not None})  # type: ignore[arg-type]

    def covers(self, xy: np.ndarray) -> np.ndarray:
        """Whether each of the pixels (..., 2) lies in the region."""
        left, top, right, bottom = (-inf, -inf, inf, inf) if self.region is None else self.region
        x, y = xy[..., 0], xy[..., 1]
        return (x >= left) & (x <= right) & (y >= top) & (y <= bottom)
