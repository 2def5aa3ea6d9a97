"""What all figures share: colours, and a figure that needs neither pyplot nor a display.

Nothing here touches matplotlib's global settings, because analyses draw in several threads.
"""

import io

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)
GREY = "#6b6b6b"
# Blue against red through white, which is as safe.
DIVERGING = "RdBu_r"

PANEL_INCHES = (4.8, 3.6)
TITLE_TEXT, SMALL_TEXT = 11, 8.5


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row after row."""
    width, height = PANEL_INCHES
    figure = NotebookFigure(figsize=(columns * width, rows * height), layout="constrained")
    FigureCanvasAgg(figure)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def set_title(axes: Axes, text: str) -> None:
    """Give a panel its title."""
    axes.set_title(text, fontsize=TITLE_TEXT, loc="left")


def plain_text(text: str) -> str:
    """Keep matplotlib from reading what a user wrote as a formula."""
    return text.replace("$", r"\$")


def plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis without matplotlib's formula parser, which threads cannot share."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def as_png(figure: Figure, dpi: float = 90) -> bytes:
    """Return ``figure`` as the content of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
