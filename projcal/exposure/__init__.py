"""Stored values become transmission: the stage that decides flats, polarity and scale."""

from projcal.exposure.exposing import Exposure, expose

__all__ = ["Exposure", "expose"]
