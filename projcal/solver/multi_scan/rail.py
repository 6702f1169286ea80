"""Scans along the stage's travel, fitted together, and the geometry at any position of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from projcal.errors import InputError
from projcal.findings import Finding, concern
from projcal.fitting.descent import descend
from projcal.result import Calibration, Parameter
from projcal.result.field_errors import in_quadrature
from projcal.solver.assembly import measured_parameters
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import VALUES, Values
from projcal.solver.multi_scan.resolved_scan import ResolvedScan
from projcal.solver.multi_scan.travel import Travel, start_travel
from projcal.solver.steps.distortion_choice import Omission
from projcal.solver.steps.estimation import Estimate
from projcal.solver.steps.tilt import TILT_PRIOR_DEG, USEFUL_STD_DEG
from projcal.solver.uncertainty.precision import field_uncertainty, relative_voxel_variance

DISAGREEMENT = 5.0  # deviations of chi-squared
BEHIND_DETECTOR = 1.01  # of sdd, with room for its error
HARMFUL_PX = 0.1  # misfit that sharing one geometry may cost


@dataclass(frozen=True, eq=False)
class Rail:
    """The joint fit of all scans, and what it takes to predict the geometry at another position.

    Attributes
    ----------
    origin_mm, sense : float
        The first scan's position, and +1 or -1 as sod grows or shrinks with the position.
    excess : float
        The factor by which the scans' disagreement widens the variances.
    omissions : tuple of Omission
        The richer models of which any scan shows signs.
    richer_unknowns : array
        Those of `travel` if these models are allowed for.
    """

    travel: Travel
    origin_mm: float
    sense: float
    excess: float
    tilt_measured: bool
    omissions: tuple[Omission, ...]
    richer_unknowns: np.ndarray

    def _covariance_of(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        bias = function(self.richer_unknowns) - function(self.travel.unknowns)
        return self.excess * self.travel.covariance_of(function) + np.outer(bias, bias)

    def scan_estimate(self, scan: int, own: Estimate) -> Estimate:
        fit = self.travel.scan_fits[scan]
        fit = replace(fit, held=(fit.held & {"angle_step"}) | (set() if self.tilt_measured else {"tilt"}))
        covariance = self._covariance_of(lambda at: self.travel.scan_state(at, scan).values.array)
        return replace(own, fit=fit, covariance=covariance, omissions=self.omissions)

    def predict(self, position: float, first: Calibration) -> Calibration:
        """The `first` scan's calibration, with its angles and findings, for the stage at `position`."""
        travel, pixel = self.travel, first.detector.pixel_size[0]
        distance, start = self.sense * (position - self.origin_mm) / pixel, travel.first_values
        if not 0 < start["sod"] + distance < BEHIND_DETECTOR / start["perspective"]:
            raise InputError(f"At {position:g} the stage would not stand between source and detector.")
        values = Values(travel.values_at(travel.unknowns, distance)).but(angle_step=1)
        covariance = self._covariance_of(partial(travel.values_at, travel=distance))
        covariance += np.diag(VALUES.vector(sod=travel.tolerance**2))

        full_covariance = sum((omission.covariance for omission in self.omissions), covariance)

        parameters = measured_parameters(values, full_covariance, pixel)
        for name, entry in first.parameters.items():
            if name == "angle_step" or entry.status == "assumed":
                parameters[name] = entry
        result = replace(first, parameters=parameters, markers={}, tracks=None, sightings=None, provenance={})
        voxel, state = result.geometry.voxel_size, State(values, np.zeros((0, 3)))
        voxel_std = voxel * relative_voxel_variance(values, full_covariance) ** 0.5
        rigid = field_uncertainty(state, covariance, first.detector, first.angles_deg)
        return replace(
            result,
            projection_matrices=result.geometry.matrices(first.angles_deg),
            voxel_size=Parameter(value=voxel, std=voxel_std, status="measured"),
            uncertainty=in_quadrature(rigid, *(omission.uncertainty for omission in self.omissions)),
        )


def fit_together(scans: list[ResolvedScan], positions_mm: tuple[float, ...], tolerance_mm: float) -> Rail:
    fits = [scan.rigid_fit() for scan in scans]
    pixel = fits[0].sightings.detector.pixel_size[0]
    travel, sense = start_travel(fits, np.array(positions_mm) / pixel, tolerance_mm / pixel, TILT_PRIOR_DEG)
    travel = descend(travel, steps=40)
    rise, freedom = travel.cost_of_sharing()
    excess = max(rise / freedom, 1.0)
    # Unlike one scan, two magnifications show the tilt at any slant.
    tilt_variance = excess * travel.covariance_of(lambda at: at[VALUES.at("tilt")]).item()
    if measured := tilt_variance < (USEFUL_STD_DEG / 2) ** 2:
        travel = descend(replace(travel, tilt_std=np.inf), steps=40)
    # The scans share the detector, so the one that measures a richer model best speaks for all.
    omitted = [omission for scan in scans for omission in scan.estimate.omissions]
    omitted.sort(key=lambda omission: -omission.uncertainty.blur_voxels)
    best = {omission.name: omission for omission in omitted}
    kinds = {name: kind for omission in best.values() for name, kind in omission.extensions.items()}
    richer = descend(travel.corrected(kinds)) if kinds else travel
    return Rail(travel, positions_mm[0], sense, excess, measured, tuple(best.values()), richer.unknowns)


def judge_agreement(rail: Rail) -> Iterator[Finding]:
    travel, freedom = rail.travel, rail.travel.cost_of_sharing()[1]
    by_chance = 1 + DISAGREEMENT * np.sqrt(2 / freedom) + DISAGREEMENT**2 / freedom
    if rail.excess > by_chance:
        pairs = zip(travel.scan_fits, travel.fits, strict=True)
        misfit = np.sqrt(max(0, *(shared.rms_px**2 - alone.rms_px**2 for shared, alone in pairs)))
        yield concern(
            "scans-disagree",
            f"The scans disagree about the scanner or the travel, by {np.sqrt(rail.excess):.0f} deviations "
            f"and {misfit:.2g} px. Check the positions, and that only the stage moved between the scans.",
            harmful=misfit > HARMFUL_PX or rail.excess > DISAGREEMENT**2,
        )
