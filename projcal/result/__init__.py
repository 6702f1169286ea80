"""A calibration, its stored form `geometry.json`, and the comparison of two."""

from projcal.result.calibration import Calibration, Parameter, Uncertainty
from projcal.result.comparison import Change, Comparison, compare
from projcal.result.storage import load

__all__ = ["Calibration", "Change", "Comparison", "Parameter", "Uncertainty", "compare", "load"]
