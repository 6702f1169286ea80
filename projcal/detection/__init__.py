"""Frames become spots: roughly in a survey of a few views, and exactly in a window."""

from projcal.detection.locate import locate_markers
from projcal.detection.surveying import Survey, survey

__all__ = ["Survey", "locate_markers", "survey"]
