"""Views that were taken while the tube was off, as they show while a scan is read."""

from __future__ import annotations

import numpy as np

from projcal.exporters.projections.pieces import ViewSource
from projcal.findings import Finding, warning
from projcal.phrases import name_views

LOOKED_AT_SIDE = 48  # pixels, spread over the view
BRIGHT_QUANTILE = 0.9  # of the pixels in a view, and of the views
DIM_VIEW = 0.1  # of the usual light; with less in its bright parts, the tube was off


class BeamWatch:
    """Gives what `take` gives, and notes how bright each of the `views` is."""

    def __init__(self, take: ViewSource, views: np.ndarray) -> None:
        self._take, self._views = take, views
        self._light = np.full(len(views), np.nan)

    def __call__(self, index: int) -> np.ndarray:
        image = self._take(index)
        down, across = (max(1, side // LOOKED_AT_SIDE) for side in image.shape)
        # Unlit and bad pixels come as exactly 0, with or without a beam.
        sample = image[::down, ::across]
        sample = np.sort(sample[sample != 0])
        self._light[index] = np.exp(-sample[int((1 - BRIGHT_QUANTILE) * len(sample))]) if len(sample) else 1
        return image

    def findings(self) -> list[Finding]:
        """About the views that were taken so far."""
        dim = self._views[self._light < DIM_VIEW * np.nanquantile(self._light, BRIGHT_QUANTILE)].tolist()
        said = (
            f"No beam, or hardly any, reached view {name_views(dim)}, which spoils the volume. Move those "
            "files out of the folder, without renumbering the rest, and repeat this. An export then needs "
            "--for (in Python, for_scan=)."
        )
        return [warning("views-without-beam", said, dim)] if dim else []
