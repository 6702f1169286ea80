"""One source, one detector and one phantom, on a stage that travels between scans.

Lengths are in pixel widths. The laboratory's frame is that of the first scan, with its origin at the
source. Each scan's stage may stand a little to the side, higher, or turned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from projcal.errors import SolveError
from projcal.geometry.projection import rotation_about
from projcal.solver.least_squares.adjustment import CONVERGED, chi_squared
from projcal.solver.least_squares.equations import invert, solve_equations
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.model import (
    GLOBALS,
    PERSPECTIVE,
    SHIFT_H,
    SHIFT_V,
    SLANT,
    SOD,
    STEP,
    TILT,
    State,
    orientation,
    pixel_grid,
)
from projcal.solver.multi_scan.marker_matching import match_markers

# The unknowns: the first scan's values (its step unused), these five for each scan, then the markers.
ASIDE, RISE, TURN, OWN_STEP, TRAVEL = range(5)
OWN = 5
SAME_SCALE = 1e-3  # magnifications closer than this show no travel


def slopes(function: Callable[[np.ndarray], np.ndarray], unknowns: np.ndarray) -> np.ndarray:
    """Central differences of a small, smooth map from the unknowns; the sightings' own are analytic."""
    steps = np.full(len(unknowns), 1e-4)
    steps[PERSPECTIVE] = 1e-6 * unknowns[PERSPECTIVE]
    return np.array([function(unknowns + step) - function(unknowns - step) for step in np.diag(steps)]).T / (
        2 * steps
    )


@dataclass(frozen=True, eq=False)
class Travel:
    """The scans' own fits, their signed `travel` from the first, and each one's markers among all."""

    fits: list[Fit]
    travel: np.ndarray
    tolerance: float
    partners: list[np.ndarray]

    def own(self, unknowns: np.ndarray) -> np.ndarray:
        """(scans, OWN): a view of each scan's own unknowns."""
        return unknowns[GLOBALS : GLOBALS + OWN * len(self.fits)].reshape(-1, OWN)

    def values_at(self, unknowns: np.ndarray, travel: float, aside: float | None = None) -> np.ndarray:
        """The values for the stage at `travel`; by default on the straight line through the scans."""
        own, values = self.own(unknowns), unknowns[:GLOBALS].copy()
        sine, offset = np.polyfit(self.travel, own[:, ASIDE], 1)
        x = offset + sine * travel if aside is None else aside
        y = values[SOD] + travel * np.sqrt(max(1 - sine**2, 0))
        axes, beam = orientation(values), np.array([x, y, 0]) / np.hypot(x, y)
        sdd = axes[1, 1] / (values[PERSPECTIVE] * beam @ axes[:, 1])
        hit = sdd * beam - [0, 1 / values[PERSPECTIVE], 0]
        grid = pixel_grid(self.fits[0].sightings.detector)
        values[SHIFT_H : SHIFT_V + 1] -= np.linalg.solve(grid, hit @ axes[:, ::2])
        values[[PERSPECTIVE, SOD]] = 1 / sdd, np.hypot(x, y)
        values[SLANT] += np.degrees(np.arctan2(x, y))
        return values

    def scan_unknowns(self, unknowns: np.ndarray, scan: int) -> np.ndarray:
        """One scan's values and markers, as its own fit orders them."""
        own = self.own(unknowns)[scan]
        values = self.values_at(unknowns, own[TRAVEL], own[ASIDE])
        values[STEP] = own[OWN_STEP]
        markers = unknowns[GLOBALS + OWN * len(self.fits) :].reshape(-1, 3)[self.partners[scan]]
        markers = markers @ rotation_about("z", own[TURN]).T + [0, 0, own[RISE]]
        return np.concatenate([values, markers.ravel() / (values[SOD] * values[PERSPECTIVE])])

    def scan_fit(self, unknowns: np.ndarray, scan: int) -> Fit:
        flat = self.scan_unknowns(unknowns, scan)
        return replace(self.fits[scan], state=State(flat[:GLOBALS], flat[GLOBALS:].reshape(-1, 3)))

    def adjust(self, unknowns: np.ndarray, tilt_std: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Gauss-Newton on all scans' sightings: the unknowns, their covariance and chi-squared.

        `tilt_std` is the width of a prior around 0; with 0 the tilt is held.
        """
        free, precision, means = (
            np.ones(len(unknowns), bool),
            np.zeros(len(unknowns)),
            np.zeros(len(unknowns)),
        )
        free[STEP], free[TILT] = False, tilt_std > 0
        self.own(free)[0, [ASIDE, RISE, TURN]] = False
        self.own(free)[:, OWN_STEP] = [STEP not in fit.held for fit in self.fits]
        self.own(precision)[:, TRAVEL], self.own(means)[:, TRAVEL] = self.tolerance**-2, self.travel
        precision[TILT] = tilt_std**-2 if tilt_std else 0
        for _ in range(40):
            normal, pull = np.diag(precision), precision * (means - unknowns)
            cost = float(pull @ (means - unknowns))
            for scan in range(len(self.fits)):
                fit = self.scan_fit(unknowns, scan)
                chain = slopes(lambda at, scan=scan: self.scan_unknowns(at, scan), unknowns)  # type: ignore[misc]
                system = chain.T @ fit.equations.shared
                normal, pull, cost = (
                    normal + system[:, :-1] @ chain,
                    pull + system[:, -1],
                    cost + chi_squared(fit),
                )
            covariance = invert(normal, free)
            step = covariance @ pull
            if not step @ pull > CONVERGED:
                break
            unknowns = unknowns + step
        return unknowns, covariance, cost

    def separate_cost(self) -> tuple[float, int]:
        """Chi-squared of the scans fitted one by one, and how many more unknowns they have that way."""
        cost = 0.0
        for fit in self.fits:
            cost += chi_squared(fit) - solve_equations(fit, fit.equations).gain
        markers = sum(map(len, self.partners)) - len(np.unique(np.concatenate(self.partners)))
        return cost, 3 * (len(self.fits) - 1) + 3 * markers - 1


def start_travel(
    fits: list[Fit], positions: np.ndarray, tolerance: float
) -> tuple[Travel, np.ndarray, float]:
    """The model, a start for it, and +1 or -1 as sod grows or shrinks with the position."""
    first = fits[0].state
    known, partners, own, scales = first.markers, [], np.zeros((len(fits), OWN)), []
    for scan, fit in enumerate(fits):
        markers = fit.state.with_value(TILT, first.values[TILT]).markers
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
        own[scan, [RISE, TURN, OWN_STEP]] = match.rise / match.scale, match.turn_deg, fit.state.values[STEP]
    if np.ptp(scales) < SAME_SCALE:
        raise SolveError("The scans have one magnification. Move the stage along the beam between them.")
    rate = np.polyfit(positions, scales, 1)[0]
    values, sense = first.values.copy(), float(np.sign(rate))
    values[SOD] = 1 / abs(rate)
    voxel = values[SOD] * values[PERSPECTIVE]
    own[:, RISE] *= voxel
    own[:, TRAVEL] = sense * (positions - positions[0])
    unknowns = np.concatenate([values, own.ravel(), voxel * known.ravel()])
    return Travel(fits, own[:, TRAVEL].copy(), tolerance, partners), unknowns, sense
