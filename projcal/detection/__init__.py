"""Frames become spots: roughly in a survey of a few views, and exactly in a window."""

from projcal.detection.centres import fit_centres
from projcal.detection.locate import locate_markers
from projcal.detection.surveying import Survey, survey
from projcal.exposure.exposing import line_integrals

__all__ = ["Survey", "fit_centres", "line_integrals", "locate_markers", "survey"]
