"""What tracking saw of a scan, as far as it got."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from projcal.detection.exposure import Exposure
from projcal.detection.search import Search
from projcal.detection.survey import Survey
from projcal.scan import Scan


@dataclass(kw_only=True, eq=False, repr=False)
class Evidence:
    """The material for pictures, held by a `Calibration` and by a refusal alike.

    Its attributes serve `projcal.qa`; only `scan` and `tracks` are a stable interface.
    Those of stages that were not reached are None.
    """

    scan: Scan
    search: Search
    survey: Survey | None = None
    exposure: Exposure | None = None
    tracks: pd.DataFrame | None = None
    due: pd.DataFrame | None = None  # by frame and marker: whether it had to show
    marker_size_px: float | None = None
    step_deg: float | None = None  # rough, unsigned, from one frame number to the next
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
