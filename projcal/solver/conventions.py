"""Between degrees and radians, and between stored pixels and the detector's own plane."""

from __future__ import annotations

import numpy as np

from projcal.geometry import Detector

DEGREE = np.pi / 180


def pixel_grid(detector: Detector) -> np.ndarray:
    """The 2x2 matrix from pixels to the detector's own x and z, in pixel widths."""
    aspect, shear = detector.pixel_size[1] / detector.pixel_size[0], detector.shear_deg * DEGREE
    side = -1 if detector.mirrored else 1
    return np.array([[side, side * aspect * np.sin(shear)], [0, -aspect * np.cos(shear)]])
