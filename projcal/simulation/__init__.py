"""Scans and tracks with known truth."""

from projcal.simulation.bodies import Cylinder, Ellipsoid
from projcal.simulation.folder import simulate
from projcal.simulation.optics import Optics
from projcal.simulation.phantoms import dense_object, place_markers
from projcal.simulation.recipe import make_scene
from projcal.simulation.rendering import simulate_frames
from projcal.simulation.scene import LooseMarker, Motion, Panel, Scene, Storage
from projcal.simulation.truth import simulate_tracks, true_calibration

__all__ = [
    "Cylinder",
    "Ellipsoid",
    "LooseMarker",
    "Motion",
    "Optics",
    "Panel",
    "Scene",
    "Storage",
    "dense_object",
    "make_scene",
    "place_markers",
    "simulate",
    "simulate_frames",
    "simulate_tracks",
    "true_calibration",
]
