"""What the geometry leaves unexplained: measured less fitted centres."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from projcal.qa import style
from projcal.qa.subject import Source, Subject, thinned
from projcal.sampling import spread
from projcal.solver.sightings import STRAY

MAX_RESIDUAL_DOTS = 3000
MAX_CURVE_POINTS = 360  # points of a mean curve; beyond it, neighbouring views are averaged
MAX_BARS, LETTERS_ACROSS = 60, 44
MANY_STRAYS = 0.05  # from this share on, sightings off their track are the story, and must not be hidden
CELLS = 22  # along the detector's longer side
FRACTION_BINS = 10
MIN_TRAVEL_PX = 3  # a coordinate that moves less than this cannot fill the histogram evenly
AXES = (("x", style.BLUE, "o"), ("y", style.ORANGE, "s"))


def plot_residuals_by_view(source: Source, *, ax: Axes | None = None) -> Figure:
    """Residuals against the view. A pattern that all markers share is motion of the scanner.

    Parameters
    ----------
    source : Calibration, or its tracks
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_residuals_by_view(result).savefig("residuals_by_view.png")
    """
    subject = Subject.of(source)
    table = subject.residuals
    used, views = table[table["used"]], subject.view_count
    ax = style.canvas(ax)
    reach = 1.15 * float(used[["dx", "dy"]].abs().to_numpy().max()) or 1.0
    strays = table[table["reason"] == STRAY]
    if len(strays) > MANY_STRAYS * len(table):
        reach = max(reach, 1.3 * float(strays[["dx", "dy"]].abs().max(axis=1).quantile(0.9)))
    means = used.groupby(used["frame"] // -(-views // MAX_CURVE_POINTS))[["frame", "dx", "dy"]].mean()
    # Gaps stay gaps.
    means = means.reindex(range(int(means.index.max()) + 1)) if len(means) > MAX_CURVE_POINTS / 20 else means
    dots = thinned(used, MAX_RESIDUAL_DOTS)
    if len(dots) < len(used):
        dots = pd.concat(
            [dots, used.loc[np.hypot(used["dx"], used["dy"]).nlargest(MAX_RESIDUAL_DOTS // 30).index]]
        )
    for name, colour, symbol in AXES:
        ax.plot(dots["frame"], dots[f"d{name}"], symbol, color=colour, ms=2.2, markeredgewidth=0, alpha=0.4)
        ax.plot(means["frame"], means[f"d{name}"], color=colour, lw=1.1, zorder=3, label=f"mean in {name}")
    rejected = thinned(table[~table["used"]], MAX_RESIDUAL_DOTS)
    if len(rejected):
        larger = np.where(rejected["dx"].abs() > rejected["dy"].abs(), rejected["dx"], rejected["dy"])
        label = "rejected" + (", clipped" if np.abs(larger).max() > reach else "")
        ax.plot(
            rejected["frame"], larger.clip(-reach, reach), "x", color=style.MUTED, ms=3, mew=0.7, label=label
        )
    ax.axhline(0, color=style.MUTED, linewidth=0.6)
    ax.set(xlim=(-0.01 * views - 0.5, 1.01 * views - 0.5), ylim=(-1.05 * reach, 1.05 * reach))
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    style.label(ax, "view", "measured − fitted (px)")
    style.grid(ax)
    style.legend(ax)
    return style.finish(ax, "Residuals by view", doubtful=subject.doubtful)


def plot_residuals_by_marker(source: Source, *, ax: Axes | None = None) -> Figure:
    """Each marker's RMS residual. One that stands out is loose, lopsided or no marker.

    Parameters
    ----------
    source : Calibration, or its tracks
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_residuals_by_marker(result).savefig("residuals_by_marker.png")
    """
    subject = Subject.of(source)
    used = subject.residuals[subject.residuals["used"]]
    rms = np.sqrt((used[["dx", "dy"]] ** 2).groupby(used["marker"], sort=False).mean())
    names, title = subject.markers, "Residuals by marker"
    if len(names) > MAX_BARS:
        worst = set(rms.max(axis=1).nlargest(MAX_BARS).index)
        names, title = [name for name in names if name in worst], f"Residuals of the {MAX_BARS} worst markers"
    rms = rms.reindex(names)
    ax = style.canvas(ax)
    for offset, (name, colour, _) in zip((-0.19, 0.19), AXES, strict=True):
        ax.bar(np.arange(len(names)) + offset, rms[f"d{name}"], 0.36, color=colour, label=f"in {name}")
    table = subject.residuals
    off = (table["reason"] == STRAY).groupby(table["marker"], sort=False).mean().reindex(names)
    for place, (height, share) in enumerate(zip(rms.max(axis=1), off, strict=True)):
        if np.isnan(height) or share > 3 * MANY_STRAYS:
            words = " not used" if np.isnan(height) else f" {share:.0%} off track"
            ax.text(place, np.nan_to_num(height), words, rotation=90, ha="center", va="bottom", size=8)
            ax.update_datalim([(place, 1.6 * np.nan_to_num(height))])
    ax.autoscale_view()
    ax.set_xlim(-0.6, len(names) - 0.4)
    style.label(ax, "marker", "RMS residual (px)")
    letters = max(len(style.shorten(name)) for name in names)
    upright = letters * len(names) > LETTERS_ACROSS
    style.name_ticks(ax.xaxis, names, most=30)
    ax.tick_params(axis="x", labelrotation=90 * upright)
    style.grid(ax)
    style.legend(ax, lower_in=upright * style.LETTER_IN * (letters - 1))
    return style.finish(ax, title, doubtful=subject.doubtful)


def plot_residuals_on_detector(source: Source, *, ax: Axes | None = None) -> Figure:
    """The mean residual in each part of the detector. Arrows that agree show distortion.

    Parameters
    ----------
    source : Calibration, or its tracks
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_residuals_on_detector(result).savefig("residuals_on_detector.png")
    """
    subject = Subject.of(source)
    used = subject.residuals[subject.residuals["used"]]
    cell = max(subject.shape) / CELLS
    keys = [(used[name] // cell).rename(f"cell_{name}") for name in "xy"]
    means = used.groupby(keys)[["x", "y", "dx", "dy"]].mean()
    ax = style.image_canvas(ax, subject.shape)
    dots = thinned(used, MAX_RESIDUAL_DOTS)
    ax.plot(dots["x"], dots["y"], ".", color="#b9c1cb", markersize=2, markeredgewidth=0, zorder=1)
    # Arrows are scaled by single residuals, so noise averages to short ones and a pattern does not.
    typical = float(np.sqrt((used["dx"] ** 2 + used["dy"] ** 2).mean())) or 1.0
    key = float(f"{typical:.1g}")
    arrows = ax.quiver(
        *means.to_numpy().T,
        angles="xy",
        scale_units="xy",
        scale=typical / (1.2 * cell),
        color=style.BLUE,
        width=0.0045,
        zorder=2,
    )
    ax.quiverkey(arrows, 0.92, 1.03, key, f"{key:g} px", labelpos="W", fontproperties={"size": 8})
    ax.spines[:].set(visible=True, color=style.MUTED)
    return style.finish(ax, "Residuals in place", doubtful=subject.doubtful)


def plot_subpixel(source: Source, *, ax: Axes | None = None) -> Figure:
    """Where within a pixel the centres fall. A peak or a trough in the middle is pixel locking.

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
    >>> projcal.qa.plot_subpixel(result).savefig("subpixel.png")
    """
    subject = Subject.of(source)
    tracks = subject.need_tracks()
    used = tracks[tracks["used"]]
    edges = np.linspace(-0.5, 0.5, FRACTION_BINS + 1)
    ax = style.canvas(ax)
    sizes = []
    for offset, (name, colour, _) in zip((-0.2, 0.2), AXES, strict=True):
        places = used.groupby("marker", sort=False)[name]
        moving = used[places.transform("max") - places.transform("min") >= MIN_TRAVEL_PX]
        if len(moving):
            sizes.append(len(moving))
            middles = edges[:-1] + (0.5 + offset) / FRACTION_BINS
            ax.bar(middles, _shares(moving[name], edges), 0.38 / FRACTION_BINS, color=colour, label=name)
            if f"{name}_fit" in moving:
                fitted, label = _shares(moving[f"{name}_fit"].dropna(), edges), "fitted" * (len(sizes) == 1)
                ax.plot(middles, fitted, "_", color=style.INK, markersize=9, markeredgewidth=1.2, label=label)
    even = 100 / FRACTION_BINS
    chance = 2 * even * np.sqrt((FRACTION_BINS - 1) / min(sizes, default=np.inf))
    ax.axhspan(max(even - chance, 0), even + chance, color=style.FAINT, zorder=0, label="even, ± 2 std")
    ax.set(xlim=(-0.5, 0.5), xticks=spread(edges, 3), ylim=(0, max(2 * even, ax.get_ylim()[1])))
    style.label(ax, "offset from the nearest pixel's centre (px)", "share of sightings (%)")
    style.legend(ax, columns=4)
    return style.finish(ax, "Sub-pixel positions", doubtful=subject.doubtful)


def _shares(places: pd.Series, edges: np.ndarray) -> np.ndarray:
    return 100 * np.histogram((places + 0.5) % 1 - 0.5, edges)[0] / max(len(places), 1)
