"""One source, one detector and one phantom, on a stage that travels between scans.

Lengths are in pixel widths. The laboratory's frame is that of the first scan, with its origin at the
source. Each scan's stage may stand a little to the side, higher, or turned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from projcal.errors import SolveError
from projcal.fitting.descent import LEAST_DAMPING
from projcal.geometry.parameters import SHIFTS
from projcal.geometry.projection import rotation_about
from projcal.solver.conventions import pixel_grid
from projcal.solver.least_squares.equations import invert
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.optics import orientation
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import VALUES, Extension, Names, Values
from projcal.solver.multi_scan.marker_matching import match_markers

OWN = Names(("aside", "rise", "turn", "angle_step", "travel"))  # the unknowns of each scan
SAVED_PER_SCAN = 3  # a further scan gives up the six values of the detector, and gains aside, rise and turn
SAME_SCALE = 1e-3  # magnifications closer than this show no travel
NUDGE, RELATIVE_NUDGE = 1e-4, 1e-6  # for differences: in pixels or degrees, and of the perspective


@dataclass(frozen=True, eq=False)
class Travel:
    """A joint fit, as a problem for `descend`.

    Attributes
    ----------
    fits : list of Fit
        The scans' own.
    readings : (scans,) array
        Each scan's signed travel from the first, with a deviation of `tolerance`.
    partners : list of int arrays
        Each scan's markers among all.
    unknowns : array
        The first scan's values (its step unused), each scan's OWN unknowns, then the markers.
    tilt_std : float
        The width of a prior around 0.
    """

    fits: list[Fit]
    readings: np.ndarray
    tolerance: float
    partners: list[np.ndarray]
    unknowns: np.ndarray
    tilt_std: float

    def _split(self, unknowns: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """Views of the values, of each of the OWN unknowns (scans,) and of the markers."""
        first_marker = len(VALUES) + len(OWN) * len(self.fits)
        own = unknowns[len(VALUES) : first_marker].reshape(len(OWN), -1)
        return (
            unknowns[: len(VALUES)],
            dict(zip(OWN, own, strict=True)),
            unknowns[first_marker:].reshape(-1, 3),
        )

    @property
    def first_values(self) -> Values:
        return Values(self._split(self.unknowns)[0])

    def values_at(self, unknowns: np.ndarray, travel: float, aside: float | None = None) -> np.ndarray:
        """The values for the stage at `travel`; by default on the straight line through the scans."""
        array, own, _ = self._split(unknowns)
        first, (sine, offset) = Values(array), np.polyfit(self.readings, own["aside"], 1)
        x = offset + sine * travel if aside is None else aside
        y = first["sod"] + travel * np.sqrt(max(1 - sine**2, 0))
        # The y axis runs through the stage, so it meets the detector elsewhere and at another slant.
        axes, beam = orientation(first), np.array([x, y, 0]) / np.hypot(x, y)
        sdd = axes[1, 1] / (first["perspective"] * beam @ axes[:, 1])
        hit = sdd * beam - [0, 1 / first["perspective"], 0]
        grid = pixel_grid(self.fits[0].sightings.detector)
        shift_h, shift_v = first.take(*SHIFTS) - np.linalg.solve(grid, hit @ axes[:, ::2])
        slant = first["slant"] + np.degrees(np.arctan2(x, y))
        return first.but(
            perspective=1 / sdd, sod=np.hypot(x, y), shift_h=shift_h, shift_v=shift_v, slant=slant
        ).array

    def scan_state(self, unknowns: np.ndarray, scan: int) -> State:
        _, own, markers = self._split(unknowns)
        values = Values(self.values_at(unknowns, own["travel"][scan], own["aside"][scan]))
        markers = markers[self.partners[scan]] @ rotation_about("z", own["turn"][scan]).T
        voxels = (markers + np.array([0, 0, own["rise"][scan]])) / (values["sod"] * values["perspective"])
        return State(values.but(angle_step=own["angle_step"][scan]), voxels)

    def _scan_unknowns(self, unknowns: np.ndarray, scan: int) -> np.ndarray:
        """In the columns of that scan's own equations."""
        state, columns = self.scan_state(unknowns, scan), self.fits[scan].state.columns
        flat = np.zeros(columns.size)
        flat[columns.values], flat[columns.markers] = state.values.array, state.markers
        return flat

    def _slopes(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Central differences of a small, smooth map from the unknowns; the sightings' own are analytic."""
        nudges = np.full(len(self.unknowns), NUDGE)
        nudges[VALUES.index("perspective")] = RELATIVE_NUDGE * self.first_values["perspective"]
        changes = [
            function(self.unknowns + nudge) - function(self.unknowns - nudge) for nudge in np.diag(nudges)
        ]
        return np.transpose(changes) / (2 * nudges)

    @cached_property
    def scan_fits(self) -> list[Fit]:
        return [
            replace(fit, state=self.scan_state(self.unknowns, scan)) for scan, fit in enumerate(self.fits)
        ]

    def _prior_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """For each unknown, the precision of its prior and the way to that prior's mean."""
        precision, means = np.zeros((2, len(self.unknowns)))
        precision[VALUES.index("tilt")] = self.tilt_std**-2
        self._split(precision)[1]["travel"][:] = self.tolerance**-2
        self._split(means)[1]["travel"][:] = self.readings
        return precision, means - self.unknowns

    @cached_property
    def _equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's normal equations, carried over to the joint unknowns and summed."""
        precision, way = self._prior_terms()
        normal, pull = np.diag(precision), precision * way
        for scan, fit in enumerate(self.scan_fits):
            chain = self._slopes(partial(self._scan_unknowns, scan=scan))
            system = chain.T @ fit.equations.shared
            normal, pull = normal + system[:, :-1] @ chain, pull + system[:, -1]
        return normal, pull

    def _inverse(self, damping: float) -> np.ndarray:
        free = np.ones(len(self.unknowns), bool)
        free[VALUES.index("angle_step")] = False
        own = self._split(free)[1]
        own["aside"][0] = own["rise"][0] = own["turn"][0] = False  # the first scan defines the frame
        own["angle_step"][:] = ["angle_step" not in fit.held for fit in self.fits]
        return invert(self._equations[0], free, damping)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return self._inverse(LEAST_DAMPING)

    def corrected(self, extensions: dict[str, Extension]) -> Travel:
        """With what `extensions` explain taken off the sightings."""
        fits = []
        for fit in self.fits:
            pixels = fit.sightings.pixels - (fit.extended(**extensions).centers - fit.centers)
            fits.append(replace(fit, sightings=replace(fit.sightings, pixels=pixels)))
        return replace(self, fits=fits)

    def covariance_of(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        chain = self._slopes(function)
        return chain @ self._covariance @ chain.T

    def chi_squared(self, before: Travel | None = None) -> float:
        precision, way = self._prior_terms()
        pairs = zip(self.scan_fits, (before or self).scan_fits, strict=True)
        return float(precision @ way**2 + sum(fit.chi_squared(earlier) for fit, earlier in pairs))

    @property
    def promised_gain(self) -> float:
        pull = self._equations[1]
        return float(pull @ self._covariance @ pull)

    def stepped(self, damping: float) -> Travel:
        inverse = self._covariance if damping == LEAST_DAMPING else self._inverse(damping)
        return replace(self, unknowns=self.unknowns + inverse @ self._equations[1])

    def gain_over(self, before: Travel) -> float:
        return before.chi_squared() - self.chi_squared(before)

    def cost_of_sharing(self) -> tuple[float, int]:
        """The rise in chi-squared over the scans fitted one by one, and how many unknowns are saved."""
        separate = sum(fit.chi_squared() - fit.promised_gain for fit in self.fits)
        repeated_markers = sum(map(len, self.partners)) - len(np.unique(np.concatenate(self.partners)))
        saved = SAVED_PER_SCAN * (len(self.fits) - 1) + 3 * repeated_markers - 1  # sod is new
        return self.chi_squared() - separate, saved


def start_travel(
    fits: list[Fit], positions: np.ndarray, tolerance: float, tilt_std: float
) -> tuple[Travel, float]:
    """A start for the joint fit, and +1 or -1 as sod grows or shrinks with the position."""
    first = fits[0].state
    known, partners, scales = first.markers, [], []
    own = {name: np.zeros(len(fits)) for name in OWN}
    for scan, fit in enumerate(fits):
        markers = fit.state.with_value("tilt", first.values["tilt"]).markers
        if (match := match_markers(known, markers)) is None:
            raise SolveError(
                f"Scan {scan + 1} shares fewer than two markers with those before it. "
                "Scan the same phantom at each position, and leave it on the stage."
            )
        partner, new = match.partner.copy(), match.partner < 0
        partner[new] = len(known) + np.arange(new.sum())
        back = (markers[new] - [0, 0, match.rise]) @ rotation_about("z", match.turn_deg) / match.scale
        known = np.vstack([known, back])
        partners.append(partner)
        scales.append(1 / match.scale)
        own["rise"][scan], own["turn"][scan] = match.rise / match.scale, match.turn_deg
        own["angle_step"][scan] = fit.values["angle_step"]
    if np.ptp(scales) < SAME_SCALE:
        raise SolveError("The scans have one magnification. Move the stage along the beam between them.")
    # A voxel grows in proportion to sod.
    rate = np.polyfit(positions, scales, 1)[0]
    values, sense = first.values.but(sod=1 / abs(rate)), float(np.sign(rate))
    voxel = values["sod"] * values["perspective"]
    own["rise"] *= voxel
    own["travel"] = sense * (positions - positions[0])
    unknowns = np.concatenate([values.array, *own.values(), voxel * known.ravel()])
    return Travel(fits, own["travel"], tolerance, partners, unknowns, tilt_std), sense
