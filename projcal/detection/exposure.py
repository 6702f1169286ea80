"""Stored values become intensities, whether they are counts, a negative or attenuation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from projcal.detection.search import Polarity
from projcal.scan.pixels import ABSURD, bin_frame, bright_level, mark_bad_pixels, mend

if TYPE_CHECKING:
    from projcal.scan import Scan

# Flats whose level differs from the projections' by more than this factor were applied already.
MAX_FLAT_MISMATCH = 20
FAINT_SPAN = 0.2  # the darkest thing in a scan of metal beads stops more of the beam than this
# Line integrals stop here: below this transmission a detector gives only noise.
MIN_TRANSMISSION = 1e-4


@dataclass(frozen=True, kw_only=True)
class Response:
    """The map from stored values to something proportional to X-ray intensity."""

    polarity: Polarity
    zero: float = 0.0  # the stored value for no beam; if logarithmic, that for the open beam
    scale: float = 1.0
    logarithmic: bool = False

    @classmethod
    def from_frames(
        cls, frames: np.ndarray, dtype: np.dtype, polarity: Polarity, *, stretch: bool = False
    ) -> Response:
        """The response that suits finite `frames` (n, rows, columns), which were stored as `dtype`.

        With `stretch`, a scan of very low contrast is taken to sit on an offset, or to be scaled down.
        """
        sign = 1 if polarity == "bright" else -1
        matter = sign * frames[:: max(1, len(frames) // 8)]
        airs = np.array([-bright_level(-image) for image in matter])
        # The least of 2 x 2 pixels, so that no single broken pixel or line sets the range.
        solid = np.minimum(matter[:, 1:], matter[:, :-1])
        spans = np.minimum(solid[..., 1:], solid[..., :-1]).max(axis=(1, 2)) - airs
        lit = airs <= np.quantile(airs, 0.3)  # even if most views are blank
        air, span = sign * float(np.median(airs[lit])), float(spans[lit].max()) or 1.0
        faint = stretch and span < FAINT_SPAN * abs(air)
        if polarity == "dark" and air > 0 and span < 1.2 * air:
            return cls(polarity=polarity, zero=air - 2 * span if faint else 0.0)
        if polarity == "bright" and dtype.kind == "u" and air > 0.1 * span:
            top = 2.0 ** max(8, np.ceil(np.log2(frames.max() + 1))) - 1
            faint = stretch and span < FAINT_SPAN * (top - air)
            return cls(polarity=polarity, zero=air + 2 * span if faint else top, scale=-1.0)
        # Floats of a plausible size are line integrals. Others get the contrast of a typical bead.
        scale = 1.0 if dtype.kind == "f" and stretch * FAINT_SPAN < span < 30 else 2 / span
        return cls(polarity=polarity, zero=air, scale=-sign * scale, logarithmic=True)

    def intensity(self, stored: np.ndarray) -> np.ndarray:
        """A new float32 array, with NaN where `stored` is not finite."""
        if stored.dtype.kind == "f":
            stored = np.where(np.abs(stored) < np.float32(ABSURD), stored, np.nan)
        values = stored.astype(np.float32)
        if self.zero:
            values -= np.float32(self.zero)
        if self.scale != 1:
            values *= np.float32(self.scale)
        if self.logarithmic:
            np.exp(np.minimum(values, 20, out=values), out=values)
        return values


def flat_and_dark(
    scan: Scan, response: Response, level: float
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The scan's flat less its dark, and its dark, as intensities; None for those that do not apply.

    `level` is the intensity of the open beam in the projections.
    """
    if response.logarithmic:
        return None, None
    flat, dark = (None if field is None else response.intensity(field) for field in (scan.flat, scan.dark))
    if flat is not None and not level / MAX_FLAT_MISMATCH < bright_level(flat) < level * MAX_FLAT_MISMATCH:
        return None, None
    if dark is not None and not bright_level(dark) < level:
        dark = None
    if flat is not None:
        if dark is not None:
            flat -= dark
        mark_bad_pixels(flat)
    return flat, dark


@dataclass(frozen=True, kw_only=True, eq=False)
class Exposure:
    """What turns stored pixels into transmission. NaN in `beam` marks a bad pixel."""

    response: Response
    beam: np.ndarray
    dark: np.ndarray | None = None

    def transmission(self, stored: np.ndarray, corners: np.ndarray | tuple[int, int] = (0, 0)) -> np.ndarray:
        """Of a frame, a window (rows, columns) or n windows, whose first pixels (x, y) are `corners`."""
        left, top = np.transpose(corners)
        values = self.response.intensity(stored)
        if self.dark is not None:
            values -= sliding_window_view(self.dark, stored.shape[-2:])[top, left]
        values /= sliding_window_view(self.beam, stored.shape[-2:])[top, left]
        return values

    def line_integrals(
        self, stored: np.ndarray, corners: np.ndarray | tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """Like `transmission`, but -log of it, with bad pixels mended and 0 where no beam falls."""
        values = np.nan_to_num(mend(self.transmission(stored, corners)), copy=False, nan=1)
        return -np.log(np.maximum(values, np.float32(MIN_TRANSMISSION)))


def guess_polarity(frames: np.ndarray, dtype: np.dtype) -> Polarity:
    """Whether matter is dark or bright in `frames` (n, rows, columns): air is the commonest value."""
    low, high = np.quantile(frames, [0.001, 0.999])
    counts, _ = np.histogram(frames, bins=32, range=(low, high))
    # Integers are nearly always counts, and those of a dense sample can be dark for the most part.
    lowest = 16 if dtype.kind == "f" else 8
    return "bright" if counts.argmax() < lowest and counts[-8:].sum() < 0.05 * frames.size else "dark"


def plain_exposure(scan: Scan, polarity: Polarity | None = None) -> Exposure:
    """The exposure of any scan, with or without markers: its flats, or else an even beam."""
    views = np.unique(scan.views[np.linspace(0, len(scan.views) - 1, 7)[1:-1].astype(int)])
    stored = [scan.read(view, keep=True) for view in views]
    frames = np.array([bin_frame(frame, max(1, min(scan.shape) // 256)) for frame in stored])
    response = Response.from_frames(frames, scan.dtype, polarity or guess_polarity(frames, scan.dtype))
    level = float(np.median([bright_level(response.intensity(frame)) for frame in frames]))
    if response.logarithmic and abs(response.scale) == 1:
        # Stored line integrals have their zero already, and the scan may show no air at all.
        response, level = replace(response, zero=0.0), 1.0
    beam, dark = flat_and_dark(scan, response, level)
    if beam is None:
        beam = np.full(scan.shape, level, np.float32) - (0 if dark is None else dark)
        beam[~(beam > 0)] = np.nan
    return Exposure(response=response, beam=beam, dark=dark)


_EXPOSURES: WeakKeyDictionary[Scan, dict[Polarity | None, Exposure]] = WeakKeyDictionary()


def line_integrals(scan: Scan, view: int, *, polarity: Polarity | None = None) -> np.ndarray:
    """One view as -log(I / I0), float32 (rows, columns), which is what reconstructors take.

    Flats and darks are applied and bad pixels mended. Without flats, I0 is the level of the
    brightest parts of the scan. Attenuation in floating point stays as stored.

    Parameters
    ----------
    polarity : "dark" or "bright", optional
        How matter looks in the stored images. By default the commonest value is taken to be air.
    """
    known = _EXPOSURES.setdefault(scan, {})
    if polarity not in known:
        known[polarity] = plain_exposure(scan, polarity)
    return known[polarity].line_integrals(scan.read(view))


def recorded_polarity(provenance: Mapping[str, Any], scan: Scan) -> Polarity | None:
    """The polarity that a calibration found, if `scan` is stored as its scan was.

    A sample that fills the view shows no air, so this is safer than a guess.
    """
    polarity = provenance.get("polarity")
    return polarity if provenance.get("dtype") == scan.dtype.name and polarity in ("dark", "bright") else None
