"""What is done to each view before a target gets it, and the geometry of the outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.exporters.acquisition import Acquisition
from projcal.exporters.axis_order import AxisOrder
from projcal.exporters.projections.pieces import PieceSource, ViewSource, in_one_piece, joined
from projcal.exporters.projections.portion import span_around
from projcal.exporters.projections.resampling import resampled
from projcal.exposure import Exposure
from projcal.findings import Finding
from projcal.scan import Scan
from projcal.scan.pixels import bin_frame

Box = tuple[int, int, int, int]  # top, bottom, left, right; half-open


@dataclass(frozen=True, kw_only=True, eq=False)
class Preparation:
    """The steps, in the order of the fields.

    Attributes
    ----------
    box : Box
        The stored pixels that are read.
    downsample : int
        Blocks of so many a side are averaged.
    taken : Acquisition
        The geometry after these two steps.
    maps : (3, 3) or (views, 3, 3) array, or None
        For resampling, from the pixels of `given` to ideal positions on `taken`.
    given : Acquisition
        The geometry of the outcome.
    """

    box: Box
    downsample: int = 1
    taken: Acquisition
    maps: np.ndarray | None = None
    given: Acquisition

    @classmethod
    def of(cls, coarse: Acquisition, downsample: int = 1, needed: np.ndarray | None = None) -> Preparation:
        """Resampling only to undo a distortion. Along the axis, only what the pixels `needed` (n, 2) take."""
        taken, box = _part_around(coarse, needed, coarse.shifts.largest_px if coarse.shifts else 0.0)
        top, bottom, left, right = (edge * downsample for edge in box)
        cropping = cls(box=(top, bottom, left, right), downsample=downsample, taken=taken, given=taken)
        if coarse.shifts is None:
            return cropping
        given, ideal_box = _part_around(coarse.without_distortion(), needed, 0.0)
        to_taken = np.eye(3)
        to_taken[:2, 2] = ideal_box[2] - box[2], ideal_box[0] - box[0]
        return cropping.resampled(to_taken, given)

    def resampled(self, maps: np.ndarray, given: Acquisition) -> Preparation:
        return replace(self, maps=maps, given=given)

    def from_scan(self, scan: Scan, exposure: Exposure, views: np.ndarray) -> ViewSource:
        """The line integrals that `taken` describes, of the `views` that it holds."""
        top, _, left, _ = self.box
        is_whole = self.box == (0, scan.shape[0], 0, scan.shape[1])

        def take(index: int) -> np.ndarray:
            stored = scan.read(views[index]) if is_whole else scan.read_windows(views[index], [self.box])[0]
            return self._downsampled(exposure.line_integrals(stored, (left, top)))

        return take

    def from_stack(self, stack: np.ndarray, views: np.ndarray) -> ViewSource:
        """Like `from_scan`, for line integrals (view, row, column) as stored."""
        top, bottom, left, right = self.box
        return lambda index: self._downsampled(
            np.asarray(stack[views[index], top:bottom, left:right], np.float32)
        )

    def finishing(self, take: ViewSource) -> ViewSource:
        """The images that `given` describes, from those that `taken` does."""
        pieces = self.in_pieces(take)
        return lambda index: joined(pieces([index]), self.given.shape)

    def in_pieces(self, take: ViewSource) -> PieceSource:
        """Like `finishing`, which is quicker for several views at once."""
        if self.maps is None:
            return in_one_piece(take)
        return resampled(take, self.maps, self.taken.shape, self.given.shape, self.taken.shifts)

    def under(self, exposure: Exposure) -> Preparation:
        """For a scan with this exposure."""
        return self

    def look_at_sample(self, take: ViewSource, views: np.ndarray) -> list[Finding]:
        """What a few views show to be in the way. `views` are the numbers of those that `take` gives."""
        return []

    def _downsampled(self, image: np.ndarray) -> np.ndarray:
        return image if self.downsample == 1 else bin_frame(image, self.downsample)


def _part_around(scan: Acquisition, needed: np.ndarray | None, margin_px: float) -> tuple[Acquisition, Box]:
    spans = [(0, scan.detector.columns), (0, scan.detector.rows)]
    if needed is not None:
        along = 0 if AxisOrder.upright(scan).transpose else 1
        spans[along] = span_around(np.add.outer([-margin_px, margin_px], needed[:, along]), spans[along][1])
    (left, right), (top, bottom) = spans
    part = scan if needed is None else scan.with_readout((left, top), (right - left, bottom - top))
    return part, (top, bottom, left, right)
