"""An earlier calibration's distortion, on the pixels of the scan that is aligned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polypow

from projcal.alignment.pictures import Pictures
from projcal.exporters.pixel_shifts import PixelShifts
from projcal.exporters.projections.pieces import joined
from projcal.exporters.projections.resampling import resampled
from projcal.geometry import Detector, Distortion, Seam
from projcal.geometry.distortion import half_diagonal


def for_readout(
    distortion: Distortion, detector: Detector, corner: np.ndarray, binning: np.ndarray
) -> Distortion:
    """The same for a `detector` with pixels of `binning` old ones, from the old pixel `corner` on."""

    def to_new(old: np.ndarray) -> np.ndarray:
        return (old + 0.5 - corner) / binning - 0.5

    size, middle = np.array([detector.columns, detector.rows]), np.array(detector.center)
    old_size, middle_in_old = (
        np.array([distortion.columns, distortion.rows]),
        corner + binning * size / 2 - 0.5,
    )
    # The old polynomial's variables are linear in the new ones.
    old_unit, degree = half_diagonal(*old_size), distortion.polynomial.shape[1] - 1
    offsets, slopes = (
        (middle_in_old - (old_size - 1) / 2) / old_unit,
        binning * half_diagonal(*size) / old_unit,
    )
    by_u, by_v = (_powers_of_line(*line, degree) for line in zip(offsets, slopes, strict=True))
    polynomial = by_u.T @ distortion.polynomial @ by_v / binning[:, None, None]

    seams = []
    for seam in distortion.seams:
        across = "xy".index(seam.axis)
        if 0 < (at := float(to_new(np.full(2, seam.at))[across])) < size[across] - 1:
            seams.append(Seam(axis=seam.axis, at=at, step=tuple((seam.step / binning).tolist())))
    # Another tile may be in the middle now, and must not lose its offset.
    polynomial[:, 0, 0] = to_new(distortion.to_ideal(middle_in_old)) - middle
    return replace(
        distortion,
        columns=detector.columns,
        rows=detector.rows,
        polynomial=polynomial,
        seams=tuple(seams),
        covered=to_new(distortion.covered).clip(-0.5, size - 0.5),
    )


def undistorted(pictures: Pictures, distortion: Distortion | None) -> Pictures:
    """The part of an ideal detector that `pictures` fill. Their `to_stored` then leads to ideal positions."""
    if distortion is None or not distortion.moves_pixels:
        return pictures
    binning = round(pictures.to_stored[0, 0])
    shifts = PixelShifts(distortion.to_map()).with_readout((0, 0), pictures.shape[::-1], (binning, binning))
    (left, top), (columns, rows) = shifts.filled_part()
    to_whole = np.array([[1.0, 0, left], [0, 1, top], [0, 0, 1]])
    pieces = resampled(lambda view: pictures.stack[view], to_whole, pictures.shape, (rows, columns), shifts)
    stack = np.array([joined(pieces([view]), (rows, columns)) for view in range(len(pictures.stack))])
    return replace(pictures, stack=stack, to_stored=pictures.to_stored @ to_whole)


def _powers_of_line(offset: float, slope: float, degree: int) -> np.ndarray:
    """Row i holds the coefficients of (offset + slope t)^i."""
    powers = np.zeros((degree + 1, degree + 1))
    for power, row in enumerate(powers):
        row[: power + 1] = polypow([offset, slope], power)
    return powers
