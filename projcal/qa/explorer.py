"""Detection and solving under a notebook's sliders."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from markupsafe import Markup

from projcal.detection import Survey, survey
from projcal.detection.search import DEFAULT_THRESHOLD
from projcal.display.markup import macros
from projcal.errors import InputError, ProjcalError
from projcal.exposure import expose
from projcal.phrases import parse_names, parse_views, printable, view_runs
from projcal.qa import style
from projcal.qa.command import command_line
from projcal.qa.detections import plot_frame
from projcal.qa.report import facts
from projcal.qa.residuals import plot_residuals_by_marker, plot_residuals_by_view
from projcal.result import Calibration
from projcal.result.cells import result_html
from projcal.scan import Scan, open_scan
from projcal.scan.limits import MAX_VIEWS
from projcal.scan.thumbnails import data_url
from projcal.solver import solve
from projcal.tracking import Evidence, link, measure
from projcal.tracking.evidence import as_of_scan, shown_if_refused

MAX_MARKER_PX = 300
STAGES = (open_scan, expose, survey, link, measure, solve)
OVERLAYS = ("markers of the result", "spots for these settings")


class Explorer:
    """Calibrates a scan, and as the last line of a cell shows controls to change the choices.

    It runs the stages of `projcal.calibrate`, and needs ipywidgets. Keywords are those of `calibrate`,
    and are where the controls start.

    Attributes
    ----------
    outcome : Calibration or ProjcalError
        Of the latest `solve`. Every plot takes it.
    controls : dict
        The widgets: view, marker_size, threshold, columns, rows, overlay, drop_markers, drop_views, per_view
        and solve. Setting a `value` does what moving the control does.
    """

    def __init__(self, scan: Any, **keywords: Any) -> None:
        try:
            import ipywidgets
        except ImportError as error:
            raise InputError("The explorer needs ipywidgets. Run `pip install ipywidgets`.") from error
        if "out" in keywords or "to" in keywords:
            raise InputError("The explorer writes nothing. Leave out out= and to=, and save its result.")
        if unknown := set(keywords) - {"report"}.union(*(_taken_by(stage, keywords) for stage in STAGES)):
            raise InputError(f"The explorer takes the keywords of calibrate, and {min(unknown)} is none.")
        self._scan = open_scan(scan, **_taken_by(open_scan, keywords))
        self._exposure = expose(self._scan, **_taken_by(expose, keywords))
        self._keywords = {name: value for name, value in keywords.items() if name != "angles"}
        self._surveyed: tuple[dict[str, Any], Survey] | None = None
        self._tracked: tuple[dict[str, Any], Evidence] | None = None
        self.outcome = self._attempt(self._keywords)
        self.controls = _controls(ipywidgets, self._scan, keywords)
        self._starts = self._values()
        self._frame, *self._plots = (
            ipywidgets.Image(
                format="png", layout={"width": width, "object_fit": "contain", "max_width": "100%"}
            )
            for width in ("600px", "430px", "430px")
        )
        self._status, self._summary = ipywidgets.HTML(), ipywidgets.HTML()
        wrapping = {"flex_flow": "row wrap", "align_items": "flex-start"}
        side = ipywidgets.VBox([*self.controls.values(), self._status], layout={"width": "400px"})
        rows = [ipywidgets.HBox(row, layout=wrapping) for row in ([self._frame, side], self._plots)]
        self._box = ipywidgets.VBox([*rows, self._summary])
        for name, control in self.controls.items():
            if name == "solve":
                control.on_click(lambda _: self.solve())
            else:
                control.observe(lambda _, name=name: self._changed(name), "value")
        self._show_outcome()

    @property
    def result(self) -> Calibration:
        """The result for the choices as they stand, solved now if need be. Raises a refusal."""
        if self._choices() != self._solved:
            self.solve()
        if isinstance(self.outcome, ProjcalError):
            raise self.outcome
        return self.outcome

    def command_line(self) -> str:
        """The command that repeats the choices as they stand."""
        return command_line(self.result)

    def solve(self) -> None:
        """Apply the choices. The scan is read again only if those for detection have changed."""
        try:
            choices = self._choices()
        except InputError as error:
            self._say(str(error))
        else:
            self._say("Working…")
            self.outcome = self._attempt(choices)
            self._show_outcome()

    def _values(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls.items() if name != "solve"}

    def _choices(self) -> dict[str, Any]:
        """The keywords, with those replaced whose controls have been moved."""
        now = self._values()
        moved = {name for name in now if now[name] != self._starts[name]}
        (left, right), (top, bottom) = now["columns"], now["rows"]
        whole = (left, top, bottom + 1, right + 1) == (0, 0, *self._scan.shape)
        try:
            views = parse_views(now["drop_views"], limit=MAX_VIEWS) if now["drop_views"].strip() else []
        except ValueError:
            raise InputError(f"Cannot drop the views {now['drop_views']!r}. Write it like 0,41-45.") from None
        chosen = {
            "marker_size": now["marker_size"] or None,
            "threshold": round(now["threshold"], 2),
            "region": None if whole else (left, top, right, bottom),
            "drop_markers": parse_names(now["drop_markers"]),
            "drop_views": views,
            "per_view": None if now["per_view"] else False,
        }
        moved |= {"region"} if moved & {"columns", "rows"} else set()
        return self._keywords | {name: value for name, value in chosen.items() if name in moved}

    def _survey(self, choices: dict[str, Any]) -> Survey:
        """The survey behind both the preview and the next result."""
        if self._surveyed is None or self._surveyed[0] != _search_keywords(choices):
            self._surveyed = (
                _search_keywords(choices),
                survey(self._scan, self._exposure, **_taken_by(survey, choices)),
            )
        return self._surveyed[1]

    def _attempt(self, choices: dict[str, Any]) -> Calibration | ProjcalError:
        self._solved, scan = choices, self._scan
        try:
            if self._tracked is None or self._tracked[0] != _search_keywords(choices):
                with shown_if_refused(Evidence(scan=scan, exposure=self._exposure, findings=scan.findings)):
                    markers = link(scan, self._survey(choices), **_taken_by(link, choices))
                    tracks = measure(scan, markers, **_taken_by(measure, choices))
                self._tracked = _search_keywords(choices), markers.evidence(scan, tracks)
                self._surveyed = _search_keywords(choices), markers.survey  # `link` may have looked again
            with shown_if_refused(evidence := self._tracked[1]):
                result = solve(evidence.tracks, **_taken_by(solve, choices))
            return as_of_scan(result, evidence.settings, evidence)
        except ProjcalError as error:
            return error

    def _changed(self, name: str) -> None:
        detection = name in ("marker_size", "threshold", "columns", "rows")
        if detection and self.controls["overlay"].value != OVERLAYS[1]:
            self.controls["overlay"].value = OVERLAYS[1]
        elif detection or name in ("view", "overlay"):
            self._show_frame()
        if detection:
            self._say("Solve tracks the scan again with these settings. Markers may get new numbers.")
        elif name not in ("view", "overlay"):
            self._say("Press Solve to apply this.")

    def _show_frame(self) -> None:
        view = self.controls["view"].value
        try:
            search, spots = _search_keywords(choices := self._choices()), None
            if self.controls["overlay"].value == OVERLAYS[1]:
                spots = self._survey(choices).spots_in(self._scan.read(view))
            figure = plot_frame(self.outcome, view, sightings=spots)
        except ProjcalError as error:
            self._frame.layout.visibility = "hidden"
            self._say(str(error))
            return
        if search["region"] is not None:
            left, top, right, bottom = search["region"]
            outline = [left, right, right, left, left], [top, top, bottom, bottom, top]
            figure.axes[0].plot(*outline, color=style.ORANGE, linewidth=1.5)
        self._frame.value, self._frame.layout.visibility = style.encode(figure), "visible"

    def _show_outcome(self) -> None:
        outcome = self.outcome
        solved = isinstance(outcome, Calibration)
        for image, plot in zip(self._plots, (plot_residuals_by_view, plot_residuals_by_marker), strict=True):
            image.value = style.encode(plot(outcome)) if solved else b""
            image.layout.display = None if solved else "none"
        self._summary.value = (
            result_html(outcome)
            if isinstance(outcome, Calibration)
            else macros().cell(facts.verdict(outcome))
        )
        self._say(facts.grade(outcome).headline + ".")
        if self.controls["overlay"].value == OVERLAYS[0]:
            self._show_frame()
        self.controls["overlay"].value = OVERLAYS[0]

    def _say(self, text: str) -> None:
        self._status.value = str(Markup("<b>{}</b>").format(printable(text)))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        saved = {"text/plain": "<projcal.qa.Explorer>", "text/html": self._still()}
        return self._box._repr_mimebundle_(**options) | saved

    def _still(self) -> str:
        """What a saved notebook shows, where no kernel serves the controls."""
        images = [bytes(own.value) for own in (self._frame, *self._plots) if len(own.value)]
        return str(macros().still([data_url(own, "png") for own in images], self._summary.value))


def _taken_by(stage: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `calibrate`'s keywords that belong to a stage."""
    return {name: value for name, value in keywords.items() if name in inspect.signature(stage).parameters}


def _search_keywords(choices: dict[str, Any]) -> dict[str, Any]:
    search = {name: choices.get(name) for name in ("marker_size", "threshold", "region")}
    return search | {"region": None if search["region"] is None else tuple(search["region"])}


def _controls(widgets: Any, scan: Scan, keywords: dict[str, Any]) -> dict[str, Any]:
    rows, columns = scan.shape
    search = _search_keywords(keywords)
    left, top, right, bottom = search["region"] or (0, 0, columns - 1, rows - 1)
    size, threshold = search["marker_size"] or 0, search["threshold"] or DEFAULT_THRESHOLD
    look = {"style": {"description_width": "130px"}, "layout": {"width": "390px"}}
    # Each change costs a search and a drawing, so a slider reports when it is let go.
    slider = look | {"continuous_update": False}
    largest = max(min(MAX_MARKER_PX, min(rows, columns) // 4), size)
    dropped = ",".join(map(str, keywords.get("drop_markers") or ()))
    return {
        "view": widgets.IntSlider(int(scan.views[0]), max=len(scan) - 1, description="view", **slider),
        "marker_size": widgets.FloatSlider(
            size, max=largest, step=1, readout_format=".0f", description="size, px (0: any)", **slider
        ),
        "threshold": widgets.FloatSlider(
            threshold,
            min=min(2, threshold),
            max=max(60, threshold),
            step=0.5,
            description="threshold",
            **slider,
        ),
        "columns": widgets.IntRangeSlider(
            value=(left, right), max=columns - 1, description="region: columns", **slider
        ),
        "rows": widgets.IntRangeSlider(
            value=(top, bottom), max=rows - 1, description="region: rows", **slider
        ),
        "overlay": widgets.RadioButtons(options=OVERLAYS, description="show", **look),
        "drop_markers": widgets.Text(dropped, placeholder="such as 2,5", description="drop markers", **look),
        "drop_views": widgets.Text(
            ",".join(view_runs(keywords.get("drop_views") or ())),
            placeholder="such as 0,41-45",
            description="drop views",
            **look,
        ),
        "per_view": widgets.Checkbox(
            keywords.get("per_view") is not False, description="correct motion", **look
        ),
        "solve": widgets.Button(description="Solve", button_style="primary"),
    }
