"""The mean of a full turn is symmetric about the image of the axis.

It is the picture of the sample spun about that axis. Truncation does no harm, but the panel's own pattern
does, so this needs flats.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter

from projcal.alignment.conditions.comparison import Fan, Pairing, sampler
from projcal.alignment.model import Pose

SMOOTHING_PX = 1.0
NEIGHBOURHOOD = (9, 9, 2)


class Mirror:
    name = "mirror"

    def __init__(self, mean: np.ndarray) -> None:
        self._mean = gaussian_filter(mean, SMOOTHING_PX, mode="nearest")

    def about(self, pose: Pose) -> Pairing:
        fan = Fan(pose, self._mean.shape)

        def sides(pose: Pose) -> tuple[np.ndarray, np.ndarray]:
            pixels = fan.pixels(pose)
            image = (sampler(pixels, fan.shape) @ self._mean.ravel()).reshape(pixels.shape[:2])
            # Slopes, since the beam's own profile and scatter are smooth and need not be symmetric.
            right, left = (np.dstack(np.gradient(side))[:, fan.half :] for side in (image, image[:, ::-1]))
            return right, left

        valid = binary_erosion(fan.inside(pose))[:, fan.half :]
        return Pairing(sides=sides, valid=np.dstack([valid, valid]), neighbourhood=NEIGHBOURHOOD)
