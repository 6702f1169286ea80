"""Whether a scan to be reconstructed lacks the flats that it needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from projcal.scan import Scan

RECTIFIED = "rectified_from"  # the key of provenance that marks an output of `rectify`
MIN_COUNTS = 10.0  # an open beam below this is a transmission, so it was divided by a flat


def lacks_flats(scan: Scan, provenance: Mapping[str, Any]) -> bool:
    """Whether `scan` holds counts and has no flats. `provenance` is that of its calibration."""
    from projcal.detection.exposure import plain_exposure, recorded_polarity

    if scan.flat is not None or scan.corrected or RECTIFIED in provenance:
        return False
    exposure = plain_exposure(scan, recorded_polarity(provenance, scan))
    return not exposure.response.logarithmic and bool(np.any(exposure.beam > MIN_COUNTS))


def no_flats_warning(remedy: str) -> str:
    return (
        "The scan holds counts and has no flats, so the beam is taken to be even, which can give rings and "
        f"cupping. Unless the scanner has corrected it already, {remedy}."
    )
