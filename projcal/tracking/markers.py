"""Which of the things that orbit are markers, and how large they are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.detection.exposure import Exposure
from projcal.detection.windows import overlaps
from projcal.tracking.candidates import GATE
from projcal.tracking.linking import Links
from projcal.tracking.measure import Forecast, Sightings, measure
from projcal.tracking.orbits import Orbits
from projcal.tracking.reader import Reader

TRIAL_VIEWS = 8  # per marker
TRIAL_MARGIN = 1.45  # a rough radius is off by less than this factor, even for a long grain
MAX_ELONGATION = 3.5  # beyond it, a screw or a wire
# A dense grain may be lopsided; a faint spot that is so beyond its noise is a corner of something else.
ASYMMETRY_PER_CONTRAST = 0.2
MAX_SIGMA_RADII = 0.2  # a centre that is vaguer than this belongs to no compact thing
MIN_CONTRAST = 0.06  # in attenuation; a ripple of the holder reaches nearly this
LOPSIDED_RATIO = 3
PLAIN_ASYMMETRY = 0.03  # a ball in front of a busy sample stays below this


@dataclass(frozen=True, kw_only=True, eq=False)
class Markers:
    """Orbits, and for each the radius and contrast of its shadow and its scatter about the orbit."""

    orbits: Orbits
    radius: np.ndarray
    contrast: np.ndarray  # in attenuation
    scatter: np.ndarray

    @classmethod
    def from_links(cls, links: Links, static: np.ndarray) -> Markers:
        """The linked spots that could be markers, and those of the `static` ones that lie on the axis."""
        markers = cls(
            orbits=links.orbits, radius=links.radius, contrast=links.contrast, scatter=links.scatter
        )
        markers = markers.select(_dense(markers.radius, markers.contrast, faintest=0.15))
        hubs, scatter = markers.orbits.hubs, np.median(markers.scatter)
        if np.ptp(hubs, axis=0).max() < 10 * markers.radius.min():
            return markers
        aside = np.abs((static[:, :2] - hubs.mean(axis=0)) @ markers.orbits.across_axis())
        alike = (static[:, 3] > 0.5 * markers.contrast.min()) & (static[:, 2] < 2.5 * markers.radius.max())
        still = static[alike & (aside < 2 * scatter)]
        resting = replace(markers.orbits, amplitudes=np.zeros(len(still), complex), hubs=still[:, :2])
        return cls(
            orbits=markers.orbits.joined(resting),
            radius=np.r_[markers.radius, still[:, 2]],
            contrast=np.r_[markers.contrast, still[:, 3]],
            scatter=np.r_[markers.scatter, np.full(len(still), scatter)],
        )

    def __len__(self) -> int:
        return len(self.radius)

    def select(self, markers: np.ndarray) -> Markers:
        own = {name: getattr(self, name)[markers] for name in ("radius", "contrast", "scatter")}
        return Markers(orbits=self.orbits.select(markers), **own)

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

    def from_the_top(self) -> Markers:
        """In order along the axis. Markers at one height go from left to right in the first view."""
        x, y = self.orbits.across_axis()
        across = np.array([x, y]) * (1 if x >= 0 else -1)
        depth = self.orbits.hubs @ [-across[1], across[0]]
        order = np.argsort(depth)
        level = np.r_[0, np.cumsum(np.diff(depth[order]) > 0.25 * self.radius.min())]
        side = self.orbits.predict(np.zeros(1))[0][0] @ across
        return self.select(order[np.lexsort((side[order], level))])


def try_markers(
    reader: Reader, exposure: Exposure, markers: Markers, views: np.ndarray, positions: np.ndarray
) -> Markers:
    """Measure each would-be marker in a few of `views`; keep the true ones, with their real size."""
    markers = markers.select(_distinct(markers, positions[views]))
    forecast = markers.forecast(views, positions, reader.scan.shape)
    margin = forecast.radius[..., None]
    whole = ((forecast.xy > margin) & (forecast.xy < np.array(reader.scan.shape[::-1]) - margin)).all(axis=2)
    alone = whole & ~overlaps(forecast.xy, forecast.radius)
    wanted = np.zeros_like(whole)
    for marker in range(len(markers)):
        chances = np.flatnonzero(alone[:, marker] if alone[:, marker].sum() >= 3 else whole[:, marker])
        wanted[spread(chances, TRIAL_VIEWS), marker] = True
    trial = replace(forecast, wanted=wanted, margin=TRIAL_MARGIN)
    seen = measure(reader, exposure, trial, trial=True)
    found = seen.found(forecast, leeway=0.5) & np.isfinite(seen.outline[..., 0])
    shown = found.sum(axis=0) >= np.maximum(0.5 * wanted.sum(axis=0), 2)
    if not shown.any():
        return markers.select(shown)
    seen = Sightings(*(values[:, shown] for values in seen))
    return _judge(markers.select(shown), seen, found[:, shown], (forecast.radius / markers.radius)[:, shown])


def _judge(markers: Markers, seen: Sightings, found: np.ndarray, magnification: np.ndarray) -> Markers:
    def typical(values: np.ndarray, quantile: float = 0.5) -> np.ndarray:
        return np.array([np.quantile(own[ok], quantile) for own, ok in zip(values.T, found.T, strict=True)])

    long, short = seen.outline[..., 0], seen.outline[..., 1]
    radius = np.minimum(typical(long / magnification, 0.9), 1.4 * typical(long / magnification))
    contrast = -np.log(1 - typical(seen.contrast).clip(1e-3, 0.97))
    asymmetry, noise = typical(seen.asymmetry), typical(seen.noise)
    marker_like = (
        (typical(long / short) < MAX_ELONGATION)
        & (asymmetry < ASYMMETRY_PER_CONTRAST * markers.contrast.clip(0.25, 1) + 1.5 * noise)
        & (typical(seen.sigma) < MAX_SIGMA_RADII * radius)
        & (contrast > MIN_CONTRAST)
    )
    markers = replace(markers, radius=radius, contrast=contrast).select(marker_like)
    asymmetry, noise = asymmetry[marker_like], noise[marker_like]
    # The head of a screw passes for a grain, but not beside two markers that are far more regular.
    regular = asymmetry < LOPSIDED_RATIO * np.sort(asymmetry)[:2].max(initial=0)
    regular |= asymmetry < PLAIN_ASYMMETRY + noise
    return markers.select(regular & _dense(markers.radius, markers.contrast, faintest=0.25))


def _dense(radius: np.ndarray, contrast: np.ndarray, *, faintest: float) -> np.ndarray:
    """False for lumps of the sample and ripples of the holder, which are of thinner stuff than markers."""
    size, strength = radius[:, None] / radius, contrast[:, None] / contrast
    faint = strength < faintest * np.minimum(size, 1)
    thin = (strength < 0.75) & (strength < size / 8)
    return ~(faint | thin).any(axis=1)


def _distinct(markers: Markers, positions: np.ndarray) -> np.ndarray:
    """False for an orbit that mostly lies inside a stronger one's shadow."""
    xy, _ = markers.orbits.predict(positions)
    apart = np.median(np.linalg.norm(xy[:, :, None] - xy[:, None], axis=3), axis=0)
    rank = np.argsort(np.argsort(markers.contrast, kind="stable"))
    return ~((apart < 0.7 * (markers.radius[:, None] + markers.radius)) & (rank[:, None] < rank)).any(axis=1)


def spread(items: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of `items`, evenly spaced, the first and the last among them."""
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]
