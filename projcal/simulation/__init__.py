"""Scans and tracks with known truth."""

from projcal.simulation.bodies import Cylinder, Ellipsoid
from projcal.simulation.folder import simulate
from projcal.simulation.phantoms import dense_object, holder, place_markers, sample_with_screw
from projcal.simulation.recipe import make_scene
from projcal.simulation.rendering import simulate_frames
from projcal.simulation.scene import Motion, Panel, Scene, Storage
from projcal.simulation.truth import simulate_tracks, true_calibration

__all__ = [
    "Cylinder",
    "Ellipsoid",
    "Motion",
    "Panel",
    "Scene",
    "Storage",
    "dense_object",
    "holder",
    "make_scene",
    "place_markers",
    "sample_with_screw",
    "simulate",
    "simulate_frames",
    "simulate_tracks",
    "true_calibration",
]
