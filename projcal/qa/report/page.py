"""The page: what a person needs first comes first, and no failed picture takes the rest with it."""

from __future__ import annotations

import warnings
from base64 import b64encode
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import matplotlib.style
from markupsafe import Markup

from projcal.display.markup import MAX_LETTERS, asset, macros
from projcal.errors import InputError, ProjcalError
from projcal.qa import style
from projcal.qa.detections import plot_tracks
from projcal.qa.distortion_field import plot_distortion
from projcal.qa.report import facts
from projcal.qa.report.facts import TEMPLATE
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
from projcal.qa.slices import nominal_geometry, reconstruct_slices
from projcal.qa.subject import Subject
from projcal.result import Calibration, cells
from projcal.result.derived import without_paths
from projcal.result.wording import ALIGNED, unit_of
from projcal.scan.identity import scan_name
from projcal.scan.thumbnails import data_url, png_url, to_grey
from projcal.version import __version__

HINTS: dict[Callable, str] = {
    plot_tracks: "Each marker should draw a smooth ellipse, with its dots on the fitted curve.",
    plot_visibility: "Gaps where markers cross or leave the view do no harm. A row that is mostly unused is "
    "a poor marker.",
    plot_contact_sheet: "Each close-up should show one compact shadow with the cross in its middle.",
    plot_residuals_by_view: "Noise about zero is good. A wave or a step that all markers share is motion of "
    "the scanner: use more markers, or --drop-views.",
    plot_residuals_by_marker: "A marker that stands out may be loose or lopsided: try --drop-markers.",
    plot_residuals_on_detector: "Short arrows in all directions are noise. Long ones that agree with their "
    "neighbours show a detector that distorts, or motion, that the markers were too few to prove.",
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
    outcome = without_paths(outcome) if isinstance(outcome, Calibration) else outcome
    # The user's style, which may be dark or need LaTeX, is put back afterwards.
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sections = _guarded("the details", lambda: Markup().join(_sections(outcome)))
    scan = scan_name(outcome.evidence.scan) if outcome.evidence else ""
    script, parts = asset("qa/report/scrubber.js"), [facts.verdict(outcome), sections]
    digest = b64encode(sha256(script.encode()).digest()).decode()
    return str(macros(TEMPLATE).page(facts.grade(outcome), __version__, scan, parts, script, digest))


def _sections(outcome: Calibration | ProjcalError) -> list[Markup]:
    subject = Subject.of(outcome)
    result, scan = subject.result, subject.scan
    tracked = subject.tracks is not None and len(subject.tracks) > 0

    def card(title: str, name: str, build: Callable[..., Markup], *arguments: Any) -> Markup:
        content = _guarded(name, build, *arguments)
        return macros(TEMPLATE).card(name, title, content, subject.doubtful and name != "record")

    def plots(wanted: dict[Callable, object]) -> Markup:
        return macros(TEMPLATE).plots([_plot(plot, subject) for plot, possible in wanted.items() if possible])

    parts: list[Markup] = []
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


def _guarded(what: str, build: Callable[..., Markup], *arguments: Any) -> Markup:
    try:
        return build(*arguments)
    except Exception as error:  # the geometry is written with this page, and is worth more than a picture
        cause = str(error) if isinstance(error, ProjcalError) else f"{type(error).__name__}: {error}"
        return macros(TEMPLATE).failure(what, cause[:MAX_LETTERS])


def _plot(plot: Callable, subject: Subject) -> Markup:
    def build() -> Markup:
        figure = plot(subject.result if plot is plot_sharpness else subject)
        kind = "jpeg" if subject.scan and plot in (plot_tracks, plot_contact_sheet) else "png"
        width, height = figure.get_size_inches() * style.DPI
        source, title = data_url(style.encode(figure, kind), kind), figure.axes[0].get_title("left")
        hint = HINTS[plot]
        if plot is plot_tracks and subject.result and subject.result.travel:
            hint = hint.replace("ellipse", "spiral")
        if plot is plot_tracks and subject.result is None:
            hint = "Two or more markers, at different heights, should each draw an ellipse of dark spots."
        return macros(TEMPLATE).plot(source, title, int(width), int(height), hint)

    return _guarded(plot.__name__.removeprefix("plot_").replace("_", " "), build)


def _slices(result: Calibration) -> Markup:
    pairs = [(pair, list(map(png_url, pair.greys()))) for pair in reconstruct_slices(result)]
    return macros(TEMPLATE).marker_slices(pairs, unit_of("voxel_size", result), nominal_geometry(result)[1])


def _sample(result: Calibration) -> Markup:
    slices = reconstruct_sample(result)
    greys = grey_range(slices)
    pairs = [
        (place, height, [png_url(to_grey(image, *greys)) for image in images])
        for place, height, *images in zip(PLACES, slices.heights, slices.before, slices.after, strict=True)
    ]
    has_start = "drift_px" in result.provenance
    before = "the earlier calibration" if has_start else "the axis in the middle of the picture"
    return macros(TEMPLATE).sample_slices(slices, pairs, unit_of("voxel_size", result), before)
