"""One look for all plots, set on each figure so that the user's backend and rcParams stay as they are."""

from __future__ import annotations

from typing import Any

import numpy as np
from imagecodecs import PNG, jpeg8_encode, png_encode
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import ScaledTranslation

from projcal.errors import InputError

# Okabe and Ito's colours, which stay apart with every common colour-vision deficiency.
BLUE, ORANGE, SKY, VERMILION = "#0072B2", "#E69F00", "#56B4E9", "#D55E00"
YELLOW, GREEN, PURPLE = "#F0E442", "#009E73", "#CC79A7"
INK, MUTED, FAINT, ALARM = "#1c2430", "#5b6675", "#dde2e8", "#a8280f"
# Narrow enough that 9 pt type can be read when the figure is shrunk to a phone's width.
WIDTH_IN = 5.0
DPI = 150
MAX_LABELS = 40  # more names than this would cover the picture
AXES_LABEL = "projcal"  # labels the axes that are ours to place
LINE_IN, LETTER_IN = 0.18, 0.07  # of 8 pt type
HALO = [withStroke(linewidth=2.2, foreground="white")]


class Picture(Figure):
    """A figure that pyplot does not know of, so a notebook shows it once, with or without a backend.

    Its margins are counted, not measured: a layout engine would double the time that a report takes.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.margins_in = {"left": 0.68, "right": 0.18, "top": 0.3, "bottom": 0.47}

    def arrange(self, ax: Axes) -> None:
        """Add the margins about `ax`, which keeps the figure's present height or its own aspect."""
        (width, height), margins = self.get_size_inches(), self.margins_in
        inner = width - margins["left"] - margins["right"]
        if ax.get_aspect() == 1:
            height = min(height, inner * ax.get_data_ratio())
        total = height + margins["top"] + margins["bottom"]
        self.set_size_inches(width, total)
        ax.set_position((margins["left"] / width, margins["bottom"] / total, inner / width, height / total))

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return encode(self), {"width": round(0.7 * DPI * self.get_figwidth())}


def widen(ax: Axes, **inches: float) -> None:
    """Add to the margins, unless the figure is the user's."""
    if isinstance(ax.figure, Picture) and ax.get_label() == AXES_LABEL:
        for side, extra in inches.items():
            ax.figure.margins_in[side] += extra


def encode(figure: Figure, kind: str = "png") -> bytes:
    """The figure as the content of a "png" or "jpeg" file."""
    surface = FigureCanvasAgg(figure)
    surface.draw()
    pixels = np.asarray(surface.buffer_rgba())
    if kind == "jpeg":
        return bytes(jpeg8_encode(pixels[..., :3].copy(), level=88, subsampling="444"))
    # A plot is mostly plain, so PNG's filters would make it larger, and take twice as long as the rest.
    return bytes(png_encode(pixels, level=3, filter=PNG.FILTER.NONE))


def canvas(ax: Axes | None, height_in: float = 2.5, width_in: float = WIDTH_IN) -> Axes:
    """The user's axes, or those of a new figure, `height_in` high."""
    if ax is None:
        ax = Picture(figsize=(width_in, height_in), dpi=DPI, layout="none").add_subplot(label=AXES_LABEL)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def image_canvas(ax: Axes | None, shape: tuple[int, int]) -> Axes:
    """Axes in the pixels of a detector of `shape` (rows, columns), with row 0 at the top."""
    rows, columns = shape
    ax = canvas(ax, 4.4)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), aspect="equal", autoscale_on=False)
    label(ax, "column x (px)", "row y (px)")
    return ax


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)
    ax.tick_params(labelsize=8, length=2.5, color=MUTED)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)


def grid(ax: Axes, axis: Any = "y") -> None:
    ax.grid(axis=axis, color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: Axes, handles: list[Any] | None = None, *, columns: int = 3, lower_in: float = 0) -> None:
    """A key below the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        below = ax.transAxes + ScaledTranslation(0, -0.42 - lower_in, figure_of(ax).dpi_scale_trans)
        key = ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            fontsize=8,
            frameon=False,
            borderpad=0,
            columnspacing=1.2,
            handlelength=1.4,
            handletextpad=0.5,
        )
        widen(ax, bottom=LINE_IN * -(-len(handles) // columns) + 0.04 + lower_in)
        for text in key.get_texts():
            text.set_parse_math(False)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also of axes in a subfigure."""
    figure: Any = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def finish(ax: Axes, title: str, *, doubtful: bool = False) -> Figure:
    """Give the plot its title. A picture of a doubtful result says so wherever it is pasted."""
    ink: dict[str, Any] = {"color": ALARM} if doubtful else {}
    text = f"DOUBTFUL · {title}" if doubtful else title
    ax.set_title(text, loc="left", y=1, fontsize=10, fontweight="bold", parse_math=False, **ink)
    if isinstance(ax.figure, Picture) and ax.get_label() == AXES_LABEL:
        ax.figure.arrange(ax)
        ax.set_label("")
    return figure_of(ax)


def shorten(name: object, length: int = 18) -> str:
    """Both ends of a user's name for something, on one line and without what no font can draw."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(name))
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"


def name_ticks(axis: Any, names: list[Any], *, most: int = MAX_LABELS) -> None:
    """Put `names` at 0, 1, 2 and so on, leaving some out if they are many."""
    stride = -(-len(names) // most)
    texts = [shorten(name) for name in names[::stride]]
    axis.set_ticks(range(0, len(names), stride), texts, parse_math=False)
    if axis.axis_name == "y":
        widen(axis.axes, left=LETTER_IN * (max(map(len, texts)) - 5))
