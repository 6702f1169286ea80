"""Draw docs/images/geometry.png from `projcal.Geometry` itself, so that every sign is the code's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from projcal import Detector, Geometry

INK, GREY, BLUE, RED = "#1c2430", "#8a94a1", "#0072b2", "#c2410c"
DETECTOR = Detector(columns=64, rows=52)
ALIGNED = Geometry(detector=DETECTOR, sdd=100, sod=58)
X, Y, Z = range(3)


def line(ax: Axes, *points: ArrayLike, colour: str = GREY, dashes: str = "-", width: float = 1) -> None:
    ax.plot(*np.transpose(points), color=colour, linestyle=dashes, linewidth=width)


def label(ax: Axes, at: ArrayLike, text: str, *, parameter: bool = False, align: str = "center") -> None:
    style = {"color": RED, "family": "monospace", "weight": "bold"} if parameter else {"color": INK}
    ax.text(*np.asarray(at), text, ha=align, va="center", fontsize=10.5, **style)


def arrow(ax: Axes, start: ArrayLike, end: ArrayLike, *, heads: str = "->", colour: str = RED) -> None:
    look = {"arrowstyle": heads, "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.4}
    ax.annotate("", tuple(np.asarray(end)), tuple(np.asarray(start)), arrowprops=look)


def turn(ax: Axes, centre: ArrayLike, start: ArrayLike, end: ArrayLike, radius: float) -> None:
    """An arc with a head, from the direction `start` to the direction `end`."""
    first, last = (complex(*np.asarray(direction)) for direction in (start, end))
    angles = np.angle(first) + np.linspace(0, np.angle(last / first), 12)
    points = np.asarray(centre) + radius * np.c_[np.cos(angles), np.sin(angles)]
    line(ax, *points, colour=RED, width=1.4)
    arrow(ax, points[-3], points[-1])


def compass(ax: Axes, at: tuple[float, float], right: str, up: str) -> None:
    for name, step in ((right, np.array([9, 0])), (up, np.array([0, 9]))):
        arrow(ax, at, at + step, colour=GREY)
        label(ax, at + 1.3 * step, name)


def beam(ax: Axes, source: np.ndarray, centre: np.ndarray, half: np.ndarray, hit: np.ndarray) -> None:
    """The source, the detector seen edge-on, and the rays between them."""
    ax.fill(*np.transpose([source, centre - half, centre + half]), color=BLUE, alpha=0.07, linewidth=0)
    line(ax, centre - half, centre + half, colour=BLUE, width=3)
    line(ax, source, hit, dashes="--")
    ax.plot(*source, "*", color=INK, markersize=13)
    ax.plot(*centre, "o", color=BLUE)


def from_above(ax: Axes) -> None:
    vectors = replace(ALIGNED, slant=14, shift_h=11).vectors()
    source, centre, step = (
        own[[X, Y]] for own in (vectors.source, vectors.detector_center, vectors.column_step)
    )
    hit, off = np.array([0, ALIGNED.sdd - ALIGNED.sod]), 4 * np.array([-step[1], step[0]])
    beam(ax, source, centre, DETECTOR.columns / 2 * step, hit)
    ax.plot(0, 0, "o", color=INK, markersize=4)
    label(ax, (-3, 0), "axis", align="right")
    label(ax, np.add(source, (4, 0)), "source", align="left")
    turn(ax, (0, 0), (1, -0.5), (0.5, 1), 8)
    label(ax, (10, 3), "angle_step", parameter=True, align="left")
    for name, x, end in (("sod", -20, 0), ("sdd", -32, hit[1])):
        arrow(ax, (x, source[1]), (x, end), heads="<->")
        label(ax, (x - 5, (source[1] + end) / 2), name, parameter=True)
    line(ax, (-34, hit[1]), (46, hit[1]), dashes=":")
    turn(ax, hit, (1, 0), step, 36)
    label(ax, (39, hit[1] + 4), "slant", parameter=True, align="left")
    arrow(ax, hit + off, centre + off)
    label(ax, (hit + centre) / 2 + 2.3 * off, "shift_h", parameter=True)
    compass(ax, (30, -56), "x", "y")
    ax.set(title="From above", xlim=(-44, 56), ylim=(-64, 60))


def from_the_side(ax: Axes) -> None:
    vectors = replace(ALIGNED, tilt=15, shift_v=11).vectors()
    source, centre, step = (
        own[[Y, Z]] for own in (vectors.source, vectors.detector_center, vectors.row_step)
    )
    hit, off = np.array([ALIGNED.sdd - ALIGNED.sod, 0]), 4 * np.array([-step[1], step[0]])
    beam(ax, source, centre, DETECTOR.rows / 2 * step, hit)
    line(ax, (0, -36), (0, 30), colour=INK, dashes="-.")
    label(ax, (0, 34), "axis")
    label(ax, np.add(source, (2, 7)), "source")
    line(ax, hit - (0, 36), np.add(hit, (0, 34)), dashes=":")
    line(ax, hit, hit - 34 * step, colour=BLUE, dashes=":")
    turn(ax, hit, (0, 1), -step, 30)
    label(ax, np.add(hit, (-4, 38)), "tilt", parameter=True)
    arrow(ax, hit + off, centre + off)
    label(ax, (hit + centre) / 2 + 1.6 * off, "shift_v", parameter=True, align="left")
    compass(ax, (-56, -56), "y", "z")
    ax.set(title="From the side", xlim=(-66, 72), ylim=(-64, 60))


def from_the_source(ax: Axes) -> None:
    vectors = replace(ALIGNED, rotation=12, shift_h=11, shift_v=11).vectors()
    centre, across, down = (
        own[[X, Z]] for own in (vectors.detector_center, vectors.column_step, vectors.row_step)
    )
    right, low = DETECTOR.columns / 2 * across, DETECTOR.rows / 2 * down
    first = centre - right - low
    ax.fill(
        *np.transpose([first, first + 2 * right, centre + right + low, first + 2 * low]),
        color=BLUE,
        alpha=0.12,
    )
    ax.plot(*first + across + down, "s", color=BLUE)
    label(ax, np.add(first, (-4, 6)), "pixel (0, 0)")
    line(ax, (0, -48), (0, 36), colour=INK, dashes="-.")
    label(ax, (0, 40), "axis")
    ax.plot(0, 0, "o", color=INK, markersize=4)
    ax.plot(*centre, "o", color=BLUE)
    label(ax, np.add(centre, (0, -5)), "centre")
    arrow(ax, (0, 0), 11 * across)
    arrow(ax, 11 * across, centre)
    label(ax, (2, 4), "shift_h", parameter=True, align="left")
    label(ax, (12, -8), "shift_v", parameter=True, align="left")
    line(ax, first, np.add(first, (66, 0)), dashes=":")
    turn(ax, first, (1, 0), across, 56)
    label(ax, np.add(first, (50, 4)), "rotation", parameter=True)
    compass(ax, (-34, -56), "x", "z")
    ax.set(title="From the source", xlim=(-40, 54), ylim=(-64, 60))


if __name__ == "__main__":
    figure = Figure(figsize=(12, 4.9), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=[100, 138, 94])
    for panel, draw in zip(panels, (from_above, from_the_side, from_the_source), strict=True):
        draw(panel)
        panel.set_aspect("equal")
        panel.set_axis_off()
    figure.savefig(Path(__file__).parent / "images" / "geometry.png", dpi=110)
