"""Find the markers and their orbits in a few views, looking harder only if that fails."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, prod

import numpy as np
import pandas as pd

from projcal.detection.exposure import Exposure, Response, flat_and_dark
from projcal.detection.search import Polarity, Search
from projcal.detection.survey import Survey, find_polarity, make_survey, static_spots
from projcal.errors import InputError, MarkerError
from projcal.exposure.background import mean_background
from projcal.sampling import spread
from projcal.scan.pixels import bin_frame
from projcal.scan.reader import Reader
from projcal.tracking.evidence import Evidence
from projcal.tracking.linking.candidates import Candidates
from projcal.tracking.linking.fragments import RUN_LENGTH
from projcal.tracking.linking.voting import find_links
from projcal.tracking.orbiters import Orbiters
from projcal.tracking.screening import try_markers

MIN_VIEWS = RUN_LENGTH + 2
MIN_FRAME_PX = 32
# Views and the side of the binned frame, for a quick look and for a close one.
LOOKS = ((32, 400), (56, 900))
BEAD_CONTRAST = 0.8  # in attenuation; no holder makes a spot this dark
BACKGROUND_VIEWS = 20  # their mean adds a twentieth to the variance of a pixel


def discover(reader: Reader, evidence: Evidence, positions: np.ndarray) -> Orbiters:
    """The markers of a scan. Fills in the survey and the exposure of `evidence`."""
    scan, search = reader.scan, evidence.search
    if min(scan.shape) < MIN_FRAME_PX:
        raise InputError(
            f"Frames of {scan.shape[1]} x {scan.shape[0]} pixels are too small to show markers. "
            "Point projcal at the projections themselves, not at previews or sinograms."
        )
    best, moving, resting = None, False, False
    for survey in _surveys(reader, search, positions):
        evidence.survey = evidence.survey or survey
        static = static_spots(survey, search)
        moving, resting = moving or survey.moves(), resting or bool((static[:, 3] > 0.2).any())
        links = find_links(Candidates(survey.spots, pd.Series(positions)[survey.views], scan.shape))
        if links is None:
            continue
        markers = Orbiters.from_links(links, static)
        exposure = _exposure(reader, survey, markers, positions)
        markers = try_markers(reader, exposure, markers, survey.views, positions)
        count = (~markers.resting).sum() if len(markers) else 0
        if count > (0 if best is None else 1):
            best, evidence.survey, evidence.exposure = markers, survey, exposure
        if count > 1:
            break
    if best is None:
        raise _refusal(moving, resting, search, evidence.survey)
    return best.from_the_top()


def _surveys(reader: Reader, search: Search, positions: np.ndarray) -> Iterator[Survey]:
    scan = reader.scan
    ordered = scan.views[np.argsort(positions[scan.views], kind="stable")]
    for close, (count, side) in zip((False, True), LOOKS, strict=True):
        binning = ceil(prod(scan.shape) ** 0.5 / side)
        if search.marker_size is not None:
            finest = ceil(prod(scan.shape) ** 0.5 / LOOKS[-1][1])
            binning = max(finest, min(binning, int(search.marker_size / 2)))
        binning = max(1, min(binning, min(scan.shape) // MIN_FRAME_PX))
        views, binned = _read_binned(reader, spread(ordered, count), binning)
        first = search.polarity or find_polarity(binned)
        second: Polarity = "dark" if first == "bright" else "bright"
        for polarity in (first,) if search.polarity or close else (first, second):
            response = Response.from_frames(binned, scan.dtype, polarity, stretch=close)
            yield make_survey(
                views, binned, binning=binning, response=response, search=search, mapper=reader.map
            )


def _read_binned(reader: Reader, views: np.ndarray, binning: int) -> tuple[np.ndarray, np.ndarray]:
    def read(view: int) -> np.ndarray | None:
        frame = reader.frame(view)
        return None if frame is None else bin_frame(frame, binning)

    binned = list(reader.map(read, views, "looking for markers"))
    readable = [frame for frame in binned if frame is not None]
    if len(readable) < MIN_VIEWS:
        cause = next(iter(reader.unreadable.values()), "")
        raise InputError(
            f"Too few views can be read: {len(readable)}, where at least {MIN_VIEWS} are needed. "
            f"Point projcal at a whole scan, of half a turn or more. {cause}".strip()
        )
    return views[[frame is not None for frame in binned]], np.array(readable)


def _exposure(reader: Reader, survey: Survey, markers: Orbiters, positions: np.ndarray) -> Exposure:
    """The scan's flats and darks; without flats, its own views with the markers left out."""
    response = survey.response
    beam, dark = flat_and_dark(reader.scan, response, survey.level)
    if beam is None:
        forecast = markers.forecast(spread(survey.views, BACKGROUND_VIEWS), positions, reader.scan.shape)
        radius = forecast.radius * np.where(markers.resting, 2.2, 1.6) + forecast.slack + 1

        def read(view: int) -> np.ndarray:
            frame = response.intensity(reader.scan.read(int(view)))
            return frame if dark is None else np.subtract(frame, dark, out=frame)

        frames = reader.map(read, forecast.views, "finding the background")
        beam = mean_background(frames, np.concatenate([forecast.xy, radius[..., None]], 2), reader.scan.shape)
    return Exposure(response=response, beam=beam, dark=dark)


def _shows_beads(survey: Survey) -> bool:
    return survey.spots["frame"][survey.spots["contrast"] > BEAD_CONTRAST].nunique() > 0.8 * len(survey.views)


def _refusal(moving: bool, resting: bool, search: Search, survey: Survey | None) -> MarkerError:
    if resting and not moving:
        return MarkerError(
            "Nothing moves from view to view, so the stage did not turn, or no marker on it is in view. "
            "Check that rotation is switched on and that these are the scan's projections, not its flats."
        )
    if survey is not None and _shows_beads(survey):
        return MarkerError(
            "Spots that look like markers are seen, but they follow no orbit. Check that the frames are in "
            "order, that the stage runs true, and that the steps are even or given rightly with --angles. "
            "For many turns give --angle-step, and let --region hold the whole orbits."
        )
    checks = ["that at least two metal beads, 4 px or more across, show in the projections"]
    if search != Search():
        checks.append("that --marker-size, --polarity, --threshold and --region admit them")
    return MarkerError(
        f"No markers found: no compact spot circles the axis. Check {', and '.join(checks)}. "
        "If they are very small or faint, give --marker-size or a lower --threshold."
    )
