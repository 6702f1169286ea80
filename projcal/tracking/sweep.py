"""What was measured of each marker in each view, and what that leaves in question."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projcal.geometry.detector import inside_frame
from projcal.tracking.expectation import expected_sightings, inside_beam, unlit_views
from projcal.tracking.finding_markers import Markers
from projcal.tracking.forecast import Forecast, Measurements
from projcal.tracking.table import sighted

LOST_SHARE = 0.8  # of the markers that had to show; a view with fewer is in question
PLACES_IN_GAP = 16


@dataclass(frozen=True, eq=False)
class Sweep:
    """The markers as `seen` in every view, if the views are at these `positions`.

    `bare` views were searched whole, and hold nothing like a marker.
    """

    markers: Markers
    shape: tuple[int, int]
    positions: np.ndarray
    forecast: Forecast
    seen: Measurements
    bare: np.ndarray

    @cached_property
    def sightings(self) -> np.ndarray:
        """(views, markers). In a dark view, noise may pass for a shadow."""
        return sighted(self.markers.orbiters, self.forecast, self.seen) & ~unlit_views(self.seen)[:, None]

    @cached_property
    def due(self) -> np.ndarray:
        """(views, markers): whether each had to show."""
        beam, search = self.markers.exposure.beam, self.markers.survey.search
        return expected_sightings(self.forecast, self.seen, beam, search)

    @cached_property
    def share_shown(self) -> np.ndarray:
        """(views,): of the markers that had to show. NaN where none had to."""
        due = self.due
        return (self.sightings & due).sum(axis=1) / np.where(due.any(axis=1), due.sum(axis=1), np.nan)

    @property
    def blind_ends(self) -> np.ndarray:
        """The rows before the first sighting and after the last."""
        so_far = np.cumsum(self.sightings.any(axis=1))
        return np.flatnonzero((so_far == 0) | (np.r_[0, so_far[:-1]] == so_far[-1]))

    @property
    def is_uneven(self) -> bool:
        return not np.array_equal(self.positions, self.markers.survey.positions)

    @property
    def in_question(self) -> np.ndarray:
        """(views,), for a stage that is known to step unevenly."""
        return (self.share_shown < LOST_SHARE) | ~self.sightings.any(axis=1) | self._lacks_most

    @property
    def _lacks_most(self) -> np.ndarray:
        """(views,): of the markers in the frame, lit or not. In a flat, a few ghosts may pass for them."""
        found = sighted(self.markers.orbiters, self.forecast, self.seen).sum(axis=1)
        return 2 * found < np.maximum(self.forecast.wanted.sum(axis=1), 1)

    @property
    def flats(self) -> np.ndarray:
        """(views,): those that are bare, though some marker is in view at any angle that they may have."""
        places, flats = self.positions[self.forecast.views], self.bare & self._lacks_most
        shown, orbiters = np.flatnonzero(self.sightings.any(axis=1) & ~flats), self.markers.orbiters
        step = np.median(np.abs(np.diff(places)))
        for row in np.flatnonzero(flats) if len(shown) else ():
            beside = places[shown.take(np.searchsorted(shown, row) + np.array([-1, 0]), mode="clip")]
            xy, _ = orbiters.orbits.predict(
                np.linspace(beside.min() - step, beside.max() + step, PLACES_IN_GAP)
            )
            margin = np.broadcast_to(orbiters.radius, xy.shape[:2])
            in_view = inside_frame(xy, self.shape, margin) & inside_beam(
                xy, self.markers.exposure.beam, margin
            )
            flats[row] = in_view.any(axis=1).all()
        return flats
