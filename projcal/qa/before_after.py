"""The before-and-after picture."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from projcal.qa import style
from projcal.qa.slices import nominal_geometry, reconstruct_slices
from projcal.result import Calibration
from projcal.result.wording import unit_of

GAP, GROUP_GAP = 0.02, 0.12  # in widths of a slice
_ON_SLICE: dict[str, Any] = {
    "color": "white",
    "fontsize": 8,
    "path_effects": [withStroke(linewidth=2, foreground="black")],
}


def plot_slices(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """Slices through the top, middle and bottom markers: nominal geometry beside calibrated.

    Parameters
    ----------
    result : Calibration
        From `projcal.calibrate`. `reconstruct_slices` gives the same slices as arrays.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_slices(result).savefig("slices.png")
    """
    pairs = reconstruct_slices(result)
    pitch, unit = 2 + GAP + GROUP_GAP, unit_of("voxel_size", result)
    ax = style.canvas(ax, 3, max(2.9 * len(pairs), 5.8))
    style.widen(ax, left=-0.58, right=-0.08, bottom=-0.08)
    for index, pair in enumerate(pairs):
        start = index * pitch
        sides = zip(
            ("nominal", "calibrated"),
            pair.greys(),
            (pair.nominal_sharpness, pair.calibrated_sharpness),
            strict=True,
        )
        for left, (name, grey, sharpness) in zip((start, start + 1 + GAP), sides, strict=True):
            ax.imshow(grey, cmap="gray", vmin=0, vmax=255, extent=(left, left + 1, 0, 1), origin="upper")
            ax.text(left + 0.04, 0.96, name, va="top", **_ON_SLICE)
            weight = "bold" if name == "calibrated" else "normal"
            ax.text(
                left + 0.5, -0.05, f"sharpness {sharpness:.0%}", ha="center", va="top", size=9, weight=weight
            )
        heading = f"{pair.place}: marker {style.shorten(pair.marker)}{pair.caveat}"
        ax.text(start, 1.04, heading, fontsize=9, va="bottom", parse_math=False)
        bar = scale_bar(pair.width)
        right = start + 2 + GAP - 0.05
        ax.plot([right - bar / pair.width, right], [0.05, 0.05], color="white", lw=2, solid_capstyle="butt")
        ax.text(right, 0.08, f"{bar:g} {unit}", ha="right", va="bottom", **_ON_SLICE)
    ax.set(xlim=(0, len(pairs) * pitch - GROUP_GAP), ylim=(-0.17, 1.16), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set_visible(False)
    note = f"Nominal: {nominal_geometry(result)[1]}. 100% is as sharp as the shadows allow."
    ax.set_xlabel(fill(note, 47 * max(len(pairs), 2)), fontsize=8, color=style.MUTED, loc="left")
    return style.finish(ax, "Slices from the scan's own projections", doubtful=result.doubtful)


def scale_bar(width: float) -> float:
    """The longest round length within a third of `width`."""
    lengths = np.array([1, 2, 5]) * 10 ** np.floor(np.log10(width / 3))
    return float(lengths[lengths <= width / 3 * (1 + 1e-9)][-1])
