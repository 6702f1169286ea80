"""What the user says about the next scan, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from projcal.arguments import check_number, check_switch, check_whole, is_positive, is_whole
from projcal.errors import InputError
from projcal.files.angles import as_angles
from projcal.scan.limits import MAX_VIEWS

# No detector bins more coarsely than this.
MAX_BINNING = 64
# Lets 0.333 stand for a third, and a rounded pixel size for the exact one.
BINNING_TOLERANCE = 0.01

Binning = tuple[float, float]
Crop = tuple[int, int, int, int]


@dataclass(frozen=True, kw_only=True, eq=False)
class Choices:
    """The options of `export` and `rectify` that describe a scan. None where nothing was said."""

    views: int | None = None
    angle_step: float | None = None
    angles: np.ndarray | None = None
    reverse: bool = False
    binning: Binning | None = None
    crop: Crop | None = None
    per_view: bool | None = None
    travel: float | None = None
    knows_sense: bool = False  # both scans' files have signed angles, so that `reverse` is no guess
    after_repairs: bool = False  # the calibration scan's own angles were uneven, and fit no other

    @classmethod
    def checked(
        cls,
        *,
        views: Any = None,
        angle_step: Any = None,
        angles: Any = None,
        reverse: Any = False,
        binning: Any = None,
        crop: Any = None,
        per_view: Any = None,
        travel: Any = None,
    ) -> Choices:
        if angle_step is not None and not (is_positive(angle_step) and angle_step < 360):
            raise InputError(
                f"angle_step is {angle_step!r}. Give degrees between 0 and 360, without a sign: "
                "the sense of rotation comes from the sample, or else from the calibration and --reverse."
            )
        if angles is not None and angle_step is not None:
            raise InputError("Both angles and angle_step were given. Give one of them.")
        return cls(
            views=None if views is None else check_whole("views", views, 2, MAX_VIEWS),
            angle_step=None if angle_step is None else float(angle_step),
            angles=None if angles is None else _checked_angles(angles),
            reverse=check_switch("reverse", reverse),
            binning=None if binning is None else _checked_binning(binning),
            crop=None if crop is None else _checked_crop(crop),
            per_view=None if per_view is None else check_switch("per_view", per_view),
            travel=None if travel is None else check_number("travel", travel),
        )

    @property
    def other_angles(self) -> bool:
        """Whether anything was said about the angles."""
        return self.reverse or any(value is not None for value in (self.views, self.angle_step, self.angles))


def binning_near(ratio: float) -> float | None:
    """The whole number, or one over a whole number, that `ratio` stands for."""
    if not 1 / (MAX_BINNING + 0.5) < ratio < MAX_BINNING + 0.5:
        return None
    exact = float(round(ratio)) if ratio >= 1 else 1 / round(1 / ratio)
    return exact if abs(ratio / exact - 1) <= BINNING_TOLERANCE else None


def _items(value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if isinstance(value, list | tuple) else [value]


def _checked_binning(binning: Any) -> Binning:
    factors = [binning_near(float(item)) if is_positive(item) else None for item in _items(binning)]
    if len(factors) not in (1, 2) or factors[0] is None or factors[-1] is None:
        raise InputError(
            f"binning is {binning!r}. Give how many calibrated pixels make one new pixel, once or for "
            "columns and rows: 2, 3, ... or 0.5, 0.25, ... if the calibration scan was the coarser one."
        )
    return factors[0], factors[-1]


def _checked_crop(crop: Any) -> Crop:
    items = _items(crop)
    if len(items) != 4 or not all(map(is_whole, items)) or min(items[:2]) < 0 or min(items[2:]) < 1:
        raise InputError(
            f"crop is {crop!r}. Give left, top, columns and rows, in whole pixels of the calibration."
        )
    left, top, columns, rows = map(int, items)
    return left, top, columns, rows


def _checked_angles(angles: Any) -> np.ndarray:
    values = as_angles(angles)
    if not 2 <= len(values) <= MAX_VIEWS or np.ptp(values) == 0:
        raise InputError(f"The angles describe no turn. Give 2 to {MAX_VIEWS} angles that are not all equal.")
    return values
