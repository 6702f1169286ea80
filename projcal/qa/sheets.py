"""Each marker through the views: how it looked, and whether it was used."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import map_coordinates

from projcal.qa import images, style
from projcal.qa.subject import NOT_FOUND, Source, Subject
from projcal.sampling import spread

SHEET_VIEWS = 10
SHEET_MARKERS = 30
TILE_PX, GAP_PX = 56, 4
TILE_RADII = 2.0  # half a tile, in the marker's radii
PLAIN_RADIUS_PX = 8.0  # for a table that gives none
MAX_COLUMNS = 600  # about the width of the plot in pixels; more views share a column
MAX_ROWS = 200
REASON_COLOURS = (style.VERMILION, style.YELLOW, style.BLUE, style.PURPLE, style.ORANGE, style.GREEN)


def plot_contact_sheet(
    source: Source, *, tracks: pd.DataFrame | None = None, ax: Axes | None = None
) -> Figure:
    """Close-ups of each marker in some views, with the measured centre marked.

    Parameters
    ----------
    source : Calibration, ProjcalError or Scan
    tracks : DataFrame, optional
        Drawn instead of the source's own; a scan needs them.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_contact_sheet(result).savefig("contact_sheet.png")
    """
    subject = Subject.of(source, tracks)
    subject.need_scan()
    names = spread(np.array(subject.markers, object), SHEET_MARKERS).tolist()
    candidates = np.intersect1d(images.affordable_views(subject), subject.need_tracks()["frame"])
    views = spread(candidates, max(SHEET_VIEWS, len(names) // 2))
    pitch = TILE_PX + GAP_PX
    sheet = np.full((len(names), pitch, len(views), pitch), np.nan, np.float32)
    marks: dict[str, list[tuple[int, int]]] = {"used": [], "rejected": [], NOT_FOUND: []}
    for column, view in enumerate(views):
        for row, reason, tile in _tiles(subject, int(view), names):
            sheet[row, GAP_PX // 2 : -GAP_PX // 2, column, GAP_PX // 2 : -GAP_PX // 2] = tile
            marks["used" if not reason else reason if reason == NOT_FOUND else "rejected"].append(
                (column, row)
            )
    for strip in sheet:
        if np.isfinite(strip).any():
            black, white = np.nanquantile(strip, [0.002, 0.98])
            strip[:] = (strip - black) / ((white - black) or 1)

    ax = style.canvas(ax, 8)
    limits = (-0.5, len(views) - 0.5, len(names) - 0.5, -0.5)
    flat = sheet.reshape(len(names) * pitch, -1)
    image = ax.imshow(
        flat, cmap="gray", vmin=0, vmax=1.12, extent=limits, origin="upper", interpolation="nearest"
    )
    image.set_interpolation_stage("data")  # resampling colours would take four times the memory
    ax.set_aspect("equal")
    looks = {"used": ("+", style.SKY), "rejected": ("x", style.VERMILION), NOT_FOUND: ("$?$", style.ORANGE)}
    for kind, (symbol, colour) in looks.items():
        if marks[kind]:
            x, y = np.transpose(marks[kind])
            width = 0.3 if kind == NOT_FOUND else 1
            ax.plot(
                x, y, linestyle="", marker=symbol, color=colour, ms=5.5, markeredgewidth=width, label=kind
            )
    frames = [Rectangle((x - 0.45, y - 0.45), 0.9, 0.9) for x, y in marks["rejected"]]
    ax.add_collection(PatchCollection(frames, facecolor="none", edgecolor=style.VERMILION, linewidth=1.4))
    style.label(ax, "view", "marker")
    ax.spines[:].set_visible(False)
    style.name_ticks(ax.xaxis, views.tolist(), most=10)
    style.name_ticks(ax.yaxis, names)
    style.legend(ax)
    return style.finish(ax, "Close-ups, with the centre marked", doubtful=subject.doubtful)


def _tiles(subject: Subject, view: int, names: list) -> list[tuple[int, str, np.ndarray]]:
    """The row, the reason for rejection and the image of each marker in a view, centred on the sighting."""
    scan, exposure = subject.need_scan(), subject.exposure
    seen = subject.sightings(view).drop_duplicates("marker")
    seen = seen[seen["marker"].isin(names)]
    xy = seen[["x", "y"]].to_numpy(float)
    half = TILE_RADII * subject.radii.reindex(seen["marker"]).fillna(PLAIN_RADIUS_PX).to_numpy()[:, None] + 1
    boxes = images.box_about(xy - half, xy + half, scan.shape)
    steps = (np.arange(TILE_PX) + 0.5) * 2 / TILE_PX - 1
    rows, reasons = (
        [names.index(name) for name in seen["marker"]],
        seen["reason"].mask(seen["used"], "").tolist(),
    )
    tiles = []
    for index, window in enumerate(images.read_windows(scan, view, boxes) or ()):
        top, _, left, _ = boxes[index]
        passed = np.exp(-exposure.line_integrals(window, (left, top)))
        x, y = (xy[index] - (left, top))[:, None] + half[index] * steps
        tile = map_coordinates(passed, np.meshgrid(y, x, indexing="ij"), order=0, cval=np.nan)
        tiles.append((rows[index], reasons[index], tile))
    return tiles


def plot_visibility(source: Source, *, ax: Axes | None = None) -> Figure:
    """Which marker was used in which view, and why not in the others.

    Parameters
    ----------
    source : Calibration, ProjcalError or DataFrame
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_visibility(result).savefig("visibility.png")
    """
    subject = Subject.of(source)
    tracks, views = subject.need_tracks(), subject.view_count
    names = spread(np.array(subject.markers, object), MAX_ROWS).tolist()
    reasons = tracks.loc[~tracks["used"], "reason"].value_counts().index.tolist()
    colours = {"out of view" if subject.result else "not seen": "#f1f3f6", NOT_FOUND: "#434c59"}
    colours["used"] = style.SKY
    kinds = [style.shorten(reason, 26) for reason in reasons]
    if len(reasons) > len(REASON_COLOURS):
        kinds[len(REASON_COLOURS) - 1 :] = ["other reasons"]
    labels, palette = [*colours, *kinds], [*colours.values(), *REASON_COLOURS]

    states = np.zeros((len(names), views), np.int8)
    for row, name in enumerate(names):
        if subject.result is not None and name in subject.result.markers:
            xy = subject.predicted(subject.result.projection_matrices, [name])[:, 0]
            states[row] = subject.inside(xy)
    rows = pd.Index(names).get_indexer(tracks["marker"])
    codes = np.minimum(pd.Index(reasons, dtype=object).get_indexer(tracks["reason"]), len(REASON_COLOURS) - 1)
    shown = (rows >= 0) & (tracks["frame"] < views).to_numpy()
    states[rows[shown], tracks["frame"].to_numpy(int)[shown]] = np.where(tracks["used"], 2, 3 + codes)[shown]
    sighted = np.unique(tracks["frame"].to_numpy(int)[shown])
    # A table may cover a few views of a long scan, and then says nothing of the others.
    sparse = subject.scan is None and len(sighted) < views / 2
    if sparse:
        states, views = states[:, sighted], len(sighted)
    counts = np.bincount(states.ravel(), minlength=len(labels))
    # Where views share a column, their colours are mixed.
    starts = np.arange(0, views, -(-views // MAX_COLUMNS))
    rgb = np.array([to_rgb(colour) for colour in palette], np.float32)
    image = np.array([np.add.reduceat(rgb[row], starts) for row in states])
    image /= np.diff(starts, append=views)[:, None]

    ax = style.canvas(ax, min(0.13 * len(names), 3.5) + 0.5)
    limits = (-0.5, views - 0.5, len(names) - 0.5, -0.5)
    ax.imshow(image.clip(0, 1), extent=limits, aspect="auto", interpolation="nearest", origin="upper")
    if len(names) <= style.MAX_LABELS:
        ax.hlines(np.arange(len(names) - 1) + 0.5, -0.5, views - 0.5, color="white", linewidth=1.5)
    style.label(ax, "view", "marker")
    style.name_ticks(ax.yaxis, names, most=30)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    if sparse:
        style.name_ticks(ax.xaxis, sighted.tolist(), most=7)
    keys = [
        Patch(facecolor=palette[code], edgecolor=style.FAINT, label=f"{labels[code]} ({counts[code]})")
        for code in (2, *range(3, len(labels)), 1, 0)
        if counts[code]
    ]
    style.legend(ax, keys, columns=2)
    return style.finish(ax, "Which marker was seen when", doubtful=subject.doubtful)
