"""The things that orbit, with their sizes, and where they will be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.tracking.forecast import Forecast
from projcal.tracking.linking.candidates import GATE
from projcal.tracking.linking.links import Links
from projcal.tracking.linking.orbits import Orbits


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbiters:
    """Orbits, and for each the radius and contrast of its shadow and its scatter about the orbit."""

    orbits: Orbits
    radius: np.ndarray
    contrast: np.ndarray  # in attenuation
    scatter: np.ndarray
    elongation: np.ndarray  # the outline's length over its width, at most

    @classmethod
    def from_links(cls, links: Links, static: np.ndarray) -> Orbiters:
        """The linked spots that could be markers, and those of the `static` ones that lie on the axis."""
        orbits, _, radius, contrast, scatter = links
        markers = cls(orbits=orbits, radius=radius, contrast=contrast, scatter=scatter, elongation=radius**0)
        markers = markers.select(dense_enough(markers.radius, markers.contrast, faintest=0.15))
        hubs, usual = markers.orbits.hubs, np.median(markers.scatter)
        if np.ptp(hubs, axis=0).max() < 3 * markers.radius.min():
            return markers
        aside = np.abs((static[:, :2] - hubs.mean(axis=0)) @ markers.orbits.across_axis())
        alike = (static[:, 2] > markers.radius.min() / 3) & (static[:, 2] < 3 * markers.radius.max())
        alike &= static[:, 3] > 0.5 * markers.contrast.min()
        still = static[alike & (aside < 2 * usual)]
        resting = replace(markers.orbits, amplitudes=np.zeros(len(still), complex), hubs=still[:, :2])
        return cls(
            orbits=markers.orbits.joined(resting),
            radius=np.r_[markers.radius, still[:, 2]],
            contrast=np.r_[markers.contrast, still[:, 3]],
            scatter=np.r_[markers.scatter, np.full(len(still), usual)],
            elongation=np.ones(len(markers) + len(still)),
        )

    def __len__(self) -> int:
        return len(self.radius)

    def select(self, markers: np.ndarray) -> Orbiters:
        own = {name: getattr(self, name)[markers] for name in ("radius", "contrast", "scatter", "elongation")}
        return Orbiters(orbits=self.orbits.select(markers), **own)

    @property
    def resting(self) -> np.ndarray:
        """Whether each marker is so near the axis that it never leaves its own shadow's place."""
        return self.orbits.sweep() < 1.5 * self.radius

    def forecast(self, views: np.ndarray, positions: np.ndarray, shape: tuple[int, int]) -> Forecast:
        """Where to look in `views`, for every marker whose centre is in the frame."""
        xy, magnification = self.orbits.predict(positions[views])
        inside = ((xy >= 0) & (xy <= np.array(shape[::-1]) - 1)).all(axis=2)
        # Outside the frame a marker may pass close to the source; that must not size the windows.
        largest = np.where(inside, magnification, 0).max(axis=0).clip(1, None)
        radius = self.radius * np.minimum(magnification, largest)
        return Forecast(views=views, xy=xy, radius=radius, slack=GATE * self.scatter, wanted=inside)

    def from_the_top(self) -> Orbiters:
        """In order along the axis. Markers at one height go from left to right in the first view."""
        x, y = self.orbits.across_axis()
        across = np.array([x, y]) * (1 if x >= 0 else -1)
        depth = self.orbits.hubs @ [-across[1], across[0]]
        order = np.argsort(depth)
        level = np.r_[0, np.cumsum(np.diff(depth[order]) > 0.25 * self.radius.min())]
        side = self.orbits.predict(np.zeros(1))[0][0] @ across
        return self.select(order[np.lexsort((side[order], level))])


def dense_enough(radius: np.ndarray, contrast: np.ndarray, *, faintest: float) -> np.ndarray:
    """False for lumps of the sample and ripples of the holder, which are of thinner stuff than markers."""
    size, strength = radius[:, None] / radius, contrast[:, None] / contrast
    faint = strength < faintest * np.minimum(size, 1)
    thin = (strength < 0.75) & (strength < size / 8)
    return ~(faint | thin).any(axis=1)


def second_least(values: np.ndarray) -> float:
    """The standard that the best two markers set; a scan needs that many."""
    return float(np.sort(values)[:2].max(initial=0))
