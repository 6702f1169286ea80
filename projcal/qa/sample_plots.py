"""The pictures by which people judge a centre of rotation."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from projcal.qa import style
from projcal.qa.sample_slices import SampleSlices, reconstruct_sample
from projcal.result import Calibration
from projcal.result.wording import unit_of

PLACES = ("top", "middle", "bottom")
GREY_QUANTILES = (0.01, 0.998)


def grey_range(slices: SampleSlices) -> tuple[float, float]:
    """Black and white, alike for all slices."""
    black, white = np.quantile(slices.after, GREY_QUANTILES).tolist()
    return black, white


def plot_sample(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """Slices of the sample at three heights: before its alignment on the left, and after it on the right.

    Parameters
    ----------
    result : Calibration
        From `projcal.align`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.align("testdata/sample", pixel_size=0.4, sod=100, sdd=300)
    >>> projcal.qa.plot_sample(result).savefig("sample.png")
    """
    slices = reconstruct_sample(result)
    ax, (black, white) = style.canvas(ax, 9.0, 6.5), grey_range(slices)
    ax.imshow(
        np.concatenate(np.dstack([slices.before, slices.after])),
        "gray",
        vmin=black,
        vmax=white,
        extent=(0, 2, 3, 0),
    )
    style.label(ax, "", f"height above the source ({unit_of('voxel_size', result)})")
    ax.set_xticks([0.5, 1.5], ["before", "after"])
    ax.set_yticks([0.5, 1.5, 2.5], [f"{height:.3g}" for height in slices.heights])
    return style.finish(ax, "The sample, before and after", doubtful=result.doubtful)


def plot_sharpness(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """How sharp the sample's slices are as the axis moves from where it was found. They should peak at 0.

    Parameters
    ----------
    result : Calibration
        From `projcal.align`.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.align("testdata/sample", pixel_size=0.4, sod=100, sdd=300)
    >>> projcal.qa.plot_sharpness(result).savefig("sharpness.png")
    """
    slices, ax = reconstruct_sample(result), style.canvas(ax)
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    looks = zip(PLACES, (style.BLUE, style.ORANGE, style.GREEN), "^ov", slices.sharpness, strict=True)
    for place, colour, marker, sharpness in looks:
        ax.plot(slices.offsets_px, 100 * sharpness, color=colour, marker=marker, markersize=4, label=place)
    style.label(ax, "axis moved by (px)", "sharpness (% of its best)")
    style.grid(ax)
    style.legend(ax)
    return style.finish(ax, "Sharpness as the axis moves", doubtful=result.doubtful)
