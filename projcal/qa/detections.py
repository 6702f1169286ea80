"""Where markers were seen: in one frame, and as tracks over the whole scan."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from projcal.errors import InputError
from projcal.exporters.helix import lifted
from projcal.qa import images, style
from projcal.qa.scanner import path_of
from projcal.qa.subject import NOT_FOUND, Source, Subject, thinned
from projcal.sampling import spread
from projcal.scan.thumbnails import binning_for

FRAME_SIDE = 1100  # pixels; more than a figure shows
MAX_DOTS = 6000
CURVE_POINTS = 240
BADGE_ROOM = 0.05  # of the frame's longer side
SMALLEST_RING = 0.011  # of the frame's longer side, so that a ring shows about the smallest marker


def plot_frame(
    source: Source, view: int | None = None, *, sightings: pd.DataFrame | None = None, ax: Axes | None = None
) -> Figure:
    """One view with its detections: the used ones, and the rejected ones with the reason.

    Parameters
    ----------
    source : Calibration, ProjcalError or Scan
    view : int, optional
        By default the first.
    sightings : DataFrame, optional
        Drawn instead of the source's own, such as those of `projcal.detection.locate_markers`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_frame(result, 7).savefig("frame.png")
    """
    subject = Subject.of(source, sightings)
    scan = subject.need_scan()
    view = int(scan.views[0]) if view is None else view
    if not isinstance(view, Integral) or not 0 <= view < len(scan):
        raise InputError(f"There is no view {view!r}. Give a whole number from 0 to {len(scan) - 1}.")
    binning = binning_for(scan.shape, FRAME_SIDE)
    grey = images.overview(subject).grey(scan.read(view), binning)
    ax = style.image_canvas(ax, scan.shape)
    show_grey(ax, grey, binning)
    seen, side = subject.sightings(view), max(scan.shape)
    rings = ring_radius(seen, side)
    linked = bool((seen["marker"] != "").any())
    kinds = {
        "used" if linked else "spot": (seen["used"], style.BLUE, "solid"),
        "rejected": (~seen["used"] & (seen["reason"] != NOT_FOUND), style.VERMILION, (0, (2.5, 1.2))),
        "expected, not found": (seen["reason"] == NOT_FOUND, style.INK, (0, (1, 1.3))),
    }
    keys = []
    for name, (chosen, colour, dashes) in kinds.items():
        if chosen.any():
            size, xy = 2 * rings[chosen.to_numpy()], seen.loc[chosen, ["x", "y"]].to_numpy(float)
            for edge, width, line in (("white", 2.4, "solid"), (colour, 1.3, dashes)):
                ellipses = EllipseCollection(
                    size, size, 0, units="xy", offsets=xy, offset_transform=ax.transData
                )
                ellipses.set(facecolor="none", edgecolor=edge, linewidth=width, linestyle=line)
                ax.add_collection(ellipses, autolim=False)
            keys.append(Line2D([], [], color=colour, linestyle=dashes, label=f"{name} ({chosen.sum()})"))
    for row, ring in list(zip(seen.itertuples(), rings, strict=True))[: style.MAX_LABELS if linked else 0]:
        text = style.shorten(row.marker) + ("" if row.used else f": {style.shorten(row.reason, 32)}")
        _tag(ax, text, row.x, row.y, ring, style.BLUE if row.used else style.ALARM, scan.shape[1])
    style.legend(ax, keys)
    name = scan.name(view)
    title = f"View {view}" + ("" if name == f"view {view}" else f": {style.shorten(name, 28)}")
    return style.finish(ax, title, doubtful=subject.doubtful)


def plot_tracks(source: Source, *, tracks: pd.DataFrame | None = None, ax: Axes | None = None) -> Figure:
    """All tracks over the scan's minimum projection, with ids and fitted curves.

    Parameters
    ----------
    source : Calibration, ProjcalError, Scan or DataFrame
        Without projections the ground is blank, and without a result there are no curves.
    tracks : DataFrame, optional
        Drawn instead of the source's own, such as those of `projcal.track`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_tracks(result).savefig("tracks.png")
    """
    subject = Subject.of(source, tracks)
    shape = subject.shape
    if subject.scan is None and subject.result is None:
        subject.need_tracks()
    ax = style.image_canvas(ax, shape)
    title = "Tracks"
    if subject.scan is not None:
        overview = images.overview(subject)
        # Paler than a frame, so that the lines on it stand out.
        show_grey(ax, overview.minimum, overview.binning, black=-260)
        title = f"Minimum of {len(overview.views)} views"
    if subject.result is not None:
        _draw_curves(ax, subject)
    if subject.tracks is not None and len(subject.tracks):
        _draw_sightings(ax, subject)
        title = "Tracks" if subject.scan is None else f"Tracks over the {title.lower()}"
    elif subject.evidence and subject.evidence.survey and len(spots := subject.evidence.survey.spots):
        ax.plot(spots["x"], spots["y"], ".", color=style.VERMILION, markersize=2.5, label="moving spot")
    style.legend(ax)
    return style.finish(ax, title, doubtful=subject.doubtful)


def _draw_curves(ax: Axes, subject: Subject) -> None:
    result = subject.need_result()
    if result.markers:
        angles, heights = path_of(result, CURVE_POINTS)
        curves = subject.predicted(
            lifted(result.geometry.matrices(angles), heights), result.markers
        ).swapaxes(0, 1)
        ax.add_collection(
            LineCollection(list(curves), color=style.ORANGE, linewidth=1.1, label="fitted", zorder=1)
        )


def _draw_sightings(ax: Axes, subject: Subject) -> None:
    tracks = subject.need_tracks()
    used, rejected = (thinned(tracks[tracks["used"] == flag], MAX_DOTS) for flag in (True, False))
    size = float(np.clip(5 * (60 * len(subject.markers) / max(len(used), 1)) ** 0.5, 1.2, 5))
    ax.plot(used["x"], used["y"], ".", color=style.BLUE, markersize=size, markeredgewidth=0, label="used")
    if len(rejected):
        ax.plot(
            rejected["x"],
            rejected["y"],
            "x",
            color=style.ALARM,
            ms=3.2,
            markeredgewidth=0.8,
            label="rejected",
        )
    _name_tracks(ax, subject)


def _name_tracks(ax: Axes, subject: Subject) -> None:
    """Put each id on its track, as near to the track's start as other ids and the border allow."""
    tracks, room = subject.need_tracks(), BADGE_ROOM * max(subject.shape)
    named = set(spread(np.array(subject.markers, object), style.MAX_LABELS)) - {""}
    taken = np.empty((0, 2))
    badge = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": style.MUTED, "linewidth": 0.5}
    for name, own in tracks[tracks["marker"].isin(named)].groupby("marker", sort=False):
        xy = own[["x", "y"]].to_numpy(float)
        xy = spread(xy[np.argsort(xy[:, np.ptp(xy, axis=0).argmax()])], CURVE_POINTS)
        text = style.shorten(name)
        clearance = np.linalg.norm((xy[:, None] - taken) / [max(len(text) / 2.5, 1), 1], axis=2).min(
            axis=1, initial=room
        )
        x, y = xy[np.argmax(clearance * subject.inside(xy, room / 2))]
        taken = np.vstack([taken, [x, y]])
        ax.text(x, y, text, ha="center", va="center", size=7.5, color=style.INK, bbox=badge, parse_math=False)


def show_grey(ax: Axes, grey: np.ndarray, binning: int, *, black: float = 0) -> None:
    place = images.extent(grey, binning)
    ax.imshow(
        grey, cmap="gray", vmin=black, vmax=255, extent=place, origin="upper", interpolation_stage="data"
    )


def ring_radius(seen: pd.DataFrame, side: int) -> np.ndarray:
    """Radii, in pixels, of rings that clear the shadows."""
    return np.fmax(1.3 * seen["radius"].to_numpy(float) + 0.004 * side, SMALLEST_RING * side)


def _tag(ax: Axes, text: str, x: float, y: float, ring: float, colour: str, columns: float) -> None:
    """A label beside a ring, on the side that faces the middle of `columns`."""
    side = 1 if x < columns / 2 else -1
    ax.annotate(
        text,
        (x + side * ring, y),
        (side * 3, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center",
        fontsize=8,
        fontweight="bold",
        color=colour,
        path_effects=style.HALO,
        parse_math=False,
        in_layout=False,
    )
