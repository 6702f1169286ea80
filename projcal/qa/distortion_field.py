"""The picture of a detector's distortion."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from projcal.errors import InputError
from projcal.geometry import Distortion
from projcal.qa import style
from projcal.qa.subject import Subject
from projcal.result import Calibration

ARROWS = 19  # along the detector's longer side
MAX_NAMED_SEAMS = 6


def plot_distortion(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """Arrows from stored pixels to their ideal places, the seams, and the part that the markers covered.

    Parameters
    ----------
    result : Calibration
        With a distortion.
    ax : Axes, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> truth = projcal.simulation.true_calibration(projcal.simulation.make_scene(barrel=4, tile_gap=1.5))
    >>> projcal.qa.plot_distortion(truth).savefig("distortion.png")
    """
    result = Subject.of(result).need_result()
    if (distortion := result.distortion) is None:
        raise InputError(
            "This result has no distortion. The markers proved none, or --no-distortion was given. "
            "plot_residuals_on_detector shows what a perfect detector leaves."
        )
    ax = style.image_canvas(ax, (distortion.rows, distortion.columns))
    _shade_uncovered(ax, distortion)
    _draw_seams(ax, distortion)
    if distortion.moves_pixels:
        _draw_arrows(ax, distortion)
    ax.spines[:].set(visible=True, color=style.MUTED)
    style.legend(ax, columns=2)
    return style.finish(
        ax, "Distortion" if distortion.moves_pixels else "No distortion", doubtful=result.doubtful
    )


def _draw_arrows(ax: Axes, distortion: Distortion) -> None:
    sides = distortion.columns, distortion.rows
    cell = max(sides) / ARROWS
    lines = [np.linspace(0, side - 1, 2 * max(round(side / cell), 1) + 1)[1::2] for side in sides]
    stored = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    shifts = distortion.to_ideal(stored) - stored
    longest = float(np.linalg.norm(shifts, axis=1).max()) or 1.0
    arrows = ax.quiver(
        *stored.T,
        *shifts.T,
        angles="xy",
        scale_units="xy",
        scale=longest / cell,
        color=style.BLUE,
        width=0.0045,
    )
    key = float(f"{longest:.1g}")
    ax.quiverkey(arrows, 0.92, 1.03, key, f"{key:g} px", labelpos="W", fontproperties={"size": 8})


def _draw_seams(ax: Axes, distortion: Distortion) -> None:
    for index, seam in enumerate(distortion.seams):
        across = "xy".index(seam.axis)
        draw = ax.axhline if across else ax.axvline
        draw(seam.at, color=style.VERMILION, linewidth=1.1, label="seam, with its gap" * (index == 0))
        if len(distortion.seams) <= MAX_NAMED_SEAMS:
            ax.annotate(
                f"{seam.step[across]:.2f} px",
                (0, seam.at) if across else (seam.at, 0),
                (3, -3),
                textcoords="offset points",
                va="top",
                size=8,
                color=style.ALARM,
                path_effects=style.HALO,
            )


def _shade_uncovered(ax: Axes, distortion: Distortion) -> None:
    if not len(covered := distortion.covered):
        return
    frame = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [distortion.columns, distortion.rows] - 0.5
    # A hole must run the other way round than its frame.
    (x, y), (next_x, next_y) = covered.T, np.roll(covered, -1, axis=0).T
    hole = covered[::-1] if x @ next_y > y @ next_x else covered
    outlines = (Path(np.vstack([corners, corners[:1]]), closed=True) for corners in (frame, hole))
    label = f"no markers, so extrapolated ({max(1 - distortion.covered_share, 0):.0%})"
    uncovered = Path.make_compound_path(*outlines)
    ax.add_patch(PathPatch(uncovered, fc=style.FAINT, ec=style.MUTED, linewidth=0.6, label=label, zorder=0))
