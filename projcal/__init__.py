"""Cone-beam CT geometry, with error bars, from a scan of a few metal beads."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from projcal.errors import ExportError, InputError, MarkerError, OutputError, ProjcalError, SolveError

if TYPE_CHECKING:
    from projcal import qa
    from projcal.exporters import export, rectify
    from projcal.findings import Finding
    from projcal.geometry import Detector, Geometry
    from projcal.pipeline import calibrate, solve_again, track
    from projcal.result import Calibration, Parameter, compare, load
    from projcal.scan import open_scan
    from projcal.simulation import simulate
    from projcal.solver import combine, solve

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Detector",
    "ExportError",
    "Finding",
    "Geometry",
    "InputError",
    "MarkerError",
    "OutputError",
    "Parameter",
    "ProjcalError",
    "SolveError",
    "calibrate",
    "combine",
    "compare",
    "export",
    "load",
    "open_scan",
    "qa",
    "rectify",
    "simulate",
    "solve",
    "solve_again",
    "track",
]

# Names load on first use, so that `import projcal` and `projcal --help` need no numpy.
_HOMES = {
    "Calibration": "result",
    "Detector": "geometry",
    "Finding": "findings",
    "Geometry": "geometry",
    "Parameter": "result",
    "combine": "solver",
    "compare": "result",
    "calibrate": "pipeline",
    "open_scan": "scan",
    "solve_again": "pipeline",
    "track": "pipeline",
    "export": "exporters",
    "load": "result",
    "rectify": "exporters",
    "simulate": "simulation",
    "solve": "solver",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"projcal.{_HOMES[name]}"), name)
    if name == "qa":
        return import_module("projcal.qa")
    raise AttributeError(f"module 'projcal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
