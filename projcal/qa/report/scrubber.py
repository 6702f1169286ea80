"""The views to step through, as images and as data that `scrubber.js` draws over them."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
from markupsafe import Markup

from projcal.display.markup import macros
from projcal.phrases import printable
from projcal.qa import images, style
from projcal.qa.detections import ring_radius
from projcal.qa.report.facts import TEMPLATE
from projcal.qa.subject import NOT_FOUND, Subject
from projcal.scan.reader import Reader
from projcal.scan.thumbnails import jpeg_urls

IMAGE_BYTES = 1_900_000  # for all views together; a third more as text
TROUBLED_VIEWS = 8
MAX_SIGHTINGS = 150  # in one view


def scrubber(subject: Subject) -> Markup:
    scan, overview = subject.need_scan(), images.overview(subject)
    greys = dict(zip(overview.views.tolist(), overview.greys, strict=True))
    count = min(TROUBLED_VIEWS, int(images.DECODED_PIXELS / np.prod(scan.shape)))
    troubled = [view for view in _troubled_views(subject)[:count] if view not in greys]
    for view, frame in Reader(scan).each_binned(troubled, overview.binning):
        greys[view] = overview.grey(frame, 1)
    order = sorted(greys)
    urls = jpeg_urls([greys[view] for view in order], IMAGE_BYTES // len(order))
    views = [
        {"caption": _caption(subject, view), "image": url, "sightings": _sightings(subject, view)}
        for view, url in zip(order, urls, strict=True)
    ]
    rows, columns = overview.binning * np.array(overview.greys.shape[1:])
    which = "All views." if len(views) == len(scan) else f"{len(views)} of the {len(scan)} views"
    if len(views) < len(scan):
        which += ", evenly spread" + ", and those with the most trouble" * bool(troubled) + "."
    spots = " Rings are the moving spots that the search found." * (subject.tracks is None)
    return macros(TEMPLATE).scrubber(views, columns, rows, which + spots)


def _troubled_views(subject: Subject) -> list[int]:
    """Views with no sighting, those with the largest residuals and those with most rejections, in turn."""
    if subject.tracks is None:
        return []
    tracks = subject.tracks
    rankings = [np.setdiff1d(subject.need_scan().views, tracks["frame"])]
    if subject.result is not None:
        used = subject.residuals[subject.residuals["used"]]
        rankings.append(np.hypot(used["dx"], used["dy"]).groupby(used["frame"]).max().nlargest(3).index)
    rankings.append(tracks.loc[~tracks["used"], "frame"].value_counts().index)
    turns = (ranking[place : place + 1] for place in range(TROUBLED_VIEWS) for ranking in rankings)
    return list(dict.fromkeys(int(view) for turn in turns for view in turn))


def _caption(subject: Subject, view: int) -> list[str]:
    name = printable(subject.need_scan().name(view))
    angle = f" at {subject.result.angles_deg[view]:z.1f}°" if subject.result else ""
    return [f"View {view}{angle}", "" if name == f"view {view}" else name]


def _sightings(subject: Subject, view: int) -> list[list[Any]]:
    """Of each: x, y, the ring's radius, the marker, a class and a few words."""
    seen, listed = subject.sightings(view), []
    names = ["x", "y", "x_fit", "y_fit", "marker", "used", "reason"]
    columns = [seen[name].tolist() if name in seen else [np.nan] * len(seen) for name in names]
    rows = zip(*columns, ring_radius(seen, max(subject.shape)), strict=True)
    for x, y, x_fit, y_fit, marker, used, reason, ring in islice(rows, MAX_SIGHTINGS):
        miss = np.hypot(x - x_fit, y - y_fit)
        kind = "used" if used else "absent" if reason == NOT_FOUND else "rejected"
        words = ("used" if used else reason) + (f", {miss:.2g} px off" if np.isfinite(miss) else "")
        place = [round(float(number), 2) for number in (x, y, ring)]
        listed.append([*place, style.shorten(marker), kind, words])
    return listed
