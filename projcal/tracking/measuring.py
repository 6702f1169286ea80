"""The measure stage: each marker in every view, as a table that also tells what is known of the scan."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from projcal.arguments import check_type
from projcal.errors import MarkerError
from projcal.findings import Finding, note, ranked
from projcal.phrases import name_views
from projcal.plain_data import as_plain
from projcal.scan import Scan
from projcal.scan.identity import identity
from projcal.scan.reader import UNREADABLE, Progress, Reader
from projcal.track_table.coverage import expected_places, judge_coverage, missed_in
from projcal.track_table.record import ScanRecord
from projcal.tracking.expectation import blank_views, expected_sightings
from projcal.tracking.finding_markers import Markers
from projcal.tracking.recovering import measure_every_view
from projcal.tracking.table import sighted, tabulate, wandering


def measure(
    scan: Scan, markers: Markers, *, workers: int | None = None, progress: Progress | None = None
) -> pd.DataFrame:
    """Measure each marker in every view, in a small window where its orbit puts it.

    Parameters
    ----------
    scan : Scan
    markers : Markers
        From `link`.
    workers, progress
        As for `survey`.

    Returns
    -------
    DataFrame
        One row per sighting: frame, marker, x, y, sigma, radius, elongation, contrast, used and reason.
        The other columns and the `attrs` hand on to `solve` what is known of the scan. Among the `attrs`
        are the `detector`, the number of `views`, and the `findings` as dicts.

    Raises
    ------
    MarkerError
        If no marker can be measured.

    Examples
    --------
    >>> scan = projcal.open_scan("testdata/scan")
    >>> markers = projcal.link(scan, projcal.survey(scan, projcal.expose(scan)))
    >>> projcal.measure(scan, markers)["marker"].nunique()
    5
    """
    check_type("scan", scan, Scan)
    check_type("markers", markers, Markers)
    reader, found = Reader(scan, workers, progress), markers.survey
    named = identity(scan)  # first, so that the frames that it decodes are not decoded again
    sweep = measure_every_view(reader, markers)
    orbiters, forecast, seen, empty = sweep.markers.orbiters, sweep.forecast, sweep.seen, sweep.flats
    is_blank = blank_views(reader, markers.exposure, forecast, seen)
    seen.xy[is_blank | empty] = np.nan  # noise may pass for a shadow there
    findings = _handed_on(markers.findings, reader)

    if (left_out := wandering(orbiters, forecast, seen, sweep.positions)).any():
        findings.append(
            note("wandering-spots", f"Left out {left_out.sum()} of the orbiting spots, whose centres wander.")
        )
    kept = ~left_out & sighted(orbiters, forecast, seen).any(axis=0)
    orbiters, forecast, seen = orbiters.select(kept), forecast.select(kept), seen.select(kept)
    tracks = tabulate(orbiters, forecast, seen, found.search, markers.exposure.beam)
    if not tracks["used"].any():
        error = MarkerError(
            "No marker could be measured in any view. Set the markers apart, well inside the field of view."
        )
        error.evidence = replace(markers.evidence(scan, tracks), findings=tuple(findings))
        raise error

    if len(blank := forecast.views[is_blank]):
        findings.append(
            note("blank-views", f"Blank views, which give no sightings: {name_views(blank)}.", blank)
        )
    if len(flats := forecast.views[empty & ~is_blank]):
        message = f"Views that show no marker anywhere, like flats: {name_views(flats)}."
        findings.append(note("blank-views", f"{message} Leave them out of a reconstruction.", flats))
    expected = expected_sightings(forecast, seen, markers.exposure.beam, found.search) & ~empty[:, None]
    at = np.searchsorted(forecast.views, tracks["frame"]), tracks["marker"].to_numpy()
    tracks["expected"] = expected[at]
    expected[at] = False
    unseen = {str(marker): forecast.views[own].tolist() for marker, own in enumerate(expected.T) if own.any()}
    places = expected_places(tracks, unseen)
    findings += judge_coverage(places, range(len(orbiters)))
    record = _record(scan, replace(markers, orbiters=orbiters), missed_in(places), ranked(findings))
    return replace(record, provenance=named | record.provenance).ending_with(tracks).written_into(tracks)


def _handed_on(earlier: tuple[Finding, ...], reader: Reader) -> list[Finding]:
    """Unreadable views were met one stage at a time. Now that all were tried, they are listed once."""

    def met_again(finding: Finding) -> bool:
        return finding.code == UNREADABLE and reader.unreadable.keys() >= set(finding.views)

    return [finding for finding in earlier if not met_again(finding)] + reader.findings


def _record(
    scan: Scan, markers: Markers, missed: dict[str, list[int]], findings: tuple[Finding, ...]
) -> ScanRecord:
    found, orbiters = markers.survey, markers.orbiters
    numbered = np.array_equal(found.positions, np.arange(len(scan)))
    return ScanRecord(
        detector=(scan.shape[1], scan.shape[0]),
        views=len(scan),
        angles_deg=as_plain(scan.angles_deg),
        angles_source=scan.angles_source,
        rough_step_deg=abs(float(np.degrees(orbiters.orbits.rate))) if numbered else None,
        missed=missed,
        shadows=orbiters.outlined_shadows(),
        findings=findings,
        provenance={
            "dtype": scan.dtype.name,
            "nominal": as_plain(asdict(scan.nominal)) if scan.nominal.file else None,
            "marker_size_px": 2 * float(np.median(orbiters.radius)),
            "polarity": markers.exposure.polarity,
            "values": markers.exposure.values,
        },
    )
