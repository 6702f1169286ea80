"""The page: what a person needs first comes first, and no failed picture takes the rest with it."""

from __future__ import annotations

import warnings
from base64 import b64encode
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import matplotlib.style

from projcal.display.markup import MAX_LETTERS, Content, Html, asset, join, prose, tag
from projcal.errors import InputError, ProjcalError
from projcal.qa import style
from projcal.qa.detections import plot_tracks
from projcal.qa.distortion_field import plot_distortion
from projcal.qa.report import facts
from projcal.qa.report.scrubber import scrubber
from projcal.qa.residuals import (
    plot_residuals_by_marker,
    plot_residuals_by_view,
    plot_residuals_on_detector,
    plot_subpixel,
)
from projcal.qa.sample_plots import PLACES, grey_range, plot_sharpness
from projcal.qa.sample_slices import reconstruct_sample
from projcal.qa.scanner import plot_motion, plot_scanner
from projcal.qa.sheets import plot_contact_sheet, plot_visibility
from projcal.qa.slices import SlicePair, nominal_geometry, reconstruct_slices
from projcal.qa.subject import Subject
from projcal.result import Calibration, cells
from projcal.result.wording import ALIGNED, unit_of
from projcal.scan.identity import scan_name
from projcal.scan.thumbnails import data_url, png_url, to_grey
from projcal.version import __version__

HERE = "projcal.qa.report"
BLURRED = 0.9  # noise moves the sharpness of a right geometry by a few percent
HINTS: dict[Callable, str] = {
    plot_tracks: "Each marker should draw a smooth ellipse, with its dots on the fitted curve.",
    plot_visibility: "Gaps where markers cross or leave the view do no harm. A row that is mostly unused is "
    "a poor marker.",
    plot_contact_sheet: "Each close-up should show one compact shadow with the cross in its middle.",
    plot_residuals_by_view: "Noise about zero is good. A wave or a step that all markers share is motion of "
    "the scanner: try --per-view, or --drop-views.",
    plot_residuals_by_marker: "A marker that stands out may be loose or lopsided: try --drop-markers.",
    plot_residuals_on_detector: "Short arrows in all directions are noise. Long ones that agree with their "
    "neighbours show a detector that distorts (try --distortion), or motion.",
    plot_distortion: "Each arrow points from a stored pixel towards its place on a perfect detector. Where "
    "no marker passed, the model is a guess: keep the sample out of the grey, or spread the markers further.",
    plot_subpixel: "The bars should match the fitted positions. A peak or a trough in the middle means that "
    "centres lock to the pixel grid: use larger markers.",
    plot_motion: "The corrections hold for this scan. Drift and random errors will not repeat in another.",
    plot_sharpness: "Each curve should peak at 0. A flat or ragged one is of a slice with little detail. "
    "The fit does not use these slices, so they are a check of their own.",
    plot_scanner: "Compare it with your scanner. The blue square is the first stored pixel.",
}


def render_report(outcome: Calibration | ProjcalError) -> str:
    """The content of `report.html`, for a result or for a refusal.

    A part that cannot be made is replaced by the reason. Results of `solve` and `load` have no
    projections at hand, so their reports have no images.

    Parameters
    ----------
    outcome : Calibration or ProjcalError

    Returns
    -------
    str
        One page that needs no other file.

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> "Calibrated, with no warnings" in projcal.qa.render_report(result)
    True
    """
    if not isinstance(outcome, Calibration | ProjcalError):
        raise InputError(f"A report needs a result or a refusal, not {type(outcome).__name__}.")
    # The user's style, which may be dark or need LaTeX, is put back afterwards.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sections = _guarded("the details", _sections, outcome)
    scan = scan_name(outcome.evidence.scan) if outcome.evidence else ""
    kind, sign, headline = facts.grade(outcome)
    script = asset(HERE, "scrubber.js")
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{sign} {headline.split(':')[0]} · projcal {scan}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", asset("projcal.display", "facts.css"), asset(HERE, "page.css")),
    )
    main = tag(
        "main", tag("header", tag("b", f"projcal {__version__}"), scan), facts.verdict(outcome), sections
    )
    body = tag(f"body.projcal.{kind}", main, tag("script", script))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _sections(outcome: Calibration | ProjcalError) -> Content:
    subject = Subject.of(outcome)
    result, scan = subject.result, subject.scan
    tracked = subject.tracks is not None and len(subject.tracks) > 0

    def card(title: str, name: str, build: Callable[..., Content], *arguments: Any) -> Html:
        flag = tag("span.flag", "doubtful") if subject.doubtful and name != "record" else None
        return tag("section.card", tag("h2", title, flag), _guarded(name, build, *arguments), id=name)

    def plots(wanted: dict[Callable, object]) -> Html:
        return tag("div.plots", [_plot(plot, subject) for plot, possible in wanted.items() if possible])

    parts: list[Content] = []
    detector = (
        [card("The detector", "distortion", plots, {plot_distortion: True})]
        if result and result.distortion
        else []
    )
    if result:
        parts += [_guarded("the figures", cells.figures, result)]
        parts += [card("Parameters", "parameters", cells.parameters, result)]
    elif scan:
        parts += [_guarded("the stages", facts.stages, outcome)]
    if result and result.method == ALIGNED:
        parts += [card("Before and after", "slices", _sample, result)] if scan else []
        return [
            *parts,
            card("The axis", "axis", plots, {plot_sharpness: scan, plot_scanner: True}),
            *detector,
            card("What was read", "record", facts.record, outcome),
        ]
    if result and scan:
        parts += [card("Before and after", "slices", _slices, result)]
    wanted: dict[Callable, object] = {plot_tracks: True, plot_visibility: tracked}
    wanted |= {plot_contact_sheet: scan and tracked, plot_scanner: result}
    if scan or result:
        parts += [card("Tracks" if tracked or result else "What moved", "tracks", plots, wanted)]
    parts += detector
    if scan:
        parts += [card("Views", "frames", scrubber, subject)]
    wanted = {
        plot_residuals_by_view: tracked,
        plot_motion: result and result.per_view,
        plot_residuals_by_marker: tracked,
        plot_residuals_on_detector: tracked,
        plot_subpixel: tracked,
    }
    if result and any(wanted.values()):
        parts += [card("Residuals" if tracked else "Motion", "residuals", plots, wanted)]
    if scan or result:
        parts += [card("What was read", "record", facts.record, outcome)]
    return parts


def _guarded(what: str, build: Callable[..., Content], *arguments: Any) -> Html:
    try:
        return join(build(*arguments))
    except Exception as error:  # the geometry is written with this page, and is worth more than a picture
        cause = str(error) if isinstance(error, ProjcalError) else f"{type(error).__name__}: {error}"
        return tag("p.failure", tag("b", f"Could not show {what}. "), cause[:MAX_LETTERS])


def _plot(plot: Callable, subject: Subject) -> Html:
    def build() -> Html:
        figure = plot(subject.result if plot is plot_sharpness else subject)
        kind = "jpeg" if subject.scan and plot in (plot_tracks, plot_contact_sheet) else "png"
        width, height = figure.get_size_inches() * style.DPI
        source, title = data_url(style.encode(figure, kind), kind), figure.axes[0].get_title("left")
        hint = HINTS[plot]
        if plot is plot_tracks and subject.result and subject.result.travel:
            hint = hint.replace("ellipse", "spiral")
        if plot is plot_tracks and subject.result is None:
            hint = "Two or more markers, at different heights, should each draw an ellipse of dark spots."
        picture = tag("img", src=source, alt=title, width=int(width), height=int(height))
        return tag("figure", picture, tag("figcaption", prose(hint)))

    return _guarded(plot.__name__.removeprefix("plot_").replace("_", " "), build)


def _slices(result: Calibration) -> Content:
    note = (
        "Level slices from this scan's own projections: each calibrated one should be a crisp spot. "
        f"Nominal: {nominal_geometry(result)[1]}. "
        "Sharpness is the steepness of the marker's edge; 100% is as sharp as its shadows allow. "
        "Streaks come from directions in which it was not seen, and do not lower the figure."
    )
    unit = unit_of("sdd", result.unit)
    return tag("div.slices", [_pair(pair, unit) for pair in reconstruct_slices(result)]), tag("p.hint", note)


def _sample(result: Calibration) -> Content:
    slices, unit = reconstruct_sample(result), unit_of("sdd", result.unit)
    greys, pairs = grey_range(slices), []
    for place, height, *images in zip(PLACES, slices.heights, slices.before, slices.after, strict=True):
        sides = [
            tag(
                "figure",
                tag("img", src=png_url(to_grey(image, *greys)), alt=f"{name}: {place} slice"),
                tag("figcaption", name),
            )
            for name, image in zip(("Before", "After"), images, strict=True)
        ]
        size = tag("small", f"{height:.3g} {unit} above the source, {slices.width:.3g} {unit} across")
        pairs.append(tag("div", tag("h3", place.capitalize(), size), tag("div.pair", sides)))
    before = (
        "the earlier calibration"
        if "drift_px" in result.provenance
        else "the axis in the middle of the picture"
    )
    binned = f" The views are binned by {slices.binning}, which hides smaller errors." * (slices.binning > 1)
    note = f"Level slices. After the alignment, edges should be single and crisp. Before: {before}.{binned}"
    return tag("div.slices.large", pairs), tag("p.hint", note)


def _pair(pair: SlicePair, unit: str) -> Html:
    sides = []
    sharpnesses = {"Nominal": pair.nominal_sharpness, "Calibrated": pair.calibrated_sharpness}
    for (name, sharpness), grey in zip(sharpnesses.items(), pair.greys(), strict=True):
        blurred = name == "Calibrated" and sharpness < BLURRED
        words = tag("b.blurred" if blurred else "b", f"{sharpness:.0%} sharp")
        meter = tag("meter", value=f"{sharpness:.2f}", aria_hidden="true")
        picture = tag("img", src=png_url(grey), alt=f"{name} slice through the {pair.place} marker")
        sides.append(tag("figure", picture, tag("figcaption", f"{name}: ", words, meter)))
    size = tag("small", f"slices {pair.width:.3g} {unit} across, from {pair.views} views{pair.caveat}")
    return tag(
        "div", tag("h3", f"{pair.place.capitalize()}: marker {pair.marker}", size), tag("div.pair", sides)
    )
