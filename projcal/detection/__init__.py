"""A frame becomes marker centres."""

from projcal.detection.centres import fit_centres
from projcal.detection.exposure import line_integrals
from projcal.detection.locate import locate_markers

__all__ = ["fit_centres", "line_integrals", "locate_markers"]
