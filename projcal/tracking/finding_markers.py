"""The link stage: the spots of a survey become markers, each with its orbit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeGuard

import numpy as np
import pandas as pd

from projcal.arguments import check_switch, check_type
from projcal.detection.surveying import SPOT_COLUMNS, Survey, anything_moves, static_spots
from projcal.errors import TRY_ALIGN, InputError, MarkerError
from projcal.exposure import Exposure
from projcal.exposure.background import mean_background
from projcal.exposure.exposing import ONLY_FOR_VOLUMES
from projcal.findings import Finding, ranked
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.reader import Progress, Reader
from projcal.tracking.evidence import Evidence, shown_if_refused
from projcal.tracking.looking_again import (
    MOST_OF_THEIR_LIKE,
    further_looks,
    share_between_views,
    share_of_their_like,
    survey_again,
)
from projcal.tracking.orbiters import Orbiters
from projcal.tracking.repeats import link_spots
from projcal.tracking.screening import try_markers

BEAD_CONTRAST = 0.8  # in attenuation; no holder makes a spot this dark
RESTING_CONTRAST = 0.2  # a spot that stays put and is darker than this is more than dust
MOST_VIEWS = 0.8
CLEARLY_MORE = 0.15  # of the spots that look like the markers
BACKGROUND_VIEWS = 20  # their mean adds a twentieth to the variance of a pixel
# Radii around a marker that stay out of the background. One at rest hides the same pixels in every view.
MOVING_CLEARANCE, RESTING_CLEARANCE = 1.6, 2.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Markers:
    """The markers of a scan, numbered from the top, with the motion that they share. Made by `link`.

    Attributes
    ----------
    survey : Survey
        The one that showed them.
    exposure : Exposure
        Where the scan has no flats, its beam is the mean of some views without their markers.
    findings : tuple of Finding
    """

    orbiters: Orbiters
    survey: Survey
    exposure: Exposure
    findings: tuple[Finding, ...]
    positions: np.ndarray  # of each view in the motion: the survey's, unless the markers show others
    expected_positions: np.ndarray  # the survey's, unless the scanner takes several frames at each angle

    def __len__(self) -> int:
        return len(self.orbiters)

    @property
    def table(self) -> pd.DataFrame:
        """One row per marker: the middle of its orbit (x, y), and the radius and contrast of its shadow.

        `measure` leaves out any that it finds in no view, and numbers the others anew.
        """
        own = self.orbiters
        return pd.DataFrame(np.c_[own.orbits.hubs, own.radius, own.contrast], columns=SPOT_COLUMNS)

    @property
    def rejected(self) -> pd.DataFrame:
        """One row for each other thing that orbits: x, y and radius as in `table`, and the reason."""
        return pd.DataFrame(map(vars, self.orbiters.rejected), columns=["x", "y", "radius", "reason"])

    def evidence(self, scan: Scan, tracks: pd.DataFrame) -> Evidence:
        """What pictures need, once `measure` has made `tracks` of these markers."""
        findings = ranked(self.findings, (Finding(**entry) for entry in tracks.attrs.get("findings", ())))
        return Evidence(
            scan=scan, survey=self.survey, exposure=self.exposure, tracks=tracks, findings=findings
        )

    def __repr__(self) -> str:
        return f"<Markers: {len(self)}, about {2 * np.median(self.orbiters.radius):.0f} px across>"


def link(
    scan: Scan,
    found: Survey,
    *,
    look_again: bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Markers:
    """Find the spots that circle one axis together, and keep those that are markers.

    Parameters
    ----------
    scan : Scan
    found : Survey
        From `survey`.
    look_again : bool
        If `found` shows fewer than two markers, run `expose` and `survey` again: with the other polarity,
        and then more closely. Also look more closely if most spots like them follow no orbit.
        A note says when that was needed.
    workers, progress
        As for `survey`.

    Returns
    -------
    Markers

    Raises
    ------
    MarkerError
        If no spot follows an orbit.

    Examples
    --------
    >>> scan = projcal.open_scan("testdata/scan")
    >>> len(projcal.link(scan, projcal.survey(scan, projcal.expose(scan))))
    5
    """
    check_type("scan", scan, Scan)
    check_type("found", found, Survey)
    reader, best = Reader(scan, workers, progress), None
    check_switch("look_again", look_again)
    looks = chain([found], further_looks(scan, found, workers, progress) if look_again else ())
    moving = resting = False
    with shown_if_refused(Evidence(scan=scan, survey=found, findings=_for_markers(found.findings))):
        for look in looks:
            static = static_spots(look)
            markers = _markers_in(reader, look, static)
            if _are_enough(markers):
                return _or_closer(reader, markers, progress) if look_again and not look.close else markers
            best = best or markers
            moving = moving or anything_moves(look)
            resting = resting or bool((static[:, SPOT_COLUMNS.index("contrast")] > RESTING_CONTRAST).any())
        if best is None:
            raise _no_markers(found, stands_still=resting and not moving)
    return best


def _are_enough(markers: Markers | None) -> TypeGuard[Markers]:
    return markers is not None and bool((~markers.orbiters.resting).sum() > 1)


def _or_closer(reader: Reader, markers: Markers, progress: Progress | None) -> Markers:
    """Markers that are in view only briefly show in too few views of a quick look."""

    def explained(own: Markers) -> float:
        spots = own.survey.spots
        return share_of_their_like(spots[spots["frame"].isin(own.survey.views)], own.orbiters, own.positions)

    first = markers.survey
    share = min(explained(markers), share_between_views(reader, first, markers.orbiters, markers.positions))
    if share >= MOST_OF_THEIR_LIKE:
        return markers
    look = survey_again(reader.scan, first, first.exposure.polarity, True, reader.workers, progress)
    others = _markers_in(reader, look, static_spots(look))
    return others if _are_enough(others) and explained(others) > share + CLEARLY_MORE else markers


def refuse_lone_detail(scan: Scan, markers: Markers) -> None:
    """Among the details of a sample, one may pass for a faint marker. That is a scan without any."""
    if len(markers) == 1 and markers.orbiters.contrast.max() < BEAD_CONTRAST:
        with shown_if_refused(Evidence(scan=scan, survey=markers.survey, findings=markers.findings)):
            raise _no_markers(markers.survey, stands_still=False)


def _markers_in(reader: Reader, found: Survey, static: np.ndarray) -> Markers | None:
    """None unless at least one marker moves."""
    spots = found.spots
    if missing := [name for name in ("frame", *SPOT_COLUMNS) if name not in spots]:
        raise InputError(f"The survey's spots lack the column {missing[0]!r}. Give each spot one.")
    spots = spots[spots["frame"].isin(found.views)]
    if (linked := link_spots(reader, found, spots)) is None:
        return None
    links, positions, expected = linked
    orbiters = Orbiters.from_links(links, static)
    exposure = (
        found.exposure if found.exposure.from_flats else _with_background(reader, found, orbiters, positions)
    )
    orbiters = try_markers(reader, exposure, orbiters, found.views, positions)
    if not len(orbiters) or orbiters.resting.all():
        return None
    findings = ranked(_for_markers(found.findings), reader.findings)
    return Markers(
        orbiters=orbiters.from_the_top(),
        survey=found,
        exposure=exposure,
        findings=findings,
        positions=positions,
        expected_positions=expected,
    )


def _for_markers(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
    return tuple(finding for finding in findings if finding.code not in ONLY_FOR_VOLUMES)


def _with_background(reader: Reader, found: Survey, orbiters: Orbiters, positions: np.ndarray) -> Exposure:
    """The exposure with the scan's own views for a flat, the markers left out."""
    scan, exposure = reader.scan, found.exposure
    forecast = orbiters.forecast(spread(found.views, BACKGROUND_VIEWS), positions, scan.shape)
    clearance = np.where(orbiters.resting, RESTING_CLEARANCE, MOVING_CLEARANCE)
    radius = clearance * forecast.radius + forecast.slack + 1
    circles = np.concatenate([forecast.xy, radius[..., None]], axis=2)
    return replace(exposure, beam=mean_background(reader, exposure, forecast.views, circles))


def _no_markers(found: Survey, *, stands_still: bool) -> MarkerError:
    if stands_still:
        return MarkerError(
            "Nothing moves from view to view, so the stage did not turn, or no marker on it is in view. "
            "Check that rotation is switched on and that these are the scan's projections, not its flats."
        )
    views_with_beads = found.spots["frame"][found.spots["contrast"] > BEAD_CONTRAST].nunique()
    if views_with_beads > MOST_VIEWS * len(found.views):
        return MarkerError(
            "Spots that look like markers are seen, but they follow no orbit. Check that the frames are in "
            "order, that the stage runs true, and that the steps are even or given rightly with --angles. "
            "For many turns give --angle-step, and let --region hold the whole orbits. "
            f"If the scan has no markers, these spots are the sample's. {TRY_ALIGN}"
        )
    checks = ["that at least two metal beads, 4 px or more across, show in the projections"]
    if found.settings or found.exposure.settings:
        checks.append("that --marker-size, --polarity, --values, --threshold and --region admit them")
    return MarkerError(
        f"No markers found: no compact spot circles the axis. Check {', and '.join(checks)}. "
        f"If they are very small or faint, give --marker-size or a lower --threshold. {TRY_ALIGN}"
    )
