"""Stored values become intensities, whether they are counts, a negative or attenuation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from projcal.scan.pixels import bright_level, gaps_as_nan, has_gaps

Polarity = Literal["dark", "bright"]  # how matter looks in the stored images
ValueKind = Literal["counts", "negative", "attenuation"]

FAINT_SPAN = 0.2  # the darkest thing in a scan of metal beads stops more of the beam than this
MAX_COUNT_SPAN = 1.2  # times the open beam: counts end at zero, noise aside
MIN_NEGATIVE_AIR = 0.1  # times the span: a negative keeps room below its air, and attenuation does not
MAX_LINE_INTEGRAL = 30.0  # no detector measures more, so larger values are in another unit
BEAD_LINE_INTEGRAL = 2.0  # what the densest spot is given where the unit is unknown
AIR_LINE_INTEGRALS = (-0.5, 10.0)  # the thinnest place of a scan whose zero is the open beam
LIT_SHARE = 0.3  # of the views must have a beam; the others may be blank
MAX_EXPONENT = 20.0  # keeps a broken pixel within float32


@dataclass(frozen=True, kw_only=True)
class Response:
    """The map from stored values to something proportional to X-ray intensity."""

    polarity: Polarity
    zero: float = 0.0  # the stored value for no beam; if logarithmic, that for the open beam
    scale: float = 1.0
    logarithmic: bool = False

    @property
    def values(self) -> ValueKind:
        return "attenuation" if self.logarithmic else "counts" if self.polarity == "dark" else "negative"

    def intensity(self, stored: np.ndarray) -> np.ndarray:
        """A new float32 array, with NaN where `stored` is not finite."""
        values = (gaps_as_nan(stored) if has_gaps(stored) else stored).astype(np.float32)
        if self.zero:
            values -= np.float32(self.zero)
        if self.scale != 1:
            values *= np.float32(self.scale)
        if self.logarithmic:
            np.exp(np.minimum(values, MAX_EXPONENT, out=values), out=values)
        return values


def find_response(
    frames: np.ndarray,
    dtype: np.dtype,
    polarity: Polarity,
    values: ValueKind | None = None,
    *,
    stretch: bool = False,
) -> Response:
    """The response that suits finite `frames` (n, rows, columns), which were stored as `dtype`.

    With `stretch`, a scan of very low contrast is taken to sit on an offset, or to be scaled down.
    """
    air, span = _air_and_span(frames, polarity)
    values = values or _kind_of_values(air, span, dtype, polarity)
    if values == "counts":
        faint = stretch and span < FAINT_SPAN * air
        return Response(polarity=polarity, zero=air - 2 * span if faint else 0.0)
    if values == "negative":
        white = _white_level(float(frames.max()), dtype)
        faint = stretch and span < FAINT_SPAN * (white - air)
        return Response(polarity=polarity, zero=air + 2 * span if faint else white, scale=-1.0)
    sign = 1 if polarity == "bright" else -1
    if dtype.kind != "f" or not stretch * FAINT_SPAN < span < MAX_LINE_INTEGRAL:
        return Response(
            polarity=polarity, zero=air, scale=-sign * BEAD_LINE_INTEGRAL / span, logarithmic=True
        )
    # Line integrals have their zero already, and the scan may show no air at all.
    has_zero = AIR_LINE_INTEGRALS[0] < sign * air < AIR_LINE_INTEGRALS[1]
    return Response(polarity=polarity, zero=0.0 if has_zero else air, scale=-sign, logarithmic=True)


def _air_and_span(frames: np.ndarray, polarity: Polarity) -> tuple[float, float]:
    """The stored value behind the least matter, and how far from it lies that behind the most."""
    sign = 1 if polarity == "bright" else -1
    matter = sign * frames
    airs = np.array([-bright_level(-image) for image in matter])
    # The least of 2 x 2 pixels, so that no single broken pixel or line sets the range.
    solid = np.minimum(matter[:, 1:], matter[:, :-1]) if min(frames.shape[1:]) > 1 else matter.repeat(2, 2)
    spans = np.minimum(solid[..., 1:], solid[..., :-1]).max(axis=(1, 2)) - airs
    lit = airs <= np.quantile(airs, LIT_SHARE)
    return sign * float(np.median(airs[lit])), float(spans[lit].max()) or 1.0


def _kind_of_values(air: float, span: float, dtype: np.dtype, polarity: Polarity) -> ValueKind:
    if polarity == "dark":
        return "counts" if air > 0 and span < MAX_COUNT_SPAN * air else "attenuation"
    holds_counts = dtype.kind == "u" or air > MAX_LINE_INTEGRAL
    return "negative" if holds_counts and air > MIN_NEGATIVE_AIR * span else "attenuation"


def _white_level(largest: float, dtype: np.dtype) -> float:
    """What a negative's counts were subtracted from: the largest number of 8, 10, 12, ... bits, or 1."""
    if dtype.kind == "f" and largest < 2:
        return 1.0
    return float(2.0 ** max(8, 2 * np.ceil(np.log2(max(largest, 0) + 1) / 2)) - 1)
