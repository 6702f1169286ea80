"""A calibration, its stored form `geometry.json`, and the comparison of two."""

from projcal.result.calibration import Calibration
from projcal.result.comparison import Change, Comparison, compare
from projcal.result.contents import Parameter, Uncertainty
from projcal.result.loading import load

__all__ = ["Calibration", "Change", "Comparison", "Parameter", "Uncertainty", "compare", "load"]
