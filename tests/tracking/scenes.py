"""Small scans that take a moment to render, and the truth to hold their tracks against."""

from dataclasses import replace

import numpy as np

import projcal
from projcal.geometry import project
from projcal.simulation import Ellipsoid, make_scene, place_markers, simulate_frames, true_calibration


def small_scene(phantom, seed=0, **options):
    """A field of view 40 mm wide and 32 mm high, with 6 pixels to the millimetre."""
    scene = make_scene(**{"detector": (240, 192), "views": 24, "pixel_size": 0.5, "seed": seed} | options)
    return replace(scene, markers=place_markers(scene.geometry, seed=seed, **phantom))


def grain(center, diameters=2.0, opacity=2.5):
    diameters = np.broadcast_to(diameters, 3)
    return Ellipsoid(center=center, diameters=diameters, attenuation=opacity / diameters.min())


def tracked(scene):
    return projcal.track(simulate_frames(scene), workers=1)


def points_followed(scene, tracks, points=None, within_px=1.0):
    """Sorted, for each track: which of the points, by default the markers' centres, it follows, or -1."""
    points = [marker.center for marker in scene.markers] if points is None else points
    true = project(true_calibration(scene).projection_matrices, points)
    followed = []
    for _, track in tracks.groupby("marker"):
        miss = np.linalg.norm(true[track["frame"]] - track[["x", "y"]].to_numpy()[:, None], axis=2)
        miss = np.median(miss, axis=0)
        followed.append(int(miss.argmin()) if miss.min() < within_px else -1)
    return sorted(followed)
