"""A scene's frames, one at a time or all in memory."""

from __future__ import annotations

import numpy as np

from projcal.arguments import check_type
from projcal.errors import InputError
from projcal.simulation.camera import Camera
from projcal.simulation.scene import Scene, random_stream
from projcal.simulation.transmission import Projector


class Renderer:
    """Makes any frame of a scene, as (rows, columns) stored values, independently of the others."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._projector = Projector(scene)
        self._camera = Camera(scene)

    def view(self, view: int) -> np.ndarray:
        """One projection."""
        view = self._scene.exposure_of(view)
        if view in self._scene.blank_views:
            return self._expose(0.0, "view", view)
        if view in self._scene.flat_views:
            return self._expose(1.0, "view", view)
        return self._expose(self._projector.transmission(view), "view", view)

    def flat(self, index: int) -> np.ndarray:
        """A frame with nothing on the stage."""
        return self._expose(1.0, "flat", index)

    def dark(self, index: int) -> np.ndarray:
        """A frame with the tube off."""
        return self._expose(0.0, "dark", index)

    def _expose(self, transmission: np.ndarray | float, kind: str, index: int) -> np.ndarray:
        image = np.broadcast_to(np.asarray(transmission, np.float32), self._camera.shape)
        return self._camera.expose(image, random_stream(self._scene.seed, kind, index))


def simulate_frames(scene: Scene) -> np.ndarray:
    """The projections that `simulate` would write, as one (views, rows, columns) array.

    Parameters
    ----------
    scene : Scene

    Returns
    -------
    (views, rows, columns) array

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(detector=(160, 128), views=12)
    >>> projcal.simulation.simulate_frames(scene).shape
    (12, 128, 160)
    """
    check_type("scene", scene, Scene)
    renderer = Renderer(scene)
    first = renderer.view(0)
    try:
        frames = np.empty((len(scene.angles_deg), *first.shape), first.dtype)
    except MemoryError as error:
        raise InputError("The scan does not fit in memory. Write it to a folder with simulate.") from error
    frames[0] = first
    for view in range(1, len(frames)):
        frames[view] = renderer.view(view)
    return frames
