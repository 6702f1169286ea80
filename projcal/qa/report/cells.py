"""Scans and results as the last line of a notebook's cell."""

from __future__ import annotations

import numpy as np

from projcal.qa import images
from projcal.qa.report import facts
from projcal.qa.report.markup import Content, Html, jpeg_urls, tag
from projcal.qa.report.page import asset
from projcal.result import Calibration
from projcal.sampling import spread
from projcal.scan import Scan

THUMBNAILS, THUMBNAIL_SIDE, THUMBNAIL_BYTES = 4, 400, 30_000


def result_html(result: Calibration) -> str:
    """The verdict and the parameters."""
    return cell(facts.verdict(result), facts.figures(result), facts.parameters(result))


def scan_html(scan: Scan) -> str:
    """A few views as they are stored, and what the folder holds."""
    views = spread(scan.views, THUMBNAILS + 1)[:THUMBNAILS]
    thumbnails = []
    for view, frame in images.read_frames(scan, views, images.binning_for(scan, THUMBNAIL_SIDE)):
        grey = images.to_grey(frame, *np.quantile(frame, [0.001, 0.999]).tolist())
        picture = tag(
            "img", src=jpeg_urls([grey], THUMBNAIL_BYTES)[0], alt=f"View {view}", style="display:block"
        )
        thumbnails.append(tag("div", picture, tag("span", f"view {view}")))
    rows = facts.scan_rows(scan) | {"Notes": facts.lines(scan.notes), "Warnings": facts.lines(scan.warnings)}
    return cell(tag("div.figures", thumbnails), facts.definitions(rows))


def cell(*contents: Content) -> Html:
    return tag("div.projcal.cell", tag("style", asset("facts.css")), contents)
