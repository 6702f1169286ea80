"""A scanner as parameters, as vectors and as projection matrices."""

from projcal.geometry.detector import Detector
from projcal.geometry.parameters import Geometry
from projcal.geometry.projection import project, turn_matrices
from projcal.geometry.vectors import Vectors

__all__ = ["Detector", "Geometry", "Vectors", "project", "turn_matrices"]
