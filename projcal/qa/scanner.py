"""The scanner that a calibration describes, and how it moves."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from projcal.errors import InputError
from projcal.exporters.helix import Helix
from projcal.geometry.projection import rotation_about
from projcal.qa import style
from projcal.qa.subject import Subject
from projcal.result import Calibration
from projcal.result.wording import unit_of
from projcal.sampling import spread

MAX_LENGTH_RATIO = 2.2  # a scanner that is longer than this times its width is drawn shortened
TALL_RATIO = 2.0  # of height to width; a taller scanner, such as a leaning one, is drawn smaller
MAX_DRAWN_VIEWS = 720
MAX_SMOOTH_TURNS = 20  # a helix of more turns is drawn with no more points
DIRECTIONS = (("x", style.BLUE, "-"), ("y", style.ORANGE, "--"), ("z", style.INK, ":"))


def path_of(result: Calibration, points_per_turn: int) -> tuple[np.ndarray, np.ndarray]:
    """Even angles over the scan's arc, and how far the object has risen at each. A circle is passed once."""
    first, arc, helix = result.angles_deg.min(), np.ptp(result.angles_deg), Helix.of(result)
    arc = arc if helix else min(arc, 360)
    angles = np.linspace(first, first + arc, round(points_per_turn * np.clip(arc / 360, 1, MAX_SMOOTH_TURNS)))
    return angles, helix.heights(angles) if helix else np.zeros(len(angles))


def plot_scanner(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """Source, detector, axis and the markers' orbits in 3D, at angle 0.

    Parameters
    ----------
    result : Calibration
    ax : Axes, optional
        3D axes; flat ones give their place to new ones.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> projcal.qa.plot_scanner(result).savefig("scanner.png")
    """
    result = Subject.of(result).need_result()
    flat = style.canvas(ax, 3.1)
    style.widen(flat, left=-0.5, bottom=-0.4)
    space: Any = flat
    if flat.name != "3d":
        flat.set_axis_off()
        space = flat.inset_axes((0, 0, 1, 1), projection="3d")
    vectors, detector = result.geometry.vectors(), result.detector
    edges = np.array([detector.columns * vectors.column_step, detector.rows * vectors.row_step])
    corners = vectors.detector_center + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ edges
    space.add_collection3d(Poly3DCollection([corners], facecolor=style.SKY, edgecolor=style.BLUE, alpha=0.3))
    for corner in corners:
        space.plot(*np.transpose([vectors.source, corner]), color=style.MUTED, linewidth=0.5)
    space.plot(*vectors.source[:, None], "*", color=style.VERMILION, markersize=10, label="source")
    space.plot(*corners[0][:, None], "s", color=style.BLUE, markersize=4.5, label="first pixel")
    low, high = (
        np.vstack([corners, vectors.source]).min(axis=0),
        np.vstack([corners, vectors.source]).max(axis=0),
    )
    if result.markers:
        markers = spread(list(result.markers.values()), style.MAX_LABELS)
        angles, heights = path_of(result, 49)
        orbits = markers @ rotation_about("z", angles).swapaxes(1, 2) + heights[:, None, None] * [0, 0, 1]
        for orbit in orbits.transpose(1, 2, 0):
            space.plot(*orbit, color=style.ORANGE, linewidth=0.7)
        space.plot(*markers.T, "o", color=style.INK, markersize=2.5, label="markers")
        low, high = np.minimum(low, orbits.min(axis=(0, 1))), np.maximum(high, orbits.max(axis=(0, 1)))
    space.plot([0, 0], [0, 0], [low[2], high[2]], "-.", color=style.INK, linewidth=0.9, label="axis")

    size, unit = high - low, unit_of("sdd", result)
    shortening = max(size[1] / (MAX_LENGTH_RATIO * size[[0, 2]].max()), 1)
    space.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), facecolor="none")
    is_tall = size[2] > TALL_RATIO * size[0]
    space.set_box_aspect(size / [1, shortening, 1], zoom=0.95 if is_tall else 1.17)
    space.view_init(elev=18, azim=-32)
    for name, axis in zip("xyz", (space.xaxis, space.yaxis, space.zaxis), strict=True):
        note = f", {shortening:.1f} times shortened" if name == "y" and shortening > 1.05 else ""
        axis.set_label_text(f"{name} ({unit}){note}", fontsize=8)
        axis.set_major_locator(MaxNLocator(4 if name == "y" else 3))
        axis.labelpad = 2 if name == "y" else -3
    space.tick_params(labelsize=7, pad=-1)
    space.grid(False)
    for artist in (*space.lines, *space.collections):
        artist.set_clip_on(False)

    keys = space.get_legend_handles_labels()[0]
    flat.legend(
        handles=keys, loc="upper left", ncols=4, fontsize=8, frameon=False, columnspacing=1, borderpad=0
    )
    return style.finish(flat, "The scanner at angle 0", doubtful=result.doubtful)


def plot_motion(result: Calibration, *, ax: Axes | None = None) -> Figure:
    """Each view's corrections: angle error, shift and lean of the stage, and drift of the source.

    Parameters
    ----------
    result : Calibration
        Of a scanner that moves.
    ax : Axes, optional
        It is divided into one strip for each kind of motion that was found.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> scene = projcal.simulation.make_scene(markers=8, wobble=0.5)
    >>> tracks = projcal.simulation.simulate_tracks(scene, noise_px=0.02)
    >>> result = projcal.solve(tracks, detector=(640, 512))
    >>> projcal.qa.plot_motion(result).savefig("motion.png")
    """
    result = Subject.of(result).need_result()
    if not result.per_view:
        raise InputError(
            "This result has no per-view corrections: either per_view=False was given, or the markers "
            "showed no motion. plot_residuals_by_view shows what a rigid geometry leaves."
        )
    scale, length = (1e3, "µm") if result.unit == "mm" else (1, "px")
    kinds = {
        "angle_error_deg": ("angle\nerror (°)", 1),
        "stage_shift": (f"stage\nshift ({length})", scale),
        "stage_lean_deg": ("stage\nlean (°)", 1),
        "source_shift": (f"source\nshift ({length})", scale),
    }
    kinds = {key: kind for key, kind in kinds.items() if np.any(result.per_view.get(key))}
    ax = style.canvas(ax, max(0.9 * len(kinds), 2.2))
    style.widen(ax, left=0.25)
    ax.set_axis_off()
    views = spread(np.arange(len(result.angles_deg)), MAX_DRAWN_VIEWS)
    keys: list[Any] = []
    for row, (key, (name, factor)) in enumerate(kinds.items()):
        strip = ax.inset_axes((0, 1 - (row + 1) / len(kinds), 1, 0.86 / len(kinds)))
        values = factor * np.reshape(result.per_view[key], (len(result.angles_deg), -1))[views]
        directions = DIRECTIONS if values.shape[1] > 1 else (("", style.GREEN, "-"),)
        for curve, (direction, colour, dashes) in zip(values.T, directions, strict=False):
            strip.plot(views, curve, color=colour, linestyle=dashes, linewidth=1.1, label=direction)
        last = row == len(kinds) - 1
        style.label(strip, "view" if last else "", name)
        strip.yaxis.set_label_coords(-0.13, 0.5)
        strip.tick_params(labelbottom=last)
        style.grid(strip)
        keys = max(keys, strip.get_legend_handles_labels()[0], key=len)
    style.legend(ax, keys)
    return style.finish(ax, "Motion, view by view", doubtful=result.doubtful)
