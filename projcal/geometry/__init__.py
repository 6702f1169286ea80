"""A scanner as parameters, as vectors and as projection matrices."""

from projcal.geometry.detector import Detector
from projcal.geometry.distortion import Distortion, Seam
from projcal.geometry.parameters import Geometry
from projcal.geometry.projection import project
from projcal.geometry.vectors import Vectors

__all__ = ["Detector", "Distortion", "Geometry", "Seam", "Vectors", "project"]
