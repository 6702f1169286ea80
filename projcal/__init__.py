"""Cone-beam CT geometry, with error bars, from a scan of a few metal beads."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from projcal.errors import ExportError, InputError, MarkerError, OutputError, ProjcalError, SolveError
from projcal.version import __version__ as __version__

if TYPE_CHECKING:
    from projcal import qa
    from projcal.aligning import align
    from projcal.detection import survey
    from projcal.exporters import export, rectify
    from projcal.exposure import expose
    from projcal.findings import Finding
    from projcal.geometry import Detector, Geometry
    from projcal.outputs import write
    from projcal.pipeline import calibrate, solve_again, track
    from projcal.result import Calibration, Parameter, compare, load
    from projcal.scan import open_scan
    from projcal.simulation import simulate
    from projcal.solver import combine, load_tracks, solve
    from projcal.tracking import link, measure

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
    "align",
    "calibrate",
    "combine",
    "compare",
    "export",
    "expose",
    "link",
    "load",
    "load_tracks",
    "measure",
    "open_scan",
    "qa",
    "rectify",
    "simulate",
    "solve",
    "solve_again",
    "survey",
    "track",
    "write",
]

# Names load on first use, so that `import projcal` and `projcal --help` need no numpy.
_NAMES_BY_MODULE = {
    "aligning": ("align",),
    "cli": (),
    "detection": ("survey",),
    "exporters": ("export", "rectify"),
    "exposure": ("expose",),
    "files": (),
    "findings": ("Finding",),
    "geometry": ("Detector", "Geometry"),
    "outputs": ("write",),
    "pipeline": ("calibrate", "solve_again", "track"),
    "qa": (),
    "result": ("Calibration", "Parameter", "compare", "load"),
    "scan": ("open_scan",),
    "simulation": ("simulate",),
    "solver": ("combine", "load_tracks", "solve"),
    "tracking": ("link", "measure"),
}


def __getattr__(name: str) -> Any:
    if name in _NAMES_BY_MODULE:
        return import_module(f"projcal.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"projcal.{module}"), name)
    raise AttributeError(f"module 'projcal' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_NAMES_BY_MODULE})
