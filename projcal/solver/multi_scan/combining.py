"""The scale from the stage's travel, with no known phantom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from projcal.arguments import as_floats, as_tuple, check_number, check_positive
from projcal.errors import InputError
from projcal.findings import doubt
from projcal.phrases import name_some, printable
from projcal.result import Calibration
from projcal.result.wording import with_std
from projcal.solver.degeneracy import refusing_degeneracy
from projcal.solver.multi_scan.rail import Rail, fit_together, judge_agreement
from projcal.solver.multi_scan.resolved_scan import ResolvedScan, with_tracks

POSITION_TOLERANCE_MM = 0.002  # a motorised stage's scale


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination:
    """What `combine` returns: scans at several stage positions, fitted together.

    Attributes
    ----------
    positions : tuple of float
        In mm.
    calibrations : tuple of Calibration
        One for each position, with sod measured.

    Examples
    --------
    >>> import pandas
    >>> panel, angles = projcal.Detector(columns=900, rows=700, pixel_size=(0.2, 0.2)), np.arange(0, 360, 10)
    >>> def scan(sod):
    ...     matrices = projcal.Geometry(detector=panel, sdd=600, sod=sod).matrices(angles)
    ...     x, y = projcal.geometry.project(matrices, [[20, 0, 15], [0, 18, -12], [-15, 0, 3]]).T
    ...     marker, frame = np.indices(x.shape)
    ...     table = pandas.DataFrame({"frame": frame.flat, "marker": marker.flat, "x": x.flat, "y": y.flat})
    ...     return projcal.solve(table, detector=(900, 700), pixel_size=0.2)
    >>> combination = projcal.combine([scan(200), scan(300)], positions=[0, 100])
    >>> round(combination.at(40).parameters["sod"].value, 1)
    240.0
    """

    positions: tuple[float, ...]
    calibrations: tuple[Calibration, ...]
    _rail: Rail
    _first_as_rigid: Calibration

    def at(self, position: float) -> Calibration:
        """The calibration for the stage at any `position` along its travel, with the first scan's angles."""
        return self._rail.predict(check_number("position", position), self._first_as_rigid)

    def save(self, folder: str | PathLike[str], *, at: Sequence[float] = (), overwrite: bool = False) -> None:
        """Write each scan's files to `scan-N`, and the geometry for each of `at` to `at-POSITION`."""
        results = {f"scan-{place}": result for place, result in enumerate(self.calibrations, 1)}
        results |= {
            f"at-{position:.10g}": self.at(position) for position in as_floats("at", at, like="[0, 50]")
        }
        for name, result in results.items():
            result.save(Path(folder, name), overwrite=overwrite)

    def summary(self, *, at: Sequence[float] = ()) -> str:
        """sod and voxel size at each scan's position, and at those in `at`."""
        first = self.calibrations[0]
        lines = ["DOUBTFUL: see the warnings below."] * any(result.doubtful for result in self.calibrations)
        lines.append(
            f"{len(self.positions)} scans of one scanner, sdd {with_std(first.parameters['sdd'])} mm"
        )
        rows = [
            *zip(self.positions, self.calibrations, strict=True),
            *((p, self.at(p)) for p in as_floats("at", at, like="[0, 50]")),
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

    Returns
    -------
    Combination

    Examples
    --------
    >>> import pandas
    >>> panel, angles = projcal.Detector(columns=900, rows=700, pixel_size=(0.2, 0.2)), np.arange(0, 360, 10)
    >>> def scan(sod):
    ...     matrices = projcal.Geometry(detector=panel, sdd=600, sod=sod).matrices(angles)
    ...     x, y = projcal.geometry.project(matrices, [[20, 0, 15], [0, 18, -12], [-15, 0, 3]]).T
    ...     marker, frame = np.indices(x.shape)
    ...     table = pandas.DataFrame({"frame": frame.flat, "marker": marker.flat, "x": x.flat, "y": y.flat})
    ...     return projcal.solve(table, detector=(900, 700), pixel_size=0.2)
    >>> combination = projcal.combine([scan(200), scan(300)], positions=[0, 100])
    >>> [round(result.parameters["sod"].value, 1) for result in combination.calibrations]
    [200.0, 300.0]
    """
    results = [with_tracks(scan) for scan in as_tuple("scans", scans, like="['near', 'far']")]
    places = as_floats("positions", positions, like="[0, 50]")
    if len(results) != len(places) or len(set(places)) < 2:
        raise InputError(
            "Give two or more scans at different positions, and one position for each. "
            f"There are {len(results)} scans and the positions {places}."
        )
    if len({result.detector for result in results}) > 1:
        raise InputError("The scans differ in detector size, pixel size or mirroring. Scan all in one mode.")
    tolerance = check_positive("tolerance", tolerance)
    with refusing_degeneracy():
        distortions = (own.distortion for own in results if own.distortion and own.distortion.moves_pixels)
        # The markers that covered the most of the detector have measured it best.
        distortion = max(distortions, key=lambda own: own.covered_share, default=None)
        resolved = [ResolvedScan.of(result, distortion) for result in results]
        rail = fit_together(resolved, places, tolerance)
        shared = tuple(judge_agreement(rail))
        calibrations = tuple(
            scan.calibration(rail.scan_estimate(number, scan.estimate), shared)
            for number, scan in enumerate(resolved)
        )
    own = _sharing_doubts(tuple(map(ResolvedScan.with_own_motion, resolved, calibrations)))
    first = _sharing_doubts(calibrations)[0]
    return Combination(positions=tuple(places), calibrations=own, _rail=rail, _first_as_rigid=first)


def _sharing_doubts(results: tuple[Calibration, ...]) -> tuple[Calibration, ...]:
    doubtful = [number for number, result in enumerate(results, 1) if result.doubtful]
    cause = f"Scan {name_some(doubtful)} is doubtful, and all scans share one geometry."
    shared = doubt("other-scan-doubtful", f"{cause} Remove that doubt, or combine the other scans.")
    return tuple(
        replace(result, findings=(shared, *result.findings)) if doubtful and not result.doubtful else result
        for result in results
    )
