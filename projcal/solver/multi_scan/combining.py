"""The scale from the stage's travel, with no known phantom."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from projcal.arguments import as_tuple, check_number, check_positive
from projcal.errors import InputError
from projcal.files.atomic import write_files
from projcal.findings import Finding, concern
from projcal.phrases import printable
from projcal.result import Calibration, Parameter, Uncertainty
from projcal.result.wording import with_std
from projcal.solver.assembly import measured_parameters
from projcal.solver.fit_tracks import refusing_degeneracy
from projcal.solver.least_squares.model import GLOBALS, PERSPECTIVE, SOD, STEP, TILT
from projcal.solver.multi_scan.resolved_scan import Single, with_tracks
from projcal.solver.multi_scan.travel import Travel, slopes, start_travel
from projcal.solver.steps.start import TILT_PRIOR_DEG
from projcal.solver.steps.tilt import USEFUL_STD_DEG
from projcal.solver.uncertainty.precision import field_uncertainty, relative_voxel_variance

POSITION_TOLERANCE_MM = 0.002  # a motorised stage's scale
DISAGREEMENT = 5.0  # deviations of chi-squared
HARMFUL_PX = 0.1  # misfit that sharing one geometry may cost


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination:
    """Scans at several stage `positions` (mm), fitted together, and their `calibrations`."""

    positions: tuple[float, ...]
    calibrations: tuple[Calibration, ...]
    _predict: Callable[[float], Calibration] = field(repr=False)

    def at(self, position: float) -> Calibration:
        """The calibration for the stage at any `position` along its travel, with the first scan's angles."""
        return self._predict(check_number("position", position))

    def save(self, folder: str | PathLike[str], *, at: Sequence[float] = ()) -> None:
        """Write each scan's files to `scan-N`, and the geometry for each of `at` to `at-POSITION`."""
        results = {f"scan-{place}": result for place, result in enumerate(self.calibrations, 1)}
        results |= {f"at-{position:.10g}": self.at(position) for position in _numbers("at", at)}
        write_files(
            {
                path: text
                for name, result in results.items()
                for path, text in result.files(Path(folder, name)).items()
            }
        )

    def summary(self, *, at: Sequence[float] = ()) -> str:
        """sod and voxel size at each scan's position, and at those in `at`."""
        first = self.calibrations[0]
        lines = ["DOUBTFUL: see the warnings below."] * any(result.doubtful for result in self.calibrations)
        lines.append(
            f"{len(self.positions)} scans of one scanner, sdd {with_std(first.parameters['sdd'])} mm"
        )
        rows = [
            *zip(self.positions, self.calibrations, strict=True),
            *((p, self.at(p)) for p in _numbers("at", at)),
        ]
        for position, result in rows:
            voxel = with_std(result.voxel_size) if result.voxel_size else ""
            origin = f"residual {result.rms_px:.2g} px" if result.markers else "predicted"
            lines.append(
                f"  at {position:<9g} sod {with_std(result.parameters['sod'])} mm, voxel {voxel} mm, {origin}"
            )
        warnings = dict.fromkeys(warning for _, result in rows for warning in result.warnings)
        return "\n".join(map(printable, [*lines, *(f"Warning: {warning}" for warning in warnings)]))

    def __repr__(self) -> str:
        return self.summary()


def _numbers(name: str, values: Any) -> list[float]:
    return [check_number(f"Each of {name}", value) for value in as_tuple(name, values, like="[0, 50]")]


def _fit_together(
    travel: Travel, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool, tuple[Finding, ...]]:
    """The unknowns, their covariance, and whether the tilt is measured."""
    unknowns, covariance, cost = travel.adjust(start, TILT_PRIOR_DEG)
    separate, freedom = travel.separate_cost()
    excess = max((cost - separate) / freedom, 1.0)
    # Unlike one scan, two magnifications show the tilt at any slant.
    if measured := covariance[TILT, TILT] * excess < (USEFUL_STD_DEG / 2) ** 2:
        unknowns, covariance, _ = travel.adjust(unknowns, np.inf)
    findings = []
    if excess > 1 + DISAGREEMENT * np.sqrt(2 / freedom) + DISAGREEMENT**2 / freedom:
        shared = [travel.scan_fit(unknowns, scan).rms_px for scan in range(len(travel.fits))]
        misfit = np.sqrt(
            max(0, *(rms**2 - fit.rms_px**2 for rms, fit in zip(shared, travel.fits, strict=True)))
        )
        findings.append(
            concern(
                "scans-disagree",
                f"The scans disagree about the scanner or the travel, by {np.sqrt(excess):.0f} deviations "
                f"and {misfit:.2g} px. Check the positions, and that only the stage moved between the scans.",
                harmful=misfit > HARMFUL_PX or excess > DISAGREEMENT**2,
            )
        )
    return unknowns, covariance * excess, bool(measured), tuple(findings)


def _predicted(first: Calibration, values: np.ndarray, covariance: np.ndarray) -> Calibration:
    pixel = first.detector.pixel_size[0]
    parameters = measured_parameters(values, covariance, pixel)
    parameters |= {
        name: entry
        for name, entry in first.parameters.items()
        if name == "angle_step" or entry.status == "assumed"
    }
    result = replace(first, parameters=parameters, markers={}, tracks=None, sightings=None)
    voxel = result.geometry.voxel_size
    blur, displacement = field_uncertainty(values, covariance, first.detector, first.angles_deg)
    return replace(
        result,
        projection_matrices=result.geometry.matrices(first.angles_deg),
        voxel_size=Parameter(
            value=voxel, std=voxel * relative_voxel_variance(values, covariance) ** 0.5, status="measured"
        ),
        uncertainty=Uncertainty(blur_voxels=blur, displacement_voxels=displacement),
        provenance={},
    )


def combine(
    scans: Sequence[Calibration | str | PathLike[str]],
    *,
    positions: Sequence[float],
    tolerance: float = POSITION_TOLERANCE_MM,
) -> Combination:
    """Fit scans of one phantom at several stage positions together, which measures sod.

    Parameters
    ----------
    scans : sequence of Calibration or of output folders
        Two or more, with one pixel size. Source and detector must not have moved between them.
    positions : sequence of float
        The stage's reading along the beam for each scan, in mm, from any origin and in either direction.
    tolerance : float
        The standard deviation of a reading, in mm.
    """
    results = [with_tracks(scan) for scan in as_tuple("scans", scans, like="['near', 'far']")]
    places = _numbers("positions", positions)
    if len(results) != len(places) or len(set(places)) < 2:
        raise InputError(
            "Give two or more scans at different positions, and one position for each. "
            f"There are {len(results)} scans and the positions {places}."
        )
    if len({result.detector for result in results}) > 1:
        raise InputError("The scans differ in detector size, pixel size or mirroring. Scan all in one mode.")
    pixel, tolerance = results[0].detector.pixel_size[0], check_positive("tolerance", tolerance)
    with refusing_degeneracy():
        singles = [Single.of(result) for result in results]
        fits = [single.rigid_fit() for single in singles]
        travel, start, sense = start_travel(fits, np.array(places) / pixel, tolerance / pixel)
        unknowns, covariance, tilt_measured, findings = _fit_together(travel, start)

        def carried(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            chain = slopes(function, unknowns)[:GLOBALS]
            return chain @ covariance @ chain.T

        calibrations = []
        for scan, single in enumerate(singles):
            fit = travel.scan_fit(unknowns, scan)
            fit = replace(fit, held=(fit.held & {STEP}) | (set() if tilt_measured else {TILT}))
            spread = carried(partial(travel.scan_unknowns, scan=scan))
            calibrations.append(
                single.calibration(replace(single.estimate, fit=fit, covariance=spread), findings)
            )

    def predict(position: float) -> Calibration:
        distance = sense * (position - places[0]) / pixel
        if not 0 < unknowns[SOD] + distance < 1.01 / unknowns[PERSPECTIVE]:
            raise InputError(f"At {position:g} the stage would not stand between source and detector.")
        values = travel.values_at(unknowns, distance)
        values[STEP] = 1
        reading = np.diag(np.eye(GLOBALS)[SOD] * (tolerance / pixel) ** 2)
        spread = carried(partial(travel.values_at, travel=distance)) + reading
        return _predicted(calibrations[0], values, spread)

    return Combination(positions=tuple(places), calibrations=tuple(calibrations), _predict=predict)
