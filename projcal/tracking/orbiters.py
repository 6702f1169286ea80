"""The things that orbit, with their sizes, and where they will be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.geometry.detector import inside_frame
from projcal.track_table.shadows import COLUMNS, Shadows
from projcal.tracking.forecast import Forecast
from projcal.tracking.linking.candidates import GATE
from projcal.tracking.linking.links import Links
from projcal.tracking.linking.orbits import Orbits

# A marker on the axis is within these factors of the moving ones; motion cannot tell it from dirt.
ALIKE_SIZE, ALIKE_CONTRAST = 3, 2
ON_AXIS_SCATTERS = 2
MIN_AXIS_RADII = 3  # hubs that spread over less do not show where the axis runs
TRIAL_VIEWS = 8  # per marker
RESTING_RADII = 1.5
SAME_HEIGHT_RADII = 0.25
# Lumps of the sample and ripples of the holder have less than this share of a marker's contrast.
FAINTEST_ROUGH, FAINTEST_MEASURED = 0.15, 0.25
# Or they are larger, and this many times thinner, and not nearly as dark. An opaque marker only seems thin.
THIN_RATIO, NEARLY_AS_DARK = 8, 0.75


@dataclass(frozen=True, kw_only=True)
class Rejection:
    """A thing that orbits, and why it is no marker. `x` and `y` are its orbit's hub; all are in pixels."""

    x: float
    y: float
    radius: float
    reason: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbiters:
    """Orbits, and for each the radius and contrast of its shadow and its scatter about the orbit."""

    orbits: Orbits
    radius: np.ndarray
    contrast: np.ndarray  # in attenuation
    scatter: np.ndarray
    elongation: np.ndarray  # the outline's length over its width, at most
    shadows: np.ndarray  # (markers, TRIAL_VIEWS, 8): the rows of `Shadows` without the marker, or NaN
    rejected: tuple[Rejection, ...] = ()

    @classmethod
    def from_links(cls, links: Links, static: np.ndarray) -> Orbiters:
        """The linked spots that could be markers, and those of the `static` blobs that lie on the axis."""
        linked = cls(
            orbits=links.orbits,
            radius=links.radius,
            contrast=links.contrast,
            scatter=links.scatter,
            elongation=np.ones_like(links.radius),
            shadows=_no_shadows(len(links.radius)),
        )
        markers = linked.without(linked.less_dense(FAINTEST_ROUGH), "less dense than the markers")
        return markers._with_those_on_the_axis(static)

    def _with_those_on_the_axis(self, static: np.ndarray) -> Orbiters:
        hubs, usual_scatter = self.orbits.hubs, np.median(self.scatter)
        if np.ptp(hubs, axis=0).max() < MIN_AXIS_RADII * self.radius.min():
            return self
        x, y, radius, contrast = static.T
        xy = np.c_[x, y]
        aside = np.abs((xy - hubs.mean(axis=0)) @ self.orbits.across_axis)
        chosen = (aside < ON_AXIS_SCATTERS * usual_scatter) & self.resemble(radius, contrast)
        chosen &= radius < ALIKE_SIZE * self.radius.max()
        ones = np.ones(chosen.sum())
        return replace(
            self,
            orbits=self.orbits.joined(replace(self.orbits, amplitudes=0j * ones, hubs=xy[chosen])),
            radius=np.r_[self.radius, radius[chosen]],
            contrast=np.r_[self.contrast, contrast[chosen]],
            scatter=np.r_[self.scatter, usual_scatter * ones],
            elongation=np.r_[self.elongation, ones],
            shadows=_no_shadows(len(self) + len(ones)),
        )

    def __len__(self) -> int:
        return len(self.radius)

    def select(self, markers: np.ndarray) -> Orbiters:
        own = {
            name: getattr(self, name)[markers]
            for name in ("radius", "contrast", "scatter", "elongation", "shadows")
        }
        return replace(self, orbits=self.orbits.select(markers), **own)

    def without(self, dropped: np.ndarray, reason: str) -> Orbiters:
        """The others, with those that are true in `dropped` added to `rejected`."""
        rejected = tuple(
            Rejection(x=float(x), y=float(y), radius=float(radius), reason=reason)
            for (x, y), radius in zip(self.orbits.hubs[dropped], self.radius[dropped], strict=True)
        )
        return replace(self.select(~dropped), rejected=self.rejected + rejected)

    @property
    def resting(self) -> np.ndarray:
        """Whether each marker is so near the axis that it never leaves its own shadow's place."""
        return self.orbits.sweep() < RESTING_RADII * self.radius

    def resemble(self, radius: np.ndarray, contrast: np.ndarray) -> np.ndarray:
        """Whether each of these spots is neither far smaller nor far fainter than all the markers."""
        smallest, faintest = self.radius.min(initial=np.inf), self.contrast.min(initial=np.inf)
        return (radius > smallest / ALIKE_SIZE) & (contrast > faintest / ALIKE_CONTRAST)

    def less_dense(self, faintest: float) -> np.ndarray:
        """Whether each is of far thinner stuff than another. A smaller marker may be that much fainter."""
        size, strength = self.radius[:, None] / self.radius, self.contrast[:, None] / self.contrast
        faint = strength < faintest * np.minimum(size, 1)
        thin = strength < np.minimum(size / THIN_RATIO, NEARLY_AS_DARK)
        return (faint | thin).any(axis=1)

    def forecast(self, views: np.ndarray, positions: np.ndarray, shape: tuple[int, int]) -> Forecast:
        """Where to look in `views`, for every marker whose centre is in the frame."""
        xy, magnification = self.orbits.predict(positions[views])
        inside = inside_frame(xy, shape)
        # Outside the frame a marker may pass close to the source; that must not size the windows.
        largest = magnification.max(axis=0, where=inside, initial=1)
        radius = self.radius * np.minimum(magnification, largest)
        return Forecast(views=views, xy=xy, radius=radius, slack=GATE * self.scatter, wanted=inside)

    def outlined_shadows(self) -> Shadows | None:
        """Those of whose outline the trial saw enough."""
        marker, trial = np.nonzero(np.isfinite(self.shadows).all(axis=2))
        return Shadows.from_rows(np.c_[marker, self.shadows[marker, trial]].tolist()) if len(marker) else None

    def from_the_top(self) -> Orbiters:
        """In order along the axis. Markers at one height go from left to right in the first view."""
        x, y = self.orbits.across_axis
        right, down = np.array([[x, y], [-y, x]]) * (1 if x >= 0 else -1)
        depth = self.orbits.hubs @ down
        order = np.argsort(depth)
        level = np.r_[0, np.cumsum(np.diff(depth[order]) > SAME_HEIGHT_RADII * self.radius.min())]
        (first_view,), _ = self.orbits.predict(np.zeros(1))
        return self.select(order[np.lexsort((first_view[order] @ right, level))])


def _no_shadows(markers: int) -> np.ndarray:
    return np.full((markers, TRIAL_VIEWS, COLUMNS - 1), np.nan)


def second_least(values: np.ndarray) -> float:
    """The standard that the best two markers set; a scan needs that many."""
    return float(np.sort(values)[:2].max(initial=0))
