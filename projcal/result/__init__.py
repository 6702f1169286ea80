"""A calibration, and its stored form `geometry.json`."""

from projcal.result.calibration import Calibration, Parameter, load

__all__ = ["Calibration", "Parameter", "load"]
